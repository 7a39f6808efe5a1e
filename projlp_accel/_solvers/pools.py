"""A shortcut for very wide problems with few nonzeros: run the rounds on a pool of columns.

A first pool is an even sample. One pass over A at its solution picks a second, which is so much
larger than a working set that it nearly always holds the answer. One more pass audits that.
"""

from __future__ import annotations

import math

from .._backend import Array
from .audit import audit
from .exchange import restrict
from .measures import worst
from .pricing import Rest
from .problem import Attempt, Cause, Problem, Settings, Start
from .selection import first_members
from .working_set import members_near, solve_with_working_set


def _pool_size(problem: Problem) -> int:
    """A sample of P columns leaves about m n / P violators. The second pool holds 20 times as many."""
    m, n = problem.A.shape
    return math.isqrt(20 * m * n)


def suits_pools(problem: Problem) -> bool:
    """Only where passes are the cost: a compiler would pay in compile time, and a GPU in launches."""
    backend, lower = problem.A.backend, problem.lower
    wide = backend.branches_freely and problem.upper is None and problem.A.shape[1] > 20 * _pool_size(problem)
    return wide and not backend.xp.any((lower != 0) & (lower > -backend.xp.inf))


def solve_with_pools(
    problem: Problem, settings: Settings, start: Start | None, seeks_feasibility: Array, size: int
) -> Attempt:
    backend, n = problem.A.backend, problem.A.shape[1]
    xp, pool_size, inner_size = backend.xp, _pool_size(problem), size // 2
    zero = xp.zeros_like(settings.tol)

    def after(earlier: Attempt, part: Problem, start: Start, size: int, **limit: int) -> Attempt:
        limits = settings._replace(max_steps=settings.max_steps - earlier.steps)
        found = solve_with_working_set(part, limits, start, seeks_feasibility, size, **limit)
        return found._replace(steps=earlier.steps + found.steps)

    pool, rough = first_members(problem, pool_size), settings._replace(tol=xp.maximum(settings.tol, 1e-3))
    found = solve_with_working_set(
        restrict(problem, problem.c, pool), rough, start, seeks_feasibility, inner_size, most_rounds=2
    )
    if not (found.halted or found.has_ray or found.cause == Cause.NOT_FINITE):
        support = backend.take(pool.indices, backend.smallest(-xp.abs(found.x), 2 * found.y.shape[0]))
        pool, _ = members_near(
            problem, Rest(zero, xp.zeros_like(found.y), zero), found.y, first_members(problem, size), pool_size, support
        )
        found = after(
            found, restrict(problem, problem.c, pool), Start(xp.zeros_like(found.x), found.y), inner_size, most_rounds=5
        )
    x, ray = backend.put(backend.scratch(n, zero), pool.indices, found.x), backend.full(n, 0.0, problem.low)
    fun, errors = audit(problem, x, found.y, found.units)
    if found.halted or found.has_ray or xp.isnan(fun) or worst(errors) <= settings.tol:
        return found._replace(
            x=x, fun=fun, errors=errors, ray=backend.put(ray, pool.indices, found.ray) if found.has_ray else ray
        )
    return after(found, problem, Start(x, found.y), size)
