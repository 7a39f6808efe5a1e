"""The default method: find an optimum, or else find out why there is none."""

from __future__ import annotations

import functools
from collections.abc import Callable

from .._backend import Array, backend_of
from .audit import admissible, audit
from .certificates import find_farkas
from .engine import solve_all_columns
from .measures import worst
from .model import standalone
from .pools import solve_with_pools
from .problem import Attempt, Cause, Outcome, Problem, Settings, Start, Status, blank_attempt
from .restricted import solve_small
from .selection import working_set_size
from .working_set import solve_with_working_set

_MOST_COLUMNS = 2 * 10**6  # Newton on all the columns keeps some forty vectors of this length.
_MOST_GATHERED = 10**7  # Entries in the largest working set.

#: Solves a problem for its own objective or, if the flag is set, for the least violation.
Method = Callable[[Problem, Settings, Start | None, Array], Attempt]


def _solve_directly(problem: Problem, settings: Settings, start: Start | None, seeks_feasibility: Array) -> Attempt:
    context = standalone(problem, seeks_feasibility)
    if problem.A.is_small and problem.objective is None:
        found = solve_small(problem, settings, context, start, ~seeks_feasibility, gathered=False)
    else:
        found = solve_all_columns(problem, settings, context, start, ~seeks_feasibility, gathered=False)
    x, y = problem.clip(found.x), admissible(problem, found.y)
    fun, errors = audit(problem, x, y, found.units, found.stiffness)
    return Attempt(
        x, y, fun, errors, found.ray, found.has_ray, found.steps, found.cause, found.halted, found.units, found.balance
    )


def conclude(attempt: Attempt, tol: Array) -> Outcome:
    """The outcome of an attempt that comes with no certificate."""
    backend = backend_of(attempt.y)
    xp, x, y = backend.xp, attempt.x, attempt.y
    cause = xp.where(xp.isnan(attempt.fun), int(Cause.NOT_FINITE), attempt.cause)
    status = xp.where(attempt.halted, int(Status.LIMIT), backend.count(Status.INACCURATE, tol))
    status = xp.where(worst(attempt.errors) <= tol, int(Status.OPTIMAL), status)
    status = xp.where((cause == int(Cause.NOT_FINITE)) | (cause == int(Cause.NOT_CONVEX)), int(Status.INVALID), status)
    no_farkas, no_ray = xp.zeros_like(y), backend.full(x.shape[0], 0.0, x)
    return Outcome(
        x,
        y,
        attempt.fun,
        status,
        cause,
        attempt.errors,
        no_farkas,
        no_ray,
        attempt.steps,
        attempt.units,
        attempt.balance,
    )


def _explain(problem: Problem, tol: Array, failed: Attempt, least: Attempt) -> Outcome:
    """Judge a failed attempt in the light of the least violation of its constraints."""
    xp = problem.A.backend.xp
    farkas, infeasible = find_farkas(problem, least.x, least.y, least.units.row_scale, xp.any(least.y != 0))
    unbounded = ~infeasible & failed.has_ray & (least.errors.primal <= tol)
    outcome = conclude(failed._replace(halted=least.halted), tol)
    return outcome._replace(
        x=xp.where(infeasible | unbounded, least.x, failed.x),
        fun=xp.where(infeasible, xp.inf, xp.where(unbounded, -xp.inf, failed.fun)),
        status=xp.where(infeasible, int(Status.INFEASIBLE), xp.where(unbounded, int(Status.UNBOUNDED), outcome.status)),
        errors=failed.errors._replace(primal=xp.where(unbounded, least.errors.primal, failed.errors.primal)),
        farkas=farkas,
        ray=xp.where(unbounded, failed.ray, 0.0),
        steps=failed.steps + least.steps,
    )


def _decide(problem: Problem, settings: Settings, start: Start | None, method: Method) -> Outcome:
    backend, tol = problem.A.backend, settings.tol
    xp, no = backend.xp, backend.flag(False, tol)
    linear = problem._replace(objective=None, temperature=None)

    def attempt(problem: Problem, seeks_feasibility: Array, earlier: Attempt) -> Attempt:
        c = backend.improve(seeks_feasibility, lambda: xp.zeros_like(problem.c), problem.c)
        return method(
            problem._replace(c=c),
            settings._replace(max_steps=settings.max_steps - earlier.steps),
            start,
            seeks_feasibility,
        )

    def unexplained(first: Attempt) -> Array:
        return (first.has_ray | ~(first.errors.primal <= tol)) & (conclude(first, tol).status == int(Status.INACCURATE))

    def advance(state: tuple[Attempt, Attempt, Array, Array]) -> tuple[Attempt, Attempt, Array, Array]:
        first, _, retry, _ = state
        latest = attempt(linear, retry, first)
        again = ~retry & unexplained(latest)
        return backend.select(retry, first, latest), latest, retry | again, again

    blank = blank_attempt(problem, problem.A.shape[1])
    if problem.is_linear:  # One loop for both attempts leaves XLA one copy of the solver to compile.
        first, second, retried, _ = backend.repeat(lambda state: state[3], advance, (blank, blank, no, ~no))
        return backend.perhaps(retried, lambda: _explain(problem, tol, first, second), conclude(first, tol))
    first = attempt(problem, no, blank)
    return backend.perhaps(
        unexplained(first), lambda: _explain(problem, tol, first, attempt(linear, ~no, first)), conclude(first, tol)
    )


def _uses_working_set(problem: Problem) -> bool:
    """Below these widths, all the columns cost less than the extra rounds would."""
    widths = 6 if problem.A.backend.compiles else 5 if problem.upper is None else 4
    return problem.is_linear and problem.A.shape[1] >= widths * working_set_size(problem)


def solve_automatically(problem: Problem, settings: Settings, start: Start | None, thorough: bool) -> Outcome:
    """The working set is a heuristic. `thorough` asks for more columns, which is slower but surer."""
    if not _uses_working_set(problem):
        return _decide(problem, settings, start, _solve_directly)
    (m, n), size = problem.A.shape, working_set_size(problem)
    if thorough and n <= _MOST_COLUMNS:
        return _decide(problem, settings, start, _solve_directly)
    size = min(max(_MOST_GATHERED // m, 2 * size), n // 2) if thorough else size
    method = solve_with_pools if problem.A.backend.branches_freely and not thorough else solve_with_working_set
    outcome = _decide(problem, settings, start, functools.partial(method, size=size))
    stalled = (outcome.status == int(Status.INACCURATE)) & (not thorough)
    return outcome._replace(cause=problem.A.backend.xp.where(stalled, int(Cause.WORKING_SET), outcome.cause))
