"""Semi-infinite LPs, by adding to a grid the points where local search finds a violation.

The search and the small LPs run on the host. Only `a` and `b` run in the caller's array library.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._interface import checks
from .._interface.arrays import gather, on_their_device, read
from .._interface.solve import solve
from .._interface.types import Interval, Result, SolveError
from .._judge import default_tolerance
from .outcomes import demand_success

_SCAN_POINTS = {1: 4097, 2: 129, 3: 33}  # Along each axis.
_MOST_ROUNDS, _MOST_SEARCHES, _ZOOMS = 40, 200, 36

#: The rows a(t)ᵀ and the limits b(t), at points of the unit box.
Constraints = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class SemiInfiniteSolution(NamedTuple):
    x: Array
    fun: Array
    max_violation: Array
    active_points: Array
    result: Result


def _lattice(axis: np.ndarray, dimension: int) -> np.ndarray:
    return np.stack(np.meshgrid(*dimension * [axis], indexing="ij"), axis=-1).reshape(-1, dimension)


def _valleys(slack: np.ndarray, dimension: int) -> np.ndarray:
    """The lowest of the scan points that no neighbour along an axis undercuts."""
    cube = slack.reshape(dimension * (_SCAN_POINTS[dimension],))
    padded, lowest = np.pad(cube, 1, constant_values=np.inf), np.ones(cube.shape, bool)
    for axis, shift in itertools.product(range(dimension), (-1, 1)):
        lowest &= cube <= np.roll(padded, shift, axis)[dimension * (slice(1, -1),)]
    found = np.flatnonzero(lowest)
    return found[np.argsort(slack[found])[:_MOST_SEARCHES]]


def _descend(slack_at: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pattern search from each point, on a stencil that halves unless its best point is on the rim."""
    count, dimension = points.shape
    stencil, radius = (
        _lattice(np.array([0, -0.5, 0.5, -1, 1]), dimension),
        np.full(count, 1 / (_SCAN_POINTS[dimension] - 1)),
    )
    for _ in range(_ZOOMS):
        trials = np.clip(points[:, None] + radius[:, None, None] * stencil, 0, 1)
        slacks = slack_at(trials.reshape(-1, dimension)).reshape(count, -1)
        best = slacks.argmin(axis=1)
        points, radius = (
            trials[np.arange(count), best],
            np.where(np.abs(stencil[best]).max(axis=1) == 1, radius, radius / 2),
        )
    return points, slacks.min(axis=1)


def _merge(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Neighbouring grid points share the multiplier of one point of contact: their weighted mean."""
    keep = weights > 1e-7 * weights.max(initial=0.0)
    points, weights, merged = points[keep], weights[keep], []
    while weights.size:
        near = np.abs(points - points[weights.argmax()]).max(axis=1) < max(
            1 / (_SCAN_POINTS[points.shape[1]] - 1), 2e-3
        )
        merged.append(np.average(points[near], axis=0, weights=weights[near]))
        points, weights = points[~near], weights[~near]
    return np.array(sorted(map(tuple, merged))).reshape(-1, points.shape[1])


def _refine(
    c: np.ndarray, constraints: Constraints, dimension: int, bounds: list[np.ndarray], tol: float
) -> tuple[Result, float, np.ndarray]:
    scan = points = _lattice(np.linspace(0, 1, _SCAN_POINTS[dimension]), dimension)
    scan_rows, scan_limits = rows, limits = constraints(scan)
    for _ in range(_MOST_ROUNDS):
        found = solve(c, rows, Interval(limits, math.inf), *bounds)
        # A ray of the grid's problem may yet be blocked by a point between the grid's.
        vector, share = (found.ray, 0.0) if found.ray is not None else (demand_success(found).x, 1.0)

        def slack_at(at: np.ndarray, vector: np.ndarray = vector, share: float = share) -> np.ndarray:
            rows, limits = constraints(at)
            return rows @ vector - share * limits

        starts = scan[_valleys(scan_rows @ vector - share * scan_limits, dimension)]
        lowest, slacks = _descend(slack_at, np.concatenate([starts, points[np.argsort(-found.y)[: c.size]]]))
        violation, terms = max(0.0, -slacks.min()), (np.abs(scan_rows) @ np.abs(vector)).max()
        if violation <= tol * (share * np.abs(scan_limits).max() or terms) + 1e-14 * terms:
            return demand_success(found), violation, _merge(points, found.y)
        # Rings round each new point spare the rounds that would halve the distance to the contact.
        violated = np.unique(lowest[slacks < 0].round(15), axis=0)
        gaps = np.array([np.abs(points - point).max(axis=1).min() for point in violated])
        rings = np.concatenate([size * _lattice(np.array([-1.0, 0, 1]), dimension) for size in (0.5, 0.1)])
        new = np.unique(np.clip(violated[:, None] + gaps[:, None, None] * rings, 0, 1).reshape(-1, dimension), axis=0)
        points, rows, limits = (
            np.concatenate(pair) for pair in zip((points, rows, limits), (new, *constraints(new)), strict=True)
        )
    raise SolveError(
        f"a violation of {violation:.1e} remains after {_MOST_ROUNDS} refinements; raise tol, or look for jumps",
        found,
    )


@on_their_device
def semi_infinite(
    c: Any,
    a: Callable[[Array], Array],
    b: Callable[[Array], Array],
    domain: Any,
    *,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    tol: float | None = None,
) -> SemiInfiniteSolution:
    """Minimise `c @ w` subject to `w @ a(t) >= b(t)` for every t in the box `domain = (low, high)`.

    For k points, t has shape (k,) if the ends are numbers, and (k, d) if they are vectors, d ≤ 3.
    `a` returns shape (len(c), k) and `b` shape (k,). The grid is refined until the largest
    violation that local search finds is at most `tol` times the largest `abs(b)`.
    """
    if not callable(a) or not callable(b):
        raise TypeError(f"a and b must be functions; got {type(a).__name__} and {type(b).__name__}")
    if not hasattr(domain, "__len__") or len(domain) != 2:
        raise ValueError(f"domain must be a pair (low, high); got {domain!r}")
    place, arrays = gather(c=c, low=domain[0], high=domain[1], lower=lower, upper=upper, constants=("low", "high"))
    c, low, high, *bounds = (place.backend.to_host(array).astype(float) for array in arrays.values())
    if (
        c.ndim != 1
        or low.shape != high.shape
        or low.ndim > 1
        or not 1 <= low.size <= 3
        or not np.all(np.isfinite(high - low) & (low <= high))
    ):
        raise ValueError(
            "c must be a vector, and domain a finite box (low, high) in 1 to 3 dimensions;"
            f" got c of shape {c.shape} and {domain!r}"
        )

    def located(points: np.ndarray) -> Array:
        return place.convert(np.minimum(low + (high - low) * (points if low.ndim else points[:, 0]), high))

    def evaluate(name: str, function: Callable[[Array], Array], t: Array, shape: tuple[int, ...]) -> np.ndarray:
        value = place.backend.to_host(place.convert(read(name, function(t)))).astype(float)
        if value.shape != shape and value.ndim:
            raise ValueError(f"{name} must have shape {shape} for t of shape {tuple(t.shape)}; got shape {value.shape}")
        checks.require_finite(name, value)
        return np.broadcast_to(value, shape)

    def constraints(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = located(points)
        return evaluate("a(t)", a, t, (c.size, len(points))).T, evaluate("b(t)", b, t, (len(points),))

    tol = (
        default_tolerance(place.backend.xp, place.like.dtype)
        if tol is None
        else checks.number("tol", tol, positive=True)
    )
    found, violation, active = _refine(c, constraints, low.size, bounds, tol)
    return SemiInfiniteSolution(
        place.convert(found.x), place.convert(found.fun)[()], place.convert(violation)[()], located(active), found
    )
