"""A tall problem, with few variables and many rows, is a wide one seen from the other side.

The dual has a row for each variable, and a column for each end of a row and of a bound. Its row
multipliers are x, and its audit is the problem's own with the two residuals swapped.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array, Dense, Signed, join
from .audit import audit
from .measures import worst
from .problem import Errors, Outcome, Problem, Start, Status


class RowPattern(NamedTuple):
    """What is known of the rows before any value is traced."""

    ranged: bool  # Some row may have two different finite ends.
    side: int  # +1 if every row has a low end, -1 if every row has a high end, and 0 otherwise.


class _Ends(NamedTuple):
    """One end of each of some constraints, as columns of the dual."""

    sign: Array  # +1 for a low end, -1 for a high end, 0 for none.
    cost: Array
    lower: Array


#: Solves a wide problem. Only a call with the flag set needs derivatives.
WideSolver = Callable[[Problem, Start | None, bool], Outcome]


def is_tall(m: int, n: int) -> bool:
    return m >= max(4 * n, 100)


def _ends(problem: Problem, low: Array, high: Array, side: int, second: bool) -> _Ends:
    """The end on `side` of each constraint if it has one, and else the other; or what that leaves."""
    xp = problem.A.backend.xp
    preferred, other = (low, high) if side > 0 else (high, low)
    has_preferred, has_other, equal = xp.isfinite(preferred), xp.isfinite(other), low == high
    use_preferred = has_preferred & (not second)
    use_other = has_other & (has_preferred & ~equal if second else ~has_preferred)
    sign = side * (xp.astype(use_preferred, low.dtype) - xp.astype(use_other, low.dtype))
    end = xp.where(use_preferred, preferred, xp.where(use_other, other, 0.0))
    # An equation gets one free column: two could grow together. An empty column is priced out.
    return _Ends(
        sign, xp.where(sign == 0, 1.0, -sign * end), xp.where(equal & use_preferred, -xp.inf, xp.zeros_like(low))
    )


def _dualise(problem: Problem, pattern: RowPattern) -> tuple[Problem, list[_Ends], int]:
    backend, c, side = problem.A.backend, problem.c, pattern.side or 1
    xp, zeros, transposed = backend.xp, backend.xp.zeros_like(problem.c), problem.A.transposed()
    rows = [
        _ends(problem, problem.low, problem.row_high, side, second) for second in (False, True)[: 1 + pattern.ranged]
    ]
    upper = zeros + (xp.inf if problem.upper is None else problem.upper)
    bounds = [_ends(problem, zeros + problem.lower, upper, side, second) for second in (False, True)]
    # The dual's rows are multiplied by `side`, so that the usual A needs no change of sign.
    parts = [transposed if pattern.side and ends is rows[0] else Signed(transposed, side * ends.sign) for ends in rows]
    parts += [Dense(backend.eye(c.shape[0], c) * (side * ends.sign)) for ends in bounds]
    cost, lower = (xp.concat([getattr(ends, name) for ends in rows + bounds]) for name in ("cost", "lower"))
    return Problem(cost, join(parts), side * c, None, lower, None, problem.temperature), rows, side


def solve_tall(
    problem: Problem, start: Start | None, tol: Array, pattern: RowPattern, solve_wide: WideSolver
) -> Outcome:
    backend, (m, n) = problem.A.backend, problem.A.shape
    xp, (dual, rows, side) = backend.xp, _dualise(problem, pattern)

    def row_values(columns: Array) -> Array:
        return sum(ends.sign * columns[k * m : (k + 1) * m] for k, ends in enumerate(rows))

    if start is not None and start.y is not None:
        start = Start(
            dual.clip(xp.concat([ends.sign * start.y for ends in rows] + [backend.full(2 * n, 0.0, tol)])),
            -side * start.x,
        )
    first = solve_wide(dual, start, True)
    # An infeasible dual leaves open whether there is any x. With c = 0 the dual is feasible.
    no_dual = first.status == int(Status.INFEASIBLE)
    plain = dual._replace(low=xp.zeros_like(dual.low), temperature=None)
    second = backend.perhaps(no_dual, lambda: solve_wide(plain, None, False), backend.constant_copy(first))
    found = backend.select(no_dual, second._replace(steps=first.steps + second.steps), first)

    raw = -side * found.y
    x = backend.with_value(raw, problem.clip(raw))
    recheck = (found.status == int(Status.OPTIMAL)) & ~no_dual & xp.any(x != raw)
    errors = backend.perhaps(
        recheck, lambda: backend.constant_copy(audit(dual, found.x, -side * x, found.units)[1]), found.errors
    )
    optimal = found.status == int(Status.OPTIMAL)
    infeasible, unbounded = found.status == int(Status.UNBOUNDED), no_dual & optimal
    doubtful = (found.status == int(Status.INFEASIBLE)) | (optimal & ~(worst(errors) <= tol))
    status = xp.where(doubtful, int(Status.INACCURATE), found.status)
    status = xp.where(infeasible, int(Status.INFEASIBLE), xp.where(unbounded, int(Status.UNBOUNDED), status))
    fun = problem.c @ x if problem.temperature is not None else backend.with_value(-found.fun, problem.c @ x)
    return found._replace(
        x=x,
        y=row_values(found.x),
        fun=xp.where(infeasible, xp.inf, xp.where(unbounded, -xp.inf, fun)),
        status=status,
        errors=Errors(errors.dual, errors.primal, errors.gap),
        farkas=backend.constant_copy(row_values(found.ray)),
        ray=xp.where(unbounded, -side * first.farkas, 0.0),
    )
