"""Orthogonalise equations that are nearly parallel, as raw power moments are.

Every Newton step orthonormalises the rows in its own metric, but it has no digits to spare for rows
that were ill conditioned to begin with. Other rows are left alone, since mixing blurs their scales.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array, Dense
from ..operators._gram import factor_columns
from .model import Context
from .problem import Problem, Start
from .scaling import Scales, measure_scales

_LEAST_GAIN = 300.0  # Rows are mixed if what one adds to the others is this many times shorter than its terms.


class Conditioned(NamedTuple):
    """An equivalent problem. Its multipliers y are `y @ mixing` in the original."""

    problem: Problem
    context: Context
    start: Start | None
    scales: Scales
    mixing: Array


def _orthogonaliser(problem: Problem, block: Array, scales: Scales) -> tuple[Array, Array, Array]:
    """A mixing that keeps the length of each row, which of its rows to use, and whether any is needed."""
    xp, row_scale = problem.A.backend.xp, scales.units.row_scale
    weights = row_scale if problem.high is None else xp.where(problem.low == problem.high, row_scale, 0.0)
    rows = block * weights[:, None] * scales.columns
    squares = xp.sum(rows * rows, axis=1)
    factor = factor_columns(rows, xp.astype(squares == 0, rows.dtype))
    gain = xp.sqrt((factor * factor) @ squares)
    # Beyond this gain a row adds nothing but rounding: it is dependent, and stays as it is.
    usable = (gain > 0) & (gain < float(0.3 * xp.finfo(rows.dtype).eps ** -0.575))
    return (xp.sqrt(squares) / row_scale)[:, None] * factor * weights, usable, xp.any(usable & (gain > _LEAST_GAIN))


def condition(problem: Problem, context: Context, start: Start | None, scales: Scales) -> Conditioned:
    """For a matrix that is small enough to copy."""
    backend, (m, n), region = problem.A.backend, problem.A.shape, context.region
    xp, block, identity = backend.xp, problem.A.dense().block(0, n), backend.eye(m, problem.low)
    factor, usable, needed = _orthogonaliser(problem, block, scales)

    def holding(columns: Array, low: Array, high: Array | None) -> Problem:
        return problem._replace(A=Dense(columns), low=low, high=high)

    def mix() -> tuple[Array, ...]:
        mixing = xp.where(usable[:, None], factor, identity)

        def mix_end(end: Array) -> Array:
            return xp.where(usable, mixing @ xp.where(xp.isfinite(end), end, 0.0), end)

        def convert(y: Array) -> Array:
            return backend.solve(mixing.T, y)

        data = mixing @ block, mix_end(problem.low), None if problem.high is None else mix_end(problem.high)
        moved = None if region is None else region._replace(axes=mixing @ region.axes, centre=convert(region.centre))
        return (
            data,
            context._replace(activity=mixing @ context.activity, region=moved),
            start if start is None or start.y is None else start._replace(y=convert(start.y)),
            # Fresh scales save steps, but fewer than would repay compiling them.
            scales if backend.compiles else measure_scales(holding(*data)),
            mixing,
        )

    unmixed: tuple[Array, ...] = (block, problem.low, problem.high), context, start, scales, identity
    data, *rest = backend.improve(needed, mix, unmixed)
    return Conditioned(holding(*data), *rest)
