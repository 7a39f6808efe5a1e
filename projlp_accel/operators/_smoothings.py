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
    larger = (xp.sqrt(u * u + 4 * beta_squared) + xp.abs(u)) * 0.5
    smaller = beta_squared / larger  # The textbook formula would cancel here.
    positive = u > 0
    return xp.where(positive, larger, smaller), xp.where(positive, smaller, larger)


def sqrt_smoothing(u: Array, beta: Array | float) -> tuple[Array, Array]:
    """(u + √(u² + 4β²)) / 2. Its slope is never 0 or 1, so every column informs a Newton step."""
    xp = backend_of(u).xp
    # Written through `where`, not abs, so that automatic differentiation is right at u = 0.
    positive = u > 0
    larger = (xp.sqrt(u * u + 4 * beta * beta) + xp.where(positive, u, -u)) * 0.5
    smaller = beta * beta / larger
    value = xp.where(positive, larger, smaller)
    return value, value / (larger + smaller)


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
