"""Moment problems: what some expectations say about another, and the least informative law."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._backend import Array, backend_of
from .._interface import checks
from .._interface.arrays import Place, gather, on_their_device
from .._interface.solve import minimize, solve
from .._interface.types import Interval, Result
from .._problem import Status
from .outcomes import demand_success, representative, solve_each

_IMPOSSIBLE = {
    Status.INFEASIBLE: (
        "the moments are impossible (infeasible): no probability distribution on these points has them."
        " Check the moments and any limit on the weights, or widen the grid"
    )
}


class MomentBounds(NamedTuple):
    """Each certificate y is a function `y[0] + y[1:] @ features`, below or above `values`."""

    lower: Array
    upper: Array
    lower_weights: Array
    upper_weights: Array
    lower_certificate: Array
    upper_certificate: Array
    result: Result


class EntropyWeights(NamedTuple):
    weights: Array
    result: Result


def _gather(moments: Any, **values: Any) -> tuple[Place, dict[str, Array], list[Array]]:
    ends = (
        {"moments.low": moments.low, "moments.high": moments.high}
        if isinstance(moments, Interval)
        else {"moments": moments}
    )
    place, arrays = gather(**values, **ends)
    if len(ends) == 1:
        checks.require_finite("moments", arrays["moments"])
    else:
        checks.require_range(("moments.low", "moments.high"), *(arrays[name] for name in ends))
    return place, arrays, [arrays[name] for name in ends]


def _with_total_mass(features: Array, ends: list[Array], place: Place) -> tuple[Array, Any]:
    """The rows and right side that add Σ p = 1 to the moments."""
    backend, xp = place.backend, place.backend.xp
    features = features[None, :] if features.ndim == 1 else features
    if features.ndim != 2:
        raise ValueError(f"features must have shape (moments, points); got shape {tuple(features.shape)}")
    m, n = features.shape
    for end in ends:
        hint = "; features looks transposed" if tuple(end.shape) == (n,) else ""
        checks.require_vector(
            "moments", end, m, f"row of features (shape {(m, n)}{hint})", scalar=m == 1 or len(ends) == 2
        )
    checks.require_finite("features", features)
    sides = [xp.concat([backend.full(1, 1.0, place.like), xp.broadcast_to(end, (m,))]) for end in ends]
    return xp.concat([backend.full((1, n), 1.0, place.like), features]), sides[0] if len(sides) == 1 else Interval(
        *sides
    )


def _bounds(values: Array, features: Array, ends: list[Array], max_weight: Array | None, place: Place) -> MomentBounds:
    A, b = _with_total_mass(features, ends, place)
    checks.require_vector("values", values, A.shape[1], "point")
    checks.require_finite("values", values)
    if max_weight is not None:
        checks.require_vector("max_weight", max_weight, A.shape[1], "point", scalar=True)
        checks.require("max_weight", max_weight, max_weight >= 0, "non-negative")
    upper, signs = math.inf if max_weight is None else max_weight, place.convert([1.0, -1.0])
    low, high = (
        demand_success(found, _IMPOSSIBLE)
        for found in solve_each(lambda sign, _: solve(sign * values, A, b, 0.0, upper), signs)
    )
    return MomentBounds(low.fun, -high.fun, low.x, high.x, low.y, -high.y, representative([low, high]))


def _limit(max_weight: Any) -> Any:
    return None if isinstance(max_weight, float) and max_weight == math.inf else max_weight


@on_their_device
def moment_bounds(values: Any, features: Any, moments: Any, *, max_weight: Any = math.inf) -> MomentBounds:
    """The extremes of `values @ p` over probability vectors p with `features @ p == moments`.

    `features` has shape (moments, points), and `moments` may be an `Interval`. `max_weight` bounds
    each probability, which is Markov's problem. Impossible moments raise `SolveError`.
    """
    place, arrays, ends = _gather(moments, values=values, features=features, max_weight=_limit(max_weight))
    return _bounds(arrays["values"], arrays["features"], ends, arrays["max_weight"], place)


def _chebyshev(grid: Array, degree: int, place: Place) -> tuple[Array, Array]:
    """Chebyshev polynomials on the grid's range: their values, and their coefficients in powers."""
    backend, xp = place.backend, place.backend.xp
    low, high = backend.constant_copy((xp.min(grid), xp.max(grid)))
    middle, radius = (low + high) / 2, xp.where(high > low, (high - low) / 2, 1.0)
    rows, coefficients, scaled = [xp.ones_like(grid)], [backend.eye(degree + 1, grid)[0, :]], (grid - middle) / radius
    for k in range(degree):
        row, series = scaled * rows[-1], (xp.roll(coefficients[-1], 1) - middle * coefficients[-1]) / radius
        rows.append(2 * row - rows[-2] if k else row)
        coefficients.append(2 * series - coefficients[-2] if k else series)
    return xp.stack(rows), xp.stack(coefficients)


@on_their_device
def power_moment_bounds(values: Any, grid: Any, moments: Any, *, max_weight: Any = math.inf) -> MomentBounds:
    """`moment_bounds` given E[T], E[T²], … for a T on `grid`, solved in a well conditioned basis.

    The certificates are polynomials in T, lowest power first.
    """
    place, arrays, ends = _gather(moments, values=values, grid=grid, max_weight=_limit(max_weight))
    xp, grid, shape = place.backend.xp, arrays["grid"], max(tuple(end.shape) for end in ends)
    if grid.ndim != 1 or len(shape) != 1 or not shape[0] * grid.shape[0]:
        raise ValueError(f"grid and moments must be non-empty vectors; got shapes {tuple(grid.shape)} and {shape}")
    checks.require_finite("grid", grid)
    if len(ends) == 2:  # A box of moments is not a box in any other basis.
        return _bounds(
            arrays["values"], xp.stack([grid ** (k + 1) for k in range(shape[0])]), ends, arrays["max_weight"], place
        )
    rows, series = _chebyshev(grid, shape[0], place)
    found = _bounds(
        arrays["values"], rows[1:, :], [series[1:, 0] + series[1:, 1:] @ ends[0]], arrays["max_weight"], place
    )
    return found._replace(
        lower_certificate=found.lower_certificate @ series, upper_certificate=found.upper_certificate @ series
    )


def _positive(p: Array) -> Array:
    """Points that the prior rules out are fixed at zero, where there is no logarithm."""
    return backend_of(p).xp.where(p > 0, p, 1.0)


def _log_ratio(p: Array, prior: Array) -> Array:
    return backend_of(p).xp.log(_positive(p) / _positive(prior))


def _divergence(p: Array, prior: Array) -> Array:
    return p @ _log_ratio(p, prior)


def _divergence_gradient(p: Array, prior: Array) -> Array:
    return _log_ratio(p, prior) + 1


def _divergence_curvature(p: Array, prior: Array) -> Array:
    return 1 / _positive(p)


@on_their_device
def maximum_entropy(features: Any, moments: Any, *, prior: Any = None) -> EntropyWeights:
    """The probability vector with `features @ p == moments` that is nearest `prior` in KL divergence.

    This is raking, or entropy balancing. `prior` need not sum to one, and is uniform by default.
    """
    place, arrays, ends = _gather(moments, features=features, prior=prior)
    backend, xp, prior, upper = place.backend, place.backend.xp, arrays["prior"], math.inf
    A, b = _with_total_mass(arrays["features"], ends, place)
    if prior is None:
        prior = xp.ones_like(A[0, :])
    else:
        checks.require_vector("prior", prior, A.shape[1], "point")
        checks.require_weights("prior", prior)
        upper = xp.where(prior > 0, xp.inf, xp.zeros_like(prior))
    prior = prior / xp.sum(prior)
    x0 = backend.constant_copy(prior)
    found = minimize(
        _divergence, A, b, 0.0, upper, args=(prior,), grad=_divergence_gradient, hess_diag=_divergence_curvature, x0=x0
    )
    return EntropyWeights(demand_success(found, _IMPOSSIBLE).x, found)
