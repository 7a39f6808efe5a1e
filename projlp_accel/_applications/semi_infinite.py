"""Semi-infinite LPs, by adding to a grid the points where local search finds a violation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._interface import checks
from .._interface.arrays import gather, on_their_device
from .._interface.solve import solve
from .._interface.types import Callback, Interval, Result, SolveError
from .box import MOST_REFINEMENTS, Box, domain_ends, on_host
from .labels import match_all
from .outcomes import Controls, demand_success

#: The rows a(t)ᵀ and the limits b(t), at points of the unit box.
Constraints = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class SemiInfiniteSolution(NamedTuple):
    x: Array
    fun: Array
    max_violation: Array
    active_points: Array
    result: Result


def _contacts(box: Box, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Neighbouring grid points share the multiplier of one point of contact: their weighted mean."""
    groups = box.neighbourhoods(points, np.where(weights > 1e-7 * weights.max(initial=0.0), weights, 0.0))
    means = sorted(tuple(np.average(points[group], axis=0, weights=weights[group])) for group in groups)
    return np.array(means).reshape(-1, box.dimension)


def _refine(
    c: np.ndarray, constraints: Constraints, box: Box, bounds: list[np.ndarray], tol: float, controls: Controls
) -> tuple[Result, float, np.ndarray]:
    points = box.scan
    scan_rows, scan_limits = rows, limits = constraints(points)
    for _ in range(MOST_REFINEMENTS):
        found = solve(c, rows, Interval(limits, math.inf), *bounds, **controls.left())
        # A ray of the grid's problem may yet be blocked by a point between the grid's.
        vector, share = (found.ray, 0.0) if found.ray is not None else (demand_success(found).x, 1.0)

        def slack_at(at: np.ndarray, vector: np.ndarray = vector, share: float = share) -> np.ndarray:
            rows, limits = constraints(at)
            return rows @ vector - share * limits

        lowest, slacks = box.lowest(
            slack_at, scan_rows @ vector - share * scan_limits, points[np.argsort(-found.y)[: c.size]]
        )
        violation, terms = max(0.0, -slacks.min()), (np.abs(scan_rows) @ np.abs(vector)).max()
        if violation <= tol * (share * np.abs(scan_limits).max() or terms) + 1e-14 * terms:
            return demand_success(found), violation, _contacts(box, points, found.y)
        new = box.around(lowest[slacks < 0], points)
        points, rows, limits = (
            np.concatenate(pair) for pair in zip((points, rows, limits), (new, *constraints(new)), strict=True)
        )
    raise SolveError(
        f"a violation of {violation:.1e} remains after {MOST_REFINEMENTS} refinements; raise tol, or look for jumps",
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
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> SemiInfiniteSolution:
    """Minimise `c @ w` subject to `w @ a(t) >= b(t)` for every t in a box.

    Args:
        c: The costs.
        a, b: For k points, `a` returns shape (len(c), k) and `b` shape (k,).
        domain: `(low, high)`. t has shape (k,) if the ends are numbers, and (k, d) if they are vectors, d ≤ 3.
        lower, upper: Bounds on w.
        tol: The grid is refined until the largest violation found is at most this times the largest `abs(b)`.
        max_iter, time_limit, verbose, callback: As for `solve`.

    Returns:
        `.x`, `.fun`, the `.max_violation` found, the `.active_points`, and the last grid's `.result`.

    Example:
        >>> print(semi_infinite([1], lambda t: 1, lambda t: t * (1 - t), (0, 1)).x.round(6))
        [0.25]
    """
    if not callable(a) or not callable(b):
        raise TypeError(f"a and b must be functions; got {type(a).__name__} and {type(b).__name__}")
    (c, lower, upper), ends = match_all("c", None, c=c, lower=lower, upper=upper), domain_ends(domain)
    place, arrays = gather(c=c, lower=lower, upper=upper, **ends, constants=tuple(ends))
    low, high = map(arrays.pop, ends)
    box, (c, *bounds) = Box(low, high, place), (on_host(*named) for named in arrays.items())
    if c.ndim != 1:
        raise ValueError(f"c must be a vector; got shape {c.shape}")
    checks.require_size("the table of a(t)", (c.size, len(box.scan)), c.size)

    def constraints(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return box.evaluate("a(t)", a, points, c.size).T, box.evaluate("b(t)", b, points)

    tol = float(checks.tolerance(tol, place))
    controls = Controls(max(tol, 1e-8), max_iter, time_limit, verbose, callback)
    found, violation, active = _refine(c, constraints, box, bounds, tol, controls)
    x, fun, violation = (place.convert(value) for value in (found.x, found.fun, violation))
    return SemiInfiniteSolution(x, fun[()], violation[()], box.located(active), found)
