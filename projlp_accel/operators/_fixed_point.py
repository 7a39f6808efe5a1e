"""The paper's map T(x) = φ(P(x)) - α c, and Newton's method for its fixed point."""

from __future__ import annotations

import math

from .._backend import Array, backend_of
from ._projections import project_box, sweep, sweep_triangle
from ._smoothings import Smoothing, smooth_box, sqrt_smoothing


def fixed_point_map(
    x: Array,
    c: Array,
    A: Array,
    b: Array,
    alpha: Array | float,
    beta: Array | float | None = None,
    *,
    lower: Array | float = 0.0,
    upper: Array | float = math.inf,
    smoothing: Smoothing = sqrt_smoothing,
) -> Array:
    """Sweep, project onto the box, and step down the cost. Without β the projection is exact."""
    u = sweep(x, A, b)
    inside = project_box(u, lower, upper) if beta is None else smooth_box(u, beta, lower, upper, smoothing)[0]
    return inside - alpha * c


def jacobian_product(direction: Array, A: Array, slope: Array) -> Array:
    """J @ direction, where J = (I - D) + D Aᵀ T⁻¹ A is the Jacobian of x - T(x).

    `slope` is the diagonal of D: the slope of the smoothing at the swept point.
    """
    return direction - slope * sweep(direction, A, backend_of(A).full(A.shape[0], 0.0, A))


def newton_step(residual: Array, A: Array, slope: Array, damping: Array | float = 0.0) -> Array:
    """Solve (J + damping · I) step = residual, with residual = T(x) - x, by an m × m system.

    Example 2.3 has slopes of exactly 1, and needs some damping.
    """
    diagonal = (1 - slope) + damping
    weight = slope / diagonal
    capacitance = sweep_triangle(A) + (A * weight) @ A.T  # Woodbury's identity
    multipliers = backend_of(A).solve(capacitance, A @ (residual / diagonal))
    return residual / diagonal - weight * (multipliers @ A)
