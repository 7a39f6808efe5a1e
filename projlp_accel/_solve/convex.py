"""A convex objective: try the quick road that suits it, and fall back on the general one."""

from __future__ import annotations

import functools

from .._backend import Array
from .._convex import Trial, first_guess, solve_on_support, solve_separable, support_sizes
from .._newton import probe_curvature, room_around
from .._problem import Outcome, Problem, Settings, Start, Status
from .decide import decide, outcome_of


def _general(problem: Problem, settings: Settings, start: Start | None, steps: Array) -> Outcome:
    if not problem.A.backend.compiles and not problem.A.is_small:
        # A working set shows rows to be infeasible far sooner than Newton on all the columns would.
        rows = decide(problem._replace(objective=None), settings.after(steps), None)
        steps = steps + rows.steps
        if rows.status == int(Status.INFEASIBLE):
            return rows._replace(steps=steps)
    found = decide(problem, settings.after(steps), start)
    return found._replace(steps=found.steps + steps)


def solve_convex(problem: Problem, settings: Settings, start: Start | None) -> Outcome:
    assert problem.objective is not None
    backend, xp, tol = problem.A.backend, problem.A.backend.xp, settings.tol
    trial = first = first_guess(problem, start)
    x, fixed = problem.inside(first.x), problem.lower == problem.column_high
    if problem.objective.is_separable:
        coupled, convex, diagonal = backend.flag(False, tol), backend.flag(True, tol), problem.objective.diagonal(x)  # type: ignore[misc]
    else:
        room = room_around(problem, x, xp.where(x == 0, 1.0, xp.abs(x)))
        diagonal, coupled, negative = probe_curvature(problem.objective, x, problem.gradient(x), room, ~fixed)
        convex = ~negative

    def undecided(trial: Trial) -> Array:
        return ~(trial.errors.worst <= tol) & ~trial.halted

    strict = convex & ~coupled & xp.all((diagonal > 0) | fixed)
    del x, diagonal  # Each is as long as A is wide.
    trial = backend.perhaps(strict, lambda: solve_separable(problem, settings, first), trial)
    for size in [] if problem.objective.is_separable else support_sizes(problem):
        attempt = functools.partial(solve_on_support, problem, settings, first._replace(steps=trial.steps), size)
        trial = backend.perhaps(convex & coupled & undecided(trial), attempt, trial)
    quick = outcome_of(problem, tol, *trial, xp.zeros_like(trial.steps))
    return backend.perhaps(undecided(trial), lambda: _general(problem, settings, start, trial.steps), quick)
