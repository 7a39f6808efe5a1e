"""What an error is relative to. The iteration and the final check share these definitions.

An error is divided by its own datum (b_i or c_j), plus the size of the terms that were summed to
find it, but no more than the largest datum of its kind, plus a floor for rows and columns in
which everything vanishes. All of these scale with the units of the problem, so no ratio does.
"""

from __future__ import annotations

from typing import Any

from .._backend import Array, backend_of
from .problem import Errors, Units

#: A convex objective's reduced costs are also relative to this share of the change in its
#: gradient when x changes by its own size, since the gradient itself may vanish.
STIFFNESS_SHARE = 1e-2


def default_tolerance(xp: Any, dtype: Any) -> float:
    return 1e-8 if xp.finfo(dtype).bits == 64 else 1e-4


def rounding_share(xp: Any, dtype: Any) -> float:
    """The share of a sum's terms that, at the default tolerance, excuses its rounding error."""
    return 1e-6 if xp.finfo(dtype).bits == 64 else 2e-2


def worst(errors: Errors) -> Array:
    xp = backend_of(errors.primal).xp
    return xp.maximum(xp.maximum(errors.primal, errors.dual), errors.gap)


def row_yardstick(own: Array, terms: Array, units: Units) -> Array:
    """The denominator for a scaled row's violation."""
    xp = backend_of(terms).xp
    return own + units.rhs_small + xp.minimum(terms, units.rhs_large) + rounding_share(xp, terms.dtype) * terms


def column_yardstick(own: Array, terms: Array, units: Units) -> Array:
    """The denominator for a scaled column's reduced cost."""
    xp = backend_of(terms).xp
    # Capped, because the multipliers can be as large as they please where there is no interior.
    rounding = xp.minimum(rounding_share(xp, terms.dtype) * terms, 5 * units.cost_large)
    return own + units.cost_small + xp.minimum(terms, units.cost_large) + rounding


def cost_noise(terms: Array, units: Units) -> Array:
    """The part of a scaled reduced cost that is rounding, and that a huge bound must not magnify."""
    xp = backend_of(terms).xp
    return float(2 * xp.finfo(terms.dtype).eps) * xp.minimum(terms, 100 * units.cost_large)


def gap_yardstick(value: Array, terms: Array, units: Units) -> Array:
    """The denominator for the duality gap, given the size of the terms in both objectives."""
    xp = backend_of(terms).xp
    natural = units.rhs_typical * units.cost_typical
    floor = max(rounding_share(xp, terms.dtype), 1e-4) * natural
    return xp.abs(value) + floor + xp.minimum(0.02 * terms, xp.abs(value) + natural)


def convex_units(units: Units, gradient: Array, first_gradient: Array) -> Units:
    """Cost units for a convex objective, whose scaled gradient may well vanish at the solution."""
    xp = backend_of(gradient).xp
    sizes = xp.abs(gradient)
    floor = default_tolerance(xp, sizes.dtype) * first_gradient
    typical = xp.sum(sizes) / sizes.shape[0] + floor
    small = xp.maximum(max(rounding_share(xp, sizes.dtype), 1e-4) * typical, floor)
    return units._replace(cost_small=small, cost_typical=typical, cost_large=xp.max(sizes) + floor)
