"""The pass over all the columns that finds which of them the working set lacks."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .audit import never_zero, wants_to_move
from .problem import Problem
from .selection import Keys


class Rest(NamedTuple):
    """A point, with the sums that a restricted problem needs of it."""

    x: Array
    activity: Array
    value: Array


class _Totals(NamedTuple):
    activity: Array
    value: Array
    violators: Array
    violation: Array
    checksum: Array


def price(problem: Problem, rest: Rest, y: Array, probes: Array, heaviest: Array) -> tuple[Rest, Keys, Array]:
    """Give every column its key, and send the light violators across their boxes.

    A column is light if its width times its uncertainty is below `heaviest`. Also returns whether
    A and c are finite, so that checking them costs no pass of its own.
    """
    backend = problem.A.backend
    xp = backend.xp
    rows = xp.concat([never_zero(y)[None, :], probes])

    def visit(
        totals: _Totals, block: Array, c: Array, x: Array, lower: Array, upper: Array
    ) -> tuple[_Totals, tuple[Array, ...]]:
        products = rows @ block
        reduced = c - products[0, :]
        uncertainty = backend.sum_of_sizes(products[1:, :])
        moving, activity, value = wants_to_move(reduced, x, lower, upper), totals.activity, totals.value

        def flip() -> tuple[Array, Array, Array, Array]:
            flips = moving & (uncertainty * xp.astype(upper - lower, xp.float32) < xp.astype(heaviest, xp.float32))
            moved = backend.move_to_bounds(flips, reduced, x, lower, upper)
            change = moved - x
            return moved, moving & ~flips, activity + backend.sparse_product(block, flips, change), value + c @ change

        if upper is not None:
            x, moving, activity, value = backend.improve(heaviest > 0, flip, (x, moving, activity, value))
        # The small terms keep exact ties and zero columns in random order, and not NaN.
        keys = (xp.abs(xp.astype(reduced, xp.float32)) + 1e-30) / (uncertainty + 1e-30)
        if upper is not None and upper.ndim + lower.ndim:
            keys = xp.where(lower < upper, keys, xp.inf)
        violators, violation = backend.count_and_sum(moving, keys)
        totals = _Totals(
            activity,
            value,
            totals.violators + xp.astype(violators, y.dtype),
            totals.violation + xp.astype(violation, y.dtype),
            totals.checksum + xp.sum(reduced),
        )
        keys = backend.negate_where(moving, keys)
        return totals, (keys,) if upper is None else (keys, x)

    zero = backend.full((), 0.0, y)
    first = _Totals(rest.activity, rest.value, zero, zero, zero)
    totals, (keys, *moved) = backend.scan_columns(
        visit, first, problem.A, [problem.c, rest.x, problem.lower, problem.upper], only_products=True
    )
    rest = Rest(moved[0] if moved else rest.x, totals.activity, totals.value)
    return rest, Keys(keys, totals.violators, totals.violation), xp.isfinite(totals.checksum)
