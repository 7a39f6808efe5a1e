"""Moment problems with no grid: solve on some points, add those where the certificate fails, and repeat."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._interface import checks
from .._interface.arrays import on_their_device, read
from .._interface.solve import solve
from .._interface.types import Callback, Interval, Result, SolveError
from .._problem import Status
from .box import MOST_REFINEMENTS, Box, domain_ends, lattice, on_host
from .labels import labels_of, match_all, matched
from .moments import Atoms, describe_bounds, gather_moments
from .outcomes import Controls, demand_success

_FIRST_POINTS = {1: 129, 2: 17, 3: 9}  # Along each axis. The search brings in whatever else matters.
_IMPOSSIBLE = "the moments are impossible (infeasible): no probability distribution on this domain has them"

#: At points of the unit box: the function, a row of ones, and the features.
Table = Callable[[np.ndarray], np.ndarray]


class ContinuousMomentBounds(NamedTuple):
    """Each certificate y is a function `y[0] + y[1:] @ features(t)`, below or above `function(t)`."""

    lower: Array
    upper: Array
    lower_atoms: Atoms
    upper_atoms: Atoms
    lower_certificate: Array
    upper_certificate: Array
    result: Result

    def __repr__(self) -> str:
        return describe_bounds(self)


class _Least(NamedTuple):
    points: np.ndarray
    found: Result
    violation: float


def _least(table: Table, scanned: np.ndarray, rows: Interval, box: Box, tol: float, controls: Controls) -> _Least:
    """The least mean of the table's first row."""
    points, eps = (
        lattice(np.linspace(0, 1, _FIRST_POINTS[box.dimension]), box.dimension),
        float(box.place.backend.xp.finfo(box.place.like.dtype).eps),
    )
    values = table(points)
    for _ in range(MOST_REFINEMENTS):
        found = solve(values[0], values[1:], rows, vertex=True, **controls.left())
        if found.status == Status.LIMIT:
            demand_success(found)
        # Moments that these points cannot match may yet be matched where the Farkas vector fails. If the points
        # miss them by too little for a verdict, y is large, and shows where to look in the same way.
        mix = np.r_[0, -found.farkas] if found.farkas is not None else np.r_[1, -found.y]
        heaviest = points[np.argsort(-found.x)[: len(values)]]
        lowest, slacks = box.lowest(lambda at, mix=mix: mix @ table(at), mix @ scanned, heaviest)  # type: ignore[misc]
        beyond_rounding = slacks + 64 * eps * (np.abs(mix) @ np.abs(table(lowest)))
        if found.farkas is None:
            allowed = 0.1 * tol * max(abs(found.fun), 1e-4 * (np.abs(mix) @ np.abs(values) @ found.x))
            if beyond_rounding.min() >= -allowed:
                return _Least(points, demand_success(found), max(0.0, -slacks.min()))
        else:
            ends = np.where(found.farkas > 0, rows.low, np.where(found.farkas < 0, rows.high, 0.0))
            if beyond_rounding.min() >= 0 or found.farkas @ ends > -2 * slacks.min():
                raise SolveError(_IMPOSSIBLE, found)
        new = box.around(lowest[beyond_rounding < 0], points)
        points, values = np.concatenate([points, new]), np.concatenate([values, table(new)], axis=1)
    raise SolveError(
        f"the bound has not settled after {MOST_REFINEMENTS} refinements; raise tol, or look for a pole", found
    )


def _merged(
    table: Table, box: Box, points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Neighbours as one atom, unless a jump or a kink parts them. Also which atoms were merged."""
    atoms, terms = [], np.abs(table(points[weights > 0])) @ weights[weights > 0]
    for group in box.neighbourhoods(points, weights):
        own, mass = points[group], weights[group].sum()
        mean = own[0] + weights[group] @ (own - own[0]) / mass
        change = np.abs(mass * table(mean[None])[:, 0] - table(own) @ weights[group])
        if np.all(change <= 1e-5 * terms + 1e-9 * terms.max()):
            atoms.append((mean, mass, group.size > 1))
        else:
            atoms += [(points[k], weights[k], False) for k in group]
    return tuple(map(np.array, zip(*sorted(atoms, key=lambda atom: tuple(atom[0])), strict=True)))  # type: ignore[return-value]


def _polished(table: Table, box: Box, least: _Least) -> tuple[np.ndarray, np.ndarray]:
    """Merging changes the means a little. Gauss-Newton steps in the merged points and all the weights restore them."""
    used = least.found.x > 0
    wanted, terms = (
        part @ least.found.x[used] for part in (table(least.points[used]), np.abs(table(least.points[used])))
    )
    (points, weights, movable), scale = (
        _merged(table, box, least.points, least.found.x),
        1 / np.where(terms > 0, terms, 1),
    )
    nudges = 1e-7 * np.eye(box.dimension)

    def residual(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return scale * (wanted - table(points) @ weights)

    for _ in range(3):
        free = movable[:, None] & (points > 1e-7) & (points < 1 - 1e-7)
        slopes = [(table(np.clip(points + h, 0, 1)) - table(np.clip(points - h, 0, 1))) / 2e-7 for h in nudges]
        jacobian = np.hstack([table(points) * weights, (np.stack(slopes, axis=-1) * weights[:, None])[:, free]])
        step = np.linalg.lstsq((scale[:, None] * jacobian)[1:], residual(points, weights)[1:], rcond=1e-10)[0]
        moved, reweighted = points.copy(), weights * (1 + step[: weights.size])
        moved[free] = np.clip(moved[free] + step[weights.size :], 0, 1)
        after, before = np.abs(residual(moved, reweighted)), np.abs(residual(points, weights))
        if reweighted.min() <= 0 or after[1:].max() >= before[1:].max() or after[0] > before[0] + 1e-8:
            break
        points, weights = moved, reweighted
    return points, weights


@on_their_device
def continuous_moment_bounds(
    function: Callable[[Array], Array],
    features: Callable[[Array], Array],
    moments: Any,
    domain: Any,
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> ContinuousMomentBounds:
    """The extremes of E[function(T)] over all distributions on a box with E[features(T)] = moments.

    Args:
        function: For k points, returns shape (k,). It may jump or have kinks.
        features: For k points, returns shape (len(moments), k).
        moments: A vector, or an `Interval` of two.
        domain: `(low, high)`. t has shape (k,) if the ends are numbers, and (k, d) if they are vectors, d ≤ 3.
        tol: The relative distance allowed between each bound and what its certificate gives.
        max_iter, time_limit, verbose, callback: As for `solve`.

    Returns:
        `.lower` and `.upper`; the `_atoms` that attain each; each `_certificate`, shifted by the worst violation
        that the search found; and the last solve's `.result`. The search can miss a spike narrower than 1/4096,
        1/128 or 1/32 of the box in one, two or three dimensions. Impossible moments raise `SolveError`.

    Example:
        >>> print(continuous_moment_bounds(lambda t: t >= 2, lambda t: [t, t * t], [0, 1], (-9, 9)).upper.round(6))
        0.2
    """
    if not callable(function) or not callable(features):
        raise TypeError(
            f"function and features must be functions; got {type(function).__name__} and {type(features).__name__}"
        )
    (moments,), corners = match_all("moments", None, moments=moments), domain_ends(domain)
    labels = labels_of(moments.low if isinstance(moments, Interval) else moments)
    place, arrays, given = gather_moments(moments, **corners, constants=tuple(corners))
    low, high = (arrays[name] for name in corners)
    box, ends = Box(low, high, place), np.broadcast_arrays(*(np.atleast_1d(on_host("moments", end)) for end in given))
    if ends[0].ndim != 1:
        raise ValueError(f"moments must be a vector; got shape {ends[0].shape}")
    checks.require_size("the table of features(t)", (ends[0].size, len(box.scan)), ends[0].size)
    rows, tol = Interval(np.r_[1.0, ends[0]], np.r_[1.0, ends[-1]]), float(checks.tolerance(tol, place))
    controls = Controls(None, max_iter, time_limit, verbose, callback)

    def rows_at(t: Array) -> Array:
        value = read("features(t)", matched("features(t)", features(t), "moments", labels))
        return value[None, :] if value.ndim == 1 else value

    def table(points: np.ndarray) -> np.ndarray:
        known = box.evaluate("features(t)", rows_at, points, ends[0].size)
        return np.vstack([box.evaluate("function(t)", function, points), np.ones(len(points)), known])

    scanned, sides = table(box.scan), []
    for sign in (1.0, -1.0):
        signs = np.r_[sign, np.ones(rows.low.size)][:, None]
        least = _least(lambda points, signs=signs: signs * table(points), signs * scanned, rows, box, tol, controls)  # type: ignore[misc]
        (points, weights), y = _polished(table, box, least), least.found.y - least.violation * np.eye(rows.low.size)[0]
        sides.append(
            (
                place.convert(sign * least.found.fun + 0.0)[()],
                Atoms(box.located(points), place.convert(weights)),
                place.convert(sign * y),
            )
        )
    return ContinuousMomentBounds(*(part for pair in zip(*sides, strict=True) for part in pair), least.found)  # type: ignore[call-arg]
