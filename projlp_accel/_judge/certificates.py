"""Proofs of infeasibility and unboundedness.

A certificate is accepted only if it is exact for a matrix whose every entry is within a relative
eps^¾ of the caller's (2e-12 in float64), and wins by more than the rounding of its own sums.
"""

from __future__ import annotations

from typing import Any

from .._backend import Array
from .._problem import Problem

_MARGIN = 64  # Rounding errors of its terms by which a proof must win.


def proves_infeasible(problem: Problem, v: Array) -> Array:
    """Whether v·b is above v·A·x for every x within the bounds."""
    backend, xp = problem.A.backend, problem.A.backend.xp
    eps = float(xp.finfo(v.dtype).eps)

    def add(sums: tuple[Array, Array], _: Any, block: Array, lower: Array, upper: Array) -> tuple[Any, tuple[()]]:
        gain, terms, upper = v @ block, xp.abs(v) @ abs(block), xp.inf if upper is None else upper
        # A gain that a change in the last digits would remove counts as none.
        best = xp.where(xp.abs(gain) > eps**0.75 * terms, xp.where(gain > 0, upper, lower), 0.0)
        best = xp.minimum(xp.maximum(best, lower), upper)
        return (sums[0] + gain @ best, sums[1] + terms @ xp.abs(best)), ()

    zero = backend.full((), 0.0, v)
    (most, terms), _ = problem.A.scan(add, (zero, zero), problem.lower, problem.upper)
    ends = xp.where(v > 0, problem.low, xp.where(v < 0, problem.row_high, 0.0))
    return v @ ends - most > _MARGIN * eps * (terms + xp.abs(v) @ xp.abs(ends))


def proves_unbounded(problem: Problem, ray: Array) -> Array:
    """Whether every constraint allows the direction, and it lowers c·x. A feasible point is needed too."""
    backend, xp = problem.A.backend, problem.A.backend.xp
    slack = float(xp.finfo(ray.dtype).eps) ** 0.75

    def add(sums: tuple[Array, Array], _: Any, block: Array, part: Array) -> tuple[Any, tuple[()]]:
        block, part = backend.focus(part != 0, block, part)
        return (sums[0] + block @ part, sums[1] + abs(block) @ xp.abs(part)), ()

    zeros = xp.zeros_like(problem.low)
    (change, terms), _ = problem.A.scan(add, (zeros, zeros), ray)
    rows = xp.isinf(xp.where(change > 0, problem.row_high, problem.low)) | (xp.abs(change) <= slack * terms)
    columns = xp.isinf(xp.where(ray > 0, problem.column_high, problem.lower)) | (ray == 0)
    return xp.all(rows) & xp.all(columns) & (problem.c @ ray < -100 * slack * (xp.abs(problem.c) @ xp.abs(ray)))
