"""The scaled standard form that the Newton iteration sees: B z = b, with z in a box.

After the problem's own columns come logical ones: a slack for each row if the rows are
intervals, and two elastic columns for each row, which can buy any violation of it at a price.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array, Backend
from ..operators._gram import factor_gram
from .problem import Objective, Problem, Units
from .rows import Rows, StoredRows, StreamedRows
from .scaling import Scales, finite_size

FIRST_PENALTY = 30.0


class Region(NamedTuple):
    """A trust region: |(y - centre) @ axes| ≤ 1 in every entry."""

    axes: Array
    centre: Array
    active: Array


class Context(NamedTuple):
    """How the columns at hand stand within a larger problem."""

    activity: Array  # A x over the other columns.
    value: Array  # c·x over the other columns.
    penalty: Array  # The elastic price in natural units: 0 for no elastic columns, 1 for a plain sum.
    rough: Array  # Whether it is enough to learn roughly which columns are basic.
    region: Region | None  # If active, it bounds y in place of the penalty.


class Model(NamedTuple):
    """Arrays with two axes hold the lower side of the box and, if there is one, the upper."""

    backend: Backend
    eps: float
    rows: Rows
    b: Array
    cost: Array
    objective: Objective | None
    temperature: Array | None
    sign: Array  # +1 for the lower side, -1 for the upper.
    bound: Array  # Zero where there is none.
    bounded: Array  # Whether the side is finite and the column can move.
    present: Array  # The same as 1.0 or 0.0, and its complement.
    absent: Array
    has_huge_bound: Array
    sides: Array  # How many there are, or 1 if none.
    width: Array
    corner: Array  # The point of the box that is nearest to zero.
    movable: Array  # 1.0 or 0.0, as is `ordinary`.
    ordinary: Array  # Movable and not elastic.
    sweep_factor: Array  # Orthonormalises the rows over the ordinary columns.
    column_scale: Array
    units: Units
    rhs_sizes: Array
    other_terms: Array
    other_value: Array
    rough: Array
    y_is_free: Array  # No elastic price bounds y, or one that had to be raised.

    @property
    def xp(self) -> Any:
        return self.backend.xp

    def total(self, sides: Array) -> Array:
        return sides[0, :] if sides.shape[0] == 1 else sides[0, :] + sides[1, :]

    def net(self, sides: Array) -> Array:
        return sides[0, :] if sides.shape[0] == 1 else sides[0, :] - sides[1, :]

    def spread(self, vector: Array) -> Array:
        """How the distance to each side changes when z changes by `vector`."""
        return vector[None, :] if self.sign.shape[0] == 1 else self.sign * vector

    def dot(self, left: Array, right: Array) -> Array:
        return self.backend.inner(left, right)

    def unscale(self, z: Array) -> Array:
        return self.rows.detach(z)[0] * self.column_scale

    def scale(self, x: Array) -> Array:
        return self.rows.append(x / self.column_scale, self.rows.detach(self.corner)[1], 0.0)


def _scaled_objective(objective: Objective, problem: Problem, rows: Rows, scale: Array, tail: Array) -> Objective:
    def point(z: Array) -> Array:
        return problem.clip(rows.detach(z)[0] * scale)  # Rounding must not leave f's domain.

    def covector(vector: Array) -> Array:
        return rows.append(vector * scale, tail, 0.0)

    diagonal, product = objective.diagonal, objective.product
    return Objective(
        lambda z: objective.value(point(z)),
        lambda z: covector(objective.gradient(point(z))),
        None if diagonal is None else lambda z: covector(diagonal(point(z)) * scale),
        None if product is None else lambda z, d: covector(product(point(z), rows.detach(d)[0] * scale)),
    )


def standalone(problem: Problem, elastic: Array) -> Context:
    """The context of a problem that is no part of a larger one."""
    backend, like = problem.A.backend, problem.low
    zeros, zero = backend.xp.zeros_like(like), backend.full((), 0.0, like)
    return Context(zeros, zero, backend.xp.astype(elastic, like.dtype), backend.flag(False, like), None)


def build_model(problem: Problem, context: Context, scales: Scales, kind: type[Rows] | None = None) -> Model:
    backend, like = problem.A.backend, problem.low
    xp, m, eps = backend.xp, problem.A.shape[0], float(backend.xp.finfo(like.dtype).eps)
    (units, scale), row_scale = scales, scales.units.row_scale

    identity, zeros = backend.eye(m, like), backend.full(m, 0.0, like)
    others = context.activity
    low, high = (problem.low - others) * row_scale, (problem.row_high - others) * row_scale
    # Each group of logical columns: matrix, lower and upper bounds, whether on, whether ordinary.
    groups = [] if problem.high is None else [(-identity, low, high, zeros + 1, zeros + 1)]
    on = zeros + xp.astype(context.penalty > 0, like.dtype)
    elastic, region = identity, context.region
    if region is not None:
        axes = region.axes * row_scale[:, None]
        radii = 1 / xp.sum(xp.abs(axes), axis=0)
        elastic = xp.where(region.active, axes * radii, identity)
    groups += [(side * elastic, zeros, zeros + xp.inf, on, zeros) for side in (1, -1)]
    logical, tail_lower, tail_upper, tail_on, tail_ordinary = (xp.concat(g, axis=-1) for g in zip(*groups, strict=True))

    rows = (kind or (StoredRows if problem.A.is_small else StreamedRows))(problem.A, row_scale, scale, logical)
    ones = xp.ones_like(scale)
    lower = rows.append(problem.lower / scale, tail_lower, 0.0)
    upper = rows.append(ones * xp.inf if problem.upper is None else problem.upper / scale, tail_upper, 0.0)
    movable = rows.append(ones, tail_on, 0.0) * xp.astype(lower < upper, like.dtype)
    ordinary = rows.append(ones, tail_ordinary, 0.0) * movable
    sides = xp.stack([lower] if problem.upper is None and problem.high is None else [lower, upper])
    bounded = xp.isfinite(sides) & (movable > 0)
    present = xp.astype(bounded, like.dtype)

    ridge = zeros + eps * (1 + xp.sum(ordinary))
    factor = factor_gram(lambda whitener: rows.gram(ordinary, whitener), ridge)
    # The elastic price bounds |y_i|. A row that is nearly a mix of the others needs a wider bound.
    reach = xp.minimum(xp.sqrt((1 + xp.sum(ordinary)) * xp.sum(factor * factor, axis=0)), 1e4 * m)
    price = context.penalty * units.cost_typical * xp.where(context.penalty > 1, reach, 1.0)
    offset = zeros
    if region is not None:
        price, offset = backend.select(region.active, (radii, (region.centre / row_scale) @ elastic), (price, zeros))
    tail_cost = xp.concat([xp.zeros_like(tail_on[: -2 * m]), price + offset, price - offset])

    objective = problem.objective
    return Model(
        backend=backend,
        eps=eps,
        rows=rows,
        b=low if problem.high is None else zeros,
        cost=rows.append(problem.c * scale, tail_cost, 0.0),
        objective=None if objective is None else _scaled_objective(objective, problem, rows, scale, 0 * tail_on),
        temperature=problem.temperature,
        sign=backend.constant([[1.0], [-1.0]][: sides.shape[0]], like),
        bound=xp.where(bounded, sides, 0.0),
        bounded=bounded,
        present=present,
        absent=1 - present,
        sides=xp.maximum(xp.sum(present), 1.0),
        has_huge_bound=xp.any(xp.where(bounded, xp.abs(sides), 0.0) > 10 * units.rhs_small),
        width=upper - lower,
        corner=xp.minimum(xp.maximum(lower, 0.0), upper),
        movable=movable,
        ordinary=ordinary,
        sweep_factor=factor,
        column_scale=scale,
        units=units,
        rhs_sizes=finite_size(xp.minimum(xp.maximum(problem.low, 0.0), problem.row_high)) * row_scale,
        other_terms=xp.abs(others) * row_scale,
        other_value=context.value,
        rough=context.rough,
        y_is_free=(context.penalty == 0) | (context.penalty > FIRST_PENALTY),
    )
