"""From a caller's problem to the method that solves it. The same code runs eagerly and traced."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array
from .driver import solve_automatically
from .paper import solve_as_in_paper
from .problem import Cause, Outcome, Problem, Settings, Start, Status
from .tall import RowPattern, solve_tall

INFINITE_BOUND = 1e20  # From here on, a bound is how some programs write infinity.

WideSolver = Callable[[Problem, Settings, Start | None, bool], Outcome]


class Recipe(NamedTuple):
    """The choices that shape the program, as opposed to the data that flows through it."""

    method: str
    smoothing: str | None
    tall: RowPattern | None
    thorough: bool = False


def solve_wide(problem: Problem, settings: Settings, start: Start | None, recipe: Recipe) -> Outcome:
    if recipe.method == "auto":
        return solve_automatically(problem, settings, start, recipe.thorough)
    return solve_as_in_paper(problem, settings, start, recipe.smoothing)


def _tidy_range(problem: Problem, low: Array, high: Array | None) -> tuple[Array, Array | None, Array]:
    """Both ends with huge values made infinite, or zero where they are malformed; and whether none is."""
    xp = problem.A.backend.xp
    sound = low < xp.inf if high is None else (low <= high) & (low < xp.inf) & (high > -xp.inf)
    low = xp.where(sound, xp.where(low > -INFINITE_BOUND, low, -xp.inf), 0.0)
    high = None if high is None else xp.where(sound, xp.where(high < INFINITE_BOUND, high, xp.inf), 0.0)
    return low, high, ~xp.any(~sound)


def _tidy(problem: Problem) -> tuple[Problem, Array]:
    xp = problem.A.backend.xp
    lower, upper, valid = _tidy_range(problem, problem.lower, problem.upper)
    if problem.high is None:
        low, high, rows_valid = problem.low, None, ~xp.any(~xp.isfinite(problem.low))
    else:
        low, high, rows_valid = _tidy_range(problem, problem.low, problem.high)
    if problem.temperature is not None:
        valid = valid & (problem.temperature > 0) & xp.isfinite(problem.temperature)
    return problem._replace(low=low, high=high, lower=lower, upper=upper), valid & rows_valid


def solve_problem(
    problem: Problem, settings: Settings, start: Start | None, recipe: Recipe, wide: WideSolver
) -> Outcome:
    """`wide` runs `solve_wide`, with whatever a backend adds to make it differentiable."""
    backend, xp = problem.A.backend, problem.A.backend.xp
    problem, valid = _tidy(problem)
    settings = settings._replace(max_steps=xp.where(valid, settings.max_steps, 0))
    if start is not None:  # A failed solve makes a useless warm start, but not a poisonous one.
        start = Start(*(None if part is None else xp.where(xp.isfinite(part), part, 0.0) for part in start))
    if recipe.tall is None:
        outcome = wide(problem, settings, start, True)
    else:
        outcome = solve_tall(problem, start, settings.tol, recipe.tall, lambda p, s, flag: wide(p, settings, s, flag))
    status = xp.where(valid, outcome.status, int(Status.INVALID))
    solved = status == int(Status.OPTIMAL)
    x, y, fun = (backend.only_if(solved, value) for value in (outcome.x, outcome.y, outcome.fun))
    return outcome._replace(
        x=x, y=y, fun=fun, status=status, cause=xp.where(valid, outcome.cause, int(Cause.NOT_FINITE))
    )
