"""Where both roads set out from."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._problem import Errors, Problem, Start


class Trial(NamedTuple):
    x: Array
    y: Array
    errors: Errors  # Infinite until the judge has been asked.
    steps: Array
    halted: Array  # By the watcher.


def first_guess(problem: Problem, start: Start | None) -> Trial:
    """The caller's, or else every column equally far inside its nearest bound, as far as best fits the rows."""
    backend, xp, zeros = problem.A.backend, problem.A.backend.xp, problem.A.backend.xp.zeros_like(problem.low)
    zero, n = backend.full((), 0.0, zeros), problem.A.shape[1]
    if start is None:
        home = backend.full(n, 0.0, zeros) + problem.nearest_bound(zero)
        inward = xp.where(home < problem.column_high, xp.ones_like(home), -1.0)
        activity, sums = problem.A.times(home), problem.A.times(inward)
        missing = xp.minimum(xp.maximum(activity, problem.low), problem.row_high) - activity
        depth = (missing @ sums) / (sums @ sums)
        x = home + inward * xp.minimum(
            xp.where(depth > float(xp.finfo(zero.dtype).eps) ** 0.75 / n, depth, 1 / n),
            0.5 * (problem.column_high - problem.lower),
        )
    else:
        x = problem.clip(start.x)
    y = zeros if start is None or start.y is None else start.y
    return Trial(x, y, Errors(*3 * [zero + xp.inf]), backend.count(0, zero), backend.flag(False, zero))
