"""Shortcuts that run the rounds on a copied pool of columns, and so read A only two or three times.

A pool is so much larger than a working set that it nearly always holds the answer. One pass audits
that. They suit NumPy alone: a compiler would pay for them in compile time, and a GPU in launches.
"""

from __future__ import annotations

import math

from .._backend import Array
from . import working_set
from .audit import audit
from .exchange import Sizes, restrict
from .measures import worst
from .pricing import Rest
from .problem import Attempt, Cause, Problem, Settings, Start
from .selection import first_members, working_set_size

_ROUNDS_IN_POOL = 6
_MOST_COPIED = 2 * 10**7  # Entries in a boxed problem's pool.


def _resume(
    earlier: Attempt, problem: Problem, settings: Settings, start: Start, seeks_feasibility: Array, *limits: int
) -> Attempt:
    settings = settings._replace(max_steps=settings.max_steps - earlier.steps)
    found = working_set.solve_with_working_set(problem, settings, start, seeks_feasibility, *limits)
    return found._replace(steps=earlier.steps + found.steps)


def _confirm(
    found: Attempt, pool: Array, x: Array, problem: Problem, settings: Settings, seeks_feasibility: Array, size: int
) -> Attempt:
    """Write a pool's answer into x and audit it. If it fails, go on from there with all the columns."""
    backend = problem.A.backend
    x, ray = backend.put(x, pool, found.x), backend.full(x.shape[0], 0.0, x)
    fun, errors = audit(problem, x, found.y, found.units)
    if found.halted or found.has_ray or backend.xp.isnan(fun) or worst(errors) <= settings.tol:
        ray = backend.put(ray, pool, found.ray) if found.has_ray else ray
        return found._replace(x=x, fun=fun, errors=errors, ray=ray)
    return _resume(found, problem, settings, Start(x, found.y), seeks_feasibility, size)


def _solve_boxed(
    problem: Problem, settings: Settings, start: Start | None, seeks_feasibility: Array, size: int
) -> Attempt:
    """Ordinary rounds, until the columns that are still in doubt fit a pool. The rest then stay put."""
    (m, n), state = problem.A.shape, working_set.init(problem, size, start, seeks_feasibility)
    sizes = Sizes(size, largest_pool=min(n // 6, _MOST_COPIED // m))
    while not state.finished and state.position.members.indices.shape[0] == size:
        state = working_set.step(problem, settings, seeks_feasibility, sizes, working_set.MOST_ROUNDS, state)
    if state.finished:
        return working_set.finish(problem, state)

    rest, pool = state.position.rest, state.position.members
    part, start = (
        restrict(problem, problem.c, pool),
        Start(problem.A.backend.take(rest.x, pool.indices), state.attempt.y),
    )
    fixed = rest.activity - pool.columns @ start.x
    part = part._replace(low=part.low - fixed, high=None if part.high is None else part.high - fixed)
    found = _resume(state.attempt, part, settings, start, seeks_feasibility, working_set_size(part), _ROUNDS_IN_POOL)
    return _confirm(found, pool.indices, rest.x, problem, settings, seeks_feasibility, size)


def _solve_sparse(problem: Problem, settings: Settings, seeks_feasibility: Array, size: int, pool_size: int) -> Attempt:
    """A first pool is an even sample. One pass over A at its rough solution picks the second."""
    backend, (m, n) = problem.A.backend, problem.A.shape
    xp, zero = backend.xp, backend.full((), 0.0, problem.low)
    pool, rough = first_members(problem, pool_size), settings._replace(tol=xp.maximum(settings.tol, 1e-3))
    found = working_set.solve_with_working_set(
        restrict(problem, problem.c, pool), rough, None, seeks_feasibility, size // 2, most_rounds=2
    )
    if not (found.halted or found.has_ray or found.cause == Cause.NOT_FINITE):
        support = backend.take(pool.indices, backend.smallest(-xp.abs(found.x), 2 * m))
        origin, sample = Rest(zero, xp.zeros_like(found.y), zero), first_members(problem, size)
        pool, _ = working_set.members_near(problem, origin, found.y, sample, pool_size, support)
        part, start = restrict(problem, problem.c, pool), Start(xp.zeros_like(found.x), found.y)
        found = _resume(found, part, settings, start, seeks_feasibility, size // 2, _ROUNDS_IN_POOL)
    return _confirm(found, pool.indices, backend.scratch(n, zero), problem, settings, seeks_feasibility, size)


def solve_with_pools(
    problem: Problem, settings: Settings, start: Start | None, seeks_feasibility: Array, size: int
) -> Attempt:
    """Falls back on the plain working set where no pool would pay."""
    if problem.upper is not None:
        return _solve_boxed(problem, settings, start, seeks_feasibility, size)
    xp, (m, n) = problem.A.backend.xp, problem.A.shape
    pool_size = math.isqrt(20 * m * n)  # A sample of P columns leaves about m n / P violators: P / 20.
    if start is None and n > 20 * pool_size and not xp.any((problem.lower != 0) & (problem.lower > -xp.inf)):
        return _solve_sparse(problem, settings, seeks_feasibility, size, pool_size)
    return working_set.solve_with_working_set(problem, settings, start, seeks_feasibility, size)
