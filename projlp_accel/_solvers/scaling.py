"""Row and column scales that do not depend on the units in which the problem was written."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array, backend_of
from ..operators._gram import solve_gram
from .problem import Problem, Units

_BORDER_WEIGHT = 1e-3  # b and c only settle the scales that A leaves open.
_BALANCING_PASSES = 2


class Scales(NamedTuple):
    units: Units
    columns: Array


def finite_size(values: Array) -> Array:
    xp = backend_of(values).xp
    return xp.where(xp.isfinite(values), xp.abs(values), 0.0)


def geometric_mean(sizes: Array, default: Array | float = 1.0) -> Array:
    """Of the positive entries."""
    xp = backend_of(sizes).xp
    positive = sizes > 0
    count = xp.sum(xp.astype(positive, sizes.dtype))
    return xp.where(count > 0, xp.exp(xp.sum(xp.log(xp.where(positive, sizes, 1.0))) / count), default)


def _logarithmic_scale(problem: Problem) -> tuple[Array, Array]:
    """The row scales that, with the best column scales, minimise Σ log²|a_ij| (Curtis and Reid).

    Eliminating the columns leaves an m × m system. Solving it exactly is what makes the result
    independent of units; iterative equilibration has many fixed points. Also counts nonzeros.
    """
    A, backend = problem.A.dense(), problem.A.backend
    xp, m, like = backend.xp, A.shape[0], problem.low

    def accumulate(totals: tuple[Array, ...], block: Array, c: Array) -> tuple[tuple[Array, ...], tuple[()]]:
        sizes = xp.abs(xp.concat([block, c[None, :]]))
        pattern = xp.astype(sizes > 0, like.dtype)
        logs = xp.log(sizes + (1 - pattern))
        share = 1 / xp.maximum(weight @ pattern, _BORDER_WEIGHT)
        excess = xp.sum(logs, axis=1) - pattern @ ((weight @ logs) * share)
        parts = (pattern * share) @ pattern.T, xp.sum(pattern, axis=1), excess
        return tuple(total + part for total, part in zip(totals, parts, strict=True)), ()

    weight = xp.concat([backend.full(m, 1.0, like), backend.full(1, _BORDER_WEIGHT, like)])
    zeros = backend.full(m + 1, 0.0, like)
    totals = backend.full((m + 1, m + 1), 0.0, like), zeros, zeros
    (shared, counts, excess), _ = backend.scan_columns(accumulate, totals, A, [problem.c])

    rhs = xp.concat([xp.maximum(finite_size(problem.low), finite_size(problem.row_high)), zeros[:1]])
    anchor = xp.astype(rhs > 0, like.dtype) * (_BORDER_WEIGHT * (counts + 1))
    ridge = float(xp.finfo(like.dtype).eps ** 0.6) * (counts + 1) * weight
    system = backend.eye(m + 1, like) * (weight * counts + anchor + ridge) - shared * weight * weight[:, None]
    scale = xp.linalg.diagonal(system) ** -0.5
    factor = backend.inverse_cholesky(system * scale * scale[:, None]) * scale
    logs = solve_gram(factor, -weight * excess - anchor * xp.log(xp.where(rhs > 0, rhs, 1.0)))
    return xp.where(xp.isfinite(logs), xp.exp(logs), 1.0)[:m], counts[:m]


def equilibrate(problem: Problem) -> tuple[Array, Array]:
    """Return the row scales, and the 1-norm of each column once the rows are scaled."""
    A, backend = problem.A.dense(), problem.A.backend
    xp = backend.xp
    row_scale, counts = _logarithmic_scale(problem)

    def balance(row_scale: Array) -> Array:
        def add_row_sums(total: Array, block: Array) -> tuple[Array, tuple[()]]:
            sizes = xp.abs(block)
            norms, nonzeros = row_scale @ sizes, xp.ones_like(row_scale) @ xp.astype(sizes > 0, total.dtype)
            return total + sizes @ (nonzeros / xp.where(norms > 0, norms, 1.0)), ()

        sums, _ = backend.scan_columns(add_row_sums, xp.zeros_like(counts), A)
        return xp.where(sums > 0, counts / sums, row_scale)

    # Logarithms give a rounded zero such as 1e-17 too much say. Balancing the means undoes that.
    row_scale = backend.iterate(_BALANCING_PASSES, balance, row_scale)
    return row_scale, A.map_columns(lambda block: row_scale @ xp.abs(block))


def _extent(sizes: Array, default: Array | float) -> tuple[Array, Array, Array]:
    """A small, a typical and the largest size. The small one ignores rounded zeros."""
    xp = backend_of(sizes).xp
    typical = geometric_mean(sizes, default)
    smallest = xp.min(xp.where(sizes > 0, sizes, typical))
    share = 1e-4 if xp.finfo(sizes.dtype).bits == 64 else 1e-2
    return xp.maximum(smallest, share * typical), typical, xp.maximum(xp.max(sizes), typical)


def _measure_units(problem: Problem, row_scale: Array, column_norms: Array) -> Units:
    xp = problem.A.backend.xp
    nearest_bound = xp.inf
    for bound in (problem.lower, problem.upper):
        if bound is not None:
            sizes = finite_size(bound) * column_norms
            nearest_bound = xp.minimum(xp.min(xp.where(sizes > 0, sizes, xp.inf)), nearest_bound)
    rhs = xp.concat([finite_size(problem.low) * row_scale, finite_size(problem.row_high) * row_scale])
    return Units(
        row_scale,
        *_extent(rhs, xp.where(xp.isfinite(nearest_bound), nearest_bound, 1.0)),  # b = 0 sets no scale.
        *_extent(xp.where(column_norms > 0, xp.abs(problem.c) / column_norms, 0.0), 1.0),
    )


def measure_scales(problem: Problem) -> Scales:
    xp, (row_scale, norms) = problem.A.backend.xp, equilibrate(problem)
    units = _measure_units(problem, row_scale, norms)
    # A column that touches no row takes its scale from its cost.
    costs = xp.where(problem.c != 0, xp.abs(problem.c) / units.cost_typical, 1.0)
    return Scales(units, 1 / xp.where(norms > 0, norms, costs))
