"""Solve a problem that is small enough to copy, in the precision and the place that suit it."""

from __future__ import annotations

from .._backend import Array, Dense, map_arrays
from .engine import Solution, solve_all_columns
from .model import Context
from .problem import Problem, Settings, Start


def solve_small(
    problem: Problem, settings: Settings, context: Context, start: Start | None, warm: Array, *, gathered: bool
) -> Solution:
    """`gathered` marks a working set, which unlike the caller's own arrays may leave the device."""
    backend, (m, n), own = problem.A.backend, problem.A.shape, problem.low.dtype
    # Float32 saves nothing on a matrix this small, and would cost the Newton system its digits.
    wide, xp = backend.widest_float(problem.low), backend.xp

    def cast(tree: tuple[Array, ...], source: Array, target: Array) -> Array:
        return tree if own == wide else map_arrays(lambda a: xp.astype(a, target) if a.dtype == source else a, tree)

    def run(problem: Problem, limits: Settings, *guidance: Array) -> Solution:
        return solve_all_columns(
            problem._replace(A=Dense(problem.A)),
            limits._replace(watcher=settings.watcher),
            *guidance,
            gathered=gathered,
        )

    plain = problem._replace(A=problem.A.dense().block(0, n)), settings._replace(watcher=None), context, start, warm
    arguments = cast(plain, own, wide)
    solution = backend.small_solve(run, m * m * n, *arguments) if gathered else run(*arguments)
    return cast(solution, wide, own)
