"""The least informative distribution with given moments: raking, or entropy balancing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._backend import Array, backend_of, is_traced
from .._interface import checks
from .._interface.arrays import on_their_device
from .._interface.solve import minimize, solve
from .._interface.types import Callback, Interval, SolveError
from .._problem import Status
from .labels import labels_of, listed
from .moments import EntropyWeights, checked_cap, read_table, weight_limit, with_total_mass
from .outcomes import Controls, demand_success

_MOST_RETRIES = 60  # Solves spent on finding the fewest features that conflict.


def _positive(p: Array) -> Array:
    """Points that the prior rules out are fixed at zero, where there is no logarithm."""
    xp = backend_of(p).xp
    return xp.maximum(p, float(xp.finfo(p.dtype).smallest_normal) ** 0.5)


def _gradient(p: Array, offset: Array) -> Array:
    return backend_of(p).xp.log(_positive(p)) + offset


def _divergence(p: Array, offset: Array) -> Array:
    return p @ (_gradient(p, offset) - 1)


def _curvature(p: Array, offset: Array) -> Array:
    return 1 / _positive(p)


def _conflict(A: Array, b: Any, cap: Any, farkas: np.ndarray) -> list[int]:
    """Rows that cannot be met together, with each left out in turn that the conflict does not need."""
    backend, xp = backend_of(A), backend_of(A).xp
    low, high = b if isinstance(b, Interval) else (b, b)
    kept = np.flatnonzero(farkas[1:]) + 1
    for row in kept[:_MOST_RETRIES]:
        rest = backend.indices([0, *kept[kept != row]], A)
        rows, ends = xp.take(A, rest, axis=0), Interval(xp.take(low, rest), xp.take(high, rest))
        if solve(xp.zeros_like(A[0, :]), rows, ends, 0.0, cap).status == int(Status.INFEASIBLE):
            kept = kept[kept != row]
    return (kept - 1).tolist()


def _explanation(A: Array, b: Any, cap: Any, farkas: Array, labels: Any) -> str:
    backend, xp = backend_of(A), backend_of(A).xp
    low, high = (backend.to_host(end)[1:] for end in (b if isinstance(b, Interval) else (b, b)))
    least, most = (backend.to_host(extreme(A, axis=1))[1:] for extreme in (xp.min, xp.max))
    names = np.arange(low.size).astype(object) if labels is None else labels
    opening = "the targets are impossible (infeasible): "
    if (outside := np.flatnonzero((low > most) | (high < least))).size:
        k = outside[0]
        return (
            f"{opening}those of the features {listed(names[outside])} lie outside the data. {names[k]!r} runs from"
            f" {least[k]:g} to {most[k]:g}, and cannot have a mean of {low[k] if low[k] > most[k] else high[k]:g}."
            " Targets are means or shares: if these are population totals, divide them by the population's size"
        )
    limits = "" if isinstance(cap, float) else " within max_weight and the zeros of the prior"
    if not (rows := _conflict(A, b, cap, backend.to_host(farkas))):
        return f"{opening}no weights sum to 1{limits}. max_weight caps each share of the total"
    return (
        f"{opening}no weights{limits} meet those of the features {listed(names[rows], 20)} together."
        " Check that the shares of each margin sum to 1, and that the data has rows for every combination they need"
    )


@on_their_device
def maximum_entropy(
    features: Any,
    moments: Any,
    *,
    prior: Any = None,
    max_weight: Any = math.inf,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> EntropyWeights:
    """The probability vector with `features @ p == moments` that is nearest `prior` in KL divergence.

    Args:
        features: Of shape (moments, points). They may be redundant, as the levels of several margins are.
            pandas labels on the other arguments are matched to its own.
        moments: The target means or shares: a vector, or an `Interval` of two.
        prior: Design weights, which need not sum to one. Uniform by default.
        max_weight: A cap on each probability: a scalar or a vector.
        tol, max_iter, time_limit, verbose, callback: As for `solve`.

    Returns:
        `.weights`, which sum to one, and the solver's `.result`. Targets that cannot be met raise a `SolveError`
        that names the features in conflict.

    Example:
        >>> print(maximum_entropy([[1, 1, 0]], [0.5]).weights.round(6))
        [0.25 0.25 0.5 ]
    """
    place, arrays, ends = read_table(features, moments, prior=prior, max_weight=weight_limit(max_weight))
    backend, xp, prior = place.backend, place.backend.xp, arrays["prior"]
    A, b = with_total_mass(arrays["features"], ends, place)
    cap, x0, offset = checked_cap(arrays["max_weight"], A.shape[1]), None, place.convert(1 + math.log(A.shape[1]))
    if prior is not None:
        checks.require_vector("prior", prior, A.shape[1], "point")
        checks.require_weights("prior", prior)
        if is_traced(prior) or checks.first_true(prior == 0) is not None:
            cap = xp.where(prior > 0, cap, xp.zeros_like(prior))
        prior = prior / xp.sum(prior)
        x0, offset = backend.constant_copy(prior), 1 - xp.log(xp.where(prior > 0, prior, 1.0))
    controls = Controls(tol, max_iter, time_limit, verbose, callback).left()
    found = minimize(
        _divergence, A, b, 0.0, cap, args=(offset,), grad=_gradient, hess_diag=_curvature, x0=x0, **controls
    )
    if not is_traced(found.status) and found.status == int(Status.INFEASIBLE):
        labels = labels_of(features) if getattr(features, "ndim", 0) == 2 else None
        raise SolveError(_explanation(A, b, cap, found.farkas, labels), found)
    return EntropyWeights(demand_success(found).x, found)
