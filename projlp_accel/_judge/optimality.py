"""Is (x, y) optimal? Each residual is divided by the terms that were summed to find it.

If every such error is at most `tol`, the answer is exact for a problem whose every entry is within
a relative `tol` of the caller's. Units cancel, and a huge entry loosens no other row or column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._problem import Errors, Problem
from .smooth import barrier_residual, stiffness

#: Rows must hold to `tol` of their right-hand side, plus this many rounding errors of their terms.
_ROW_ROUNDINGS = 256
#: The share of a large matrix's columns whose terms are summed at first. A part is a lower bound.
_PART = 32


class Findings(NamedTuple):
    """The errors, and where they are."""

    errors: Errors
    rows: Array
    columns: Array | None
    inflation: Array  # |y|·|A|·|x| over |c|·|x|: how much of the costs the rounding of y can hide.


class _Sums(NamedTuple):
    activity: Array
    row_terms: Array
    worst_column: Array
    slackness: Array  # Σ s x over the columns that are not at rest.
    cost_terms: Array
    checksum: Array  # Not finite if any entry of A, c, x or y is not.


def default_tolerance(xp: Any, dtype: Any) -> float:
    return 1e-8 if xp.finfo(dtype).bits == 64 else 1e-4


def _ratio(xp: Any, residual: Array, terms: Array) -> Array:
    return residual / xp.where(residual > 0, terms, 1.0)


def _is_astray(xp: Any, reduced: Array, x: Array, lower: Array, upper: Array | None) -> Array:
    """Whether a column is anywhere but on the bound that its reduced cost points to."""
    if upper is None:
        return (reduced < 0) | (x != lower)
    rising = reduced > 0
    return (rising & (x != lower)) | (~rising & (x != upper))


def _column_errors(xp: Any, reduced: Array, terms: Array, x: Array, lower: Array, upper: Array | None) -> Array:
    outside = x < lower if upper is None else (x < lower) | (x > upper)
    return xp.where(outside, xp.inf, _ratio(xp, xp.abs(reduced), terms))


class _Columns(NamedTuple):
    """A block of A, and its part of each vector."""

    block: Array
    c: Array
    bend: Array | None  # What a convex f adds to the terms of its gradient.
    x: Array
    lower: Array
    upper: Array | None


def _with_reduced_costs(
    problem: Problem, sums: _Sums, y: Array, reduced: Array, force: Array | None, astray: Array, *columns: Array
) -> tuple[_Sums, Array]:
    """Also returns each column's error. `force` is what a temperature adds to its terms."""
    backend, xp, (block, c, bend, x, lower, upper) = problem.A.backend, problem.A.backend.xp, _Columns(*columns)
    terms, reduced = xp.abs(c) + xp.abs(y) @ abs(block), xp.where(astray, reduced, 0.0)
    terms = sum((more for more in (bend, force) if more is not None), terms)
    errors = backend.fused(_column_errors, reduced, terms, x, lower, upper)
    worst = xp.maximum(sums.worst_column, xp.max(errors))
    return sums._replace(worst_column=worst, slackness=sums.slackness + reduced @ x), errors


def _with_amounts(problem: Problem, sums: _Sums, block: Array, c: Array, bend: Array | None, x: Array) -> _Sums:
    A, xp, size = problem.A, problem.A.backend.xp, abs(x)
    part = x.shape[0] if A.is_small else min(x.shape[0], max(x.shape[0] // _PART, 256))
    return sums._replace(
        activity=sums.activity + block @ x,
        row_terms=sums.row_terms + abs(block[:, :part]) @ size[:part] if A.shards == 1 else abs(block) @ size,
        cost_terms=sums.cost_terms + (xp.abs(c) if bend is None else xp.abs(c) + bend) @ size,
    )


def _column_sums(problem: Problem, x: Array, y: Array, each: bool) -> tuple[_Sums, tuple[Array, ...]]:
    """One pass over A. Only columns that are astray need their terms, and only nonzeros add to the rows."""
    A, backend, xp, costs = problem.A, problem.A.backend, problem.A.backend.xp, problem.gradient(x)

    def visit(sums: _Sums, _: Any, *parts: Array) -> tuple[_Sums, tuple[Array, ...]]:
        block, c, bend, x, lower, upper = columns = _Columns(*parts)
        reduced, force, nonzero = c - y @ block, None, x != 0
        sums = sums._replace(checksum=sums.checksum + xp.sum(reduced))
        if problem.temperature is None:
            # A column outside its bounds is never at rest, so it is among these.
            astray = backend.fused(_is_astray, reduced, x, lower, upper)
        else:
            reduced, force = barrier_residual(xp, problem.temperature, reduced, x, xp.abs(x), lower, upper)
            astray = reduced != 0

        checked = reduced, force, astray, *columns
        if each:
            sums, errors = _with_reduced_costs(problem, _with_amounts(problem, sums, block, c, bend, x), y, *checked)
            return sums, (errors,)

        def added() -> _Sums:
            more = _with_amounts(problem, sums, *backend.focus(nonzero, block, c, bend, x))
            return _with_reduced_costs(problem, more, y, *backend.focus(astray, *checked))[0]

        # Most blocks of a wide problem have nothing to add.
        return backend.perhaps(True if c.shape[0] == A.shape[1] else xp.any(astray | nonzero), added, sums), ()

    zeros, zero = xp.zeros_like(y), backend.full((), 0.0, y)
    first, bend = (
        _Sums(zeros, zeros, zero, zero, zero, zero),
        None if problem.objective is None else stiffness(problem, x, costs),
    )
    return A.scan(visit, first, costs, bend, x, problem.lower, problem.upper, only_products=not each)


def _all_row_terms(problem: Problem, x: Array, tol: Array) -> tuple[Array, Array]:
    """|A| |x| in full, and what counts as a rounded zero in each row.

    That is the one floor: where a row's terms all vanish, 0.1 + 0.2 - 0.3 on its right is a zero.
    """
    backend, xp, size = problem.A.backend, problem.A.backend.xp, problem.A.backend.xp.abs(x)

    def visit(sums: tuple[Array, Array], _: Any, block: Array, size: Array) -> tuple[tuple[Array, Array], tuple[()]]:
        sizes = xp.abs(block)
        return (sums[0] + sizes @ size, xp.minimum(sums[1], xp.min(xp.where(sizes > 0, sizes, xp.inf), axis=1))), ()

    zeros = xp.zeros_like(problem.low)
    (terms, smallest), _ = problem.A.dense().scan(visit, (zeros, zeros + xp.inf), size)
    rounding = xp.minimum(4 * float(xp.finfo(x.dtype).eps) * xp.max(size), tol)
    return terms, backend.xp.where(smallest < xp.inf, smallest, 0.0) * rounding


def _row_errors(
    xp: Any, activity: Array, ends: Array, terms: Array, floor: Array | float, tol: Array
) -> tuple[Array, Array]:
    """Each row's error, and how far it is from an end that exists."""
    missing, known, eps = activity - ends, xp.isfinite(ends), float(xp.finfo(tol.dtype).eps)
    yardstick = xp.where(known, xp.abs(ends), 0.0) + xp.minimum(_ROW_ROUNDINGS * eps / tol, 1.0) * terms
    return _ratio(xp, xp.maximum(xp.abs(missing) - floor, 0.0), yardstick), xp.where(known, missing, 0.0)


def _overall_errors(xp: Any, sums: _Sums, dual: Array, missed: Array, priced: Array) -> tuple[Array, Array, Array]:
    """The dual error, the gap and the inflation; given y times what the rows miss, and |y| times their terms."""
    # Huge multipliers excuse no more of the gap than their own rounding.
    share = 1e-6 if xp.finfo(dual.dtype).bits == 64 else 5e-2
    gap = _ratio(xp, xp.abs(sums.slackness + missed), sums.cost_terms + share * priced)
    dual = xp.where(xp.isfinite(sums.checksum), dual, xp.nan)
    return dual, xp.where(gap > 1e30, 1e30, gap), _ratio(xp, priced, sums.cost_terms)


def _findings(problem: Problem, sums: _Sums, y: Array, tol: Array, terms: Array, floor: Array | float) -> Findings:
    xp, activity, low, high = problem.A.backend.xp, sums.activity, problem.low, problem.high
    fused, ends, dual = problem.A.backend.fused, problem.low, sums.worst_column
    if high is not None:
        ends = xp.minimum(xp.maximum(activity, low), high)
        if problem.temperature is None:
            ends = xp.where(y > 0, low, xp.where(y < 0, high, ends))
        else:
            unmet, force = barrier_residual(xp, problem.temperature, y, activity, 16 * terms, low, high)
            dual = xp.maximum(dual, xp.max(_ratio(xp, xp.abs(unmet), xp.abs(y) + force)))
    rows, missing = fused(_row_errors, activity, ends, terms, floor, tol)
    dual, gap, inflation = fused(_overall_errors, sums, dual, y @ missing, xp.abs(y) @ terms)
    return Findings(Errors(xp.max(rows), dual, gap), rows, None, inflation)


def examine(problem: Problem, x: Array, y: Array, tol: Array, *, each_column: bool = False) -> Findings:
    """An error that passes may be overstated, since passing needs only a lower bound on its terms."""
    backend, (sums, columns) = problem.A.backend, _column_sums(problem, x, y, each_column)

    def in_full() -> Findings:
        return _findings(problem, sums, y, tol, *_all_row_terms(problem, x, tol))

    if each_column or (backend.compiles and problem.A.is_small):
        return in_full()._replace(columns=columns[0] if each_column else None)
    first = _findings(problem, sums, y, tol, sums.row_terms, 0.0)
    return backend.perhaps((first.errors.dual <= tol) & (first.errors.worst > tol), in_full, first)


def judge(problem: Problem, x: Array, y: Array, tol: Array) -> Errors:
    """The answer is optimal if `worst` is at most `tol`."""
    return examine(problem, x, y, tol).errors


def is_finite(problem: Problem) -> Array:
    """Whether A and c are. The judge's NaN may also come from a wild answer to valid data."""
    xp = problem.A.backend.xp
    return xp.all(xp.isfinite(problem.c + problem.A.price(xp.zeros_like(problem.low) + 2.0**-20) * 2.0**-20))
