"""Smooth approximations φ of max(u, 0). Each returns φ(u) and its slope, for a width β > 0."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

from .._backend import Array, backend_of
from ._projections import project_box

Smoothing: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


def quadratic_smoothing(u: Array, beta: Array | float) -> tuple[Array, Array]:
    """The paper's Example 2.3: a parabola on [-β, β], and exact outside it."""
    slope = (project_box(u, -beta, beta) + beta) / (2 * beta)
    return backend_of(u).xp.where(u > beta, u, beta * slope * slope), slope


def contractive_smoothing(u: Array, beta: Array | float) -> tuple[Array, Array]:
    """The paper's Example 2.5, for β < 1: its slope is at most 1 - β, so the map contracts."""
    ramp = project_box(u, 0.0, beta)
    slope = (1 - beta) * ramp / beta
    return slope * (u - ramp / 2), slope


def sqrt_pair(u: Array, beta_squared: Array | float) -> tuple[Array, Array]:
    """The square-root smoothing at u and at -u: their difference is u and their product β²."""
    xp = backend_of(u).xp
    above, below, twice = xp.maximum(u, 0.0), xp.maximum(-u, 0.0), 2 * beta_squared
    smaller = twice / (xp.sqrt(u * u + 2 * twice) + above + below)  # The textbook formula would cancel here.
    return above + smaller, below + smaller


def sqrt_smoothing(u: Array, beta: Array | float) -> tuple[Array, Array]:
    """(u + √(u² + 4β²)) / 2. Its slope is never 0 or 1, so every column informs a Newton step."""
    value, mirrored = sqrt_pair(u, beta * beta)
    return value, value / (value + mirrored)


def smooth_box(
    u: Array,
    beta: Array | float,
    lower: Array | float = 0.0,
    upper: Array | float = math.inf,
    smoothing: Smoothing = sqrt_smoothing,
) -> tuple[Array, Array]:
    """The smoothed projection onto a box, lower + φ(u - lower) - φ(u - upper), and its slope."""
    xp = backend_of(u).xp
    lower, upper = (xp.zeros_like(u) + bound for bound in (lower, upper))
    has_lower, has_upper = xp.isfinite(lower), xp.isfinite(upper)
    lower, upper = xp.where(has_lower, lower, 0.0), xp.where(has_upper, upper, 0.0)
    rise, rise_slope = smoothing(u - lower, beta)
    fall, fall_slope = smoothing(xp.where(has_lower, u - upper, upper - u), beta)
    value = xp.where(has_lower, lower + rise, xp.where(has_upper, upper, u)) - xp.where(has_upper, fall, 0.0)
    from_lower = rise_slope - xp.where(has_upper, fall_slope, 0.0)
    return value, xp.where(has_lower, from_lower, xp.where(has_upper, fall_slope, 1.0))
