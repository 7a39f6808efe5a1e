"""The optimality conditions at a solution, and the linear solve that differentiates them.

The unknowns are x, the row activities r, and y. Entries of x and r that sit at a bound follow that
bound, and the rest keep the conditions at zero. The system is again diagonal plus rank m.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array
from ..operators._gram import factor_gram, solve_gram
from .curvature import conjugate_gradients, probe_curvature
from .problem import Objective, Outcome, Problem
from .rows import Rows, StoredRows, StreamedRows


class Unknowns(NamedTuple):
    x: Array
    activity: Array
    y: Array


class Face(NamedTuple):
    """Which entries are free to move, and for the others whether the upper bound holds them."""

    free: Array
    at_upper: Array


class ActiveSet(NamedTuple):
    columns: Face
    rows: Face
    column_norms: Array


def _face(problem: Problem, value: Array, force: Array, lower: Array, upper: Array, compliance: Array) -> Face:
    """An entry is held if its multiplier would move it further than it is from its bound."""
    xp = problem.A.backend.xp
    below, above, fixed = value - lower, upper - value, lower == upper
    free = (
        ~fixed if problem.temperature is not None else ~fixed & (xp.minimum(below, above) > compliance * xp.abs(force))
    )
    return Face(xp.broadcast_to(free, value.shape), xp.where(fixed, force < 0, above < below))


def _upper(problem: Problem) -> Array:
    return problem.A.backend.xp.inf if problem.upper is None else problem.upper


def _gradient(problem: Problem, x: Array) -> Array:
    return problem.c if problem.objective is None else problem.objective.gradient(x)


def _room(problem: Problem, x: Array, size: Array) -> Array:
    xp = problem.A.backend.xp
    room = xp.minimum(xp.minimum(x - problem.lower, _upper(problem) - x), xp.abs(x) + size)
    return xp.where(room > 0, room, size)


def active_set(problem: Problem, outcome: Outcome) -> ActiveSet:
    xp, x, y, scale = problem.A.backend.xp, outcome.x, outcome.y, outcome.units.row_scale
    norms = problem.A.map_columns(lambda block: scale @ abs(block))
    norms, gradient = xp.where(norms > 0, norms, 1.0), _gradient(problem, x)
    compliance = outcome.balance / (norms * norms)
    if problem.objective is not None:
        room = _room(problem, x, outcome.units.rhs_typical / norms)
        curvature = probe_curvature(problem.objective, x, gradient, room, problem.width > 0)
        compliance = 1 / (1 / compliance + xp.where(curvature.coupled, 0.0, curvature.diagonal))
    columns = _face(problem, x, gradient - problem.A.price(y), problem.lower, _upper(problem), compliance)
    rows = _face(problem, problem.A.times(x), y, problem.low, problem.row_high, outcome.balance / (scale * scale))
    return ActiveSet(columns, rows, norms)


def on_faces(problem: Problem, active: ActiveSet, unknowns: Unknowns) -> Unknowns:
    """The unknowns, with each held entry made a function of its bound. No value changes."""
    backend, xp = problem.A.backend, problem.A.backend.xp

    def follow(face: Face, value: Array, lower: Array, upper: Array) -> Array:
        bound = xp.where(face.at_upper, upper, lower)
        return backend.with_value(xp.where(face.free | ~xp.isfinite(bound), value, bound), value)

    x = follow(active.columns, unknowns.x, problem.lower, _upper(problem))
    return Unknowns(x, follow(active.rows, unknowns.activity, problem.low, problem.row_high), unknowns.y)


def _repulsion(problem: Problem, face: Face, value: Array, lower: Array, upper: Array) -> Array | float:
    if problem.temperature is None:
        return 0.0
    xp, total = problem.A.backend.xp, 0.0
    for bound in (lower, upper):
        present = face.free & xp.isfinite(bound)
        total = total + xp.where(present, problem.temperature / xp.where(present, value - bound, 1.0), 0.0)
    return total


def conditions(problem: Problem, active: ActiveSet, unknowns: Unknowns) -> Unknowns:
    """The gradient of the Lagrangian in the free unknowns. It is zero at a solution."""
    xp, (x, activity, y) = problem.A.backend.xp, on_faces(problem, active, unknowns)
    columns = (
        _gradient(problem, x)
        - problem.A.price(y)
        - _repulsion(problem, active.columns, x, problem.lower, _upper(problem))
    )
    rows = y - _repulsion(problem, active.rows, activity, problem.low, problem.row_high)
    return Unknowns(
        xp.where(active.columns.free, columns, 0.0),
        xp.where(active.rows.free, rows, 0.0),
        activity - problem.A.times(x),
    )


def objective_value(problem: Problem, x: Array) -> Array:
    return problem.c @ x if problem.objective is None else problem.objective.value(x)


def lagrangian(problem: Problem, active: ActiveSet, unknowns: Unknowns) -> Array:
    """At fixed unknowns its derivative in the data is that of the optimal value: no solve."""
    x, activity, y = on_faces(problem, active, unknowns)
    return objective_value(problem, x) + y @ (activity - problem.A.times(x))


def _pseudo_inverse_factor(rows: Rows, weights: Array, like: Array, xp: Array) -> Array:
    """F with Fᵀ F the pseudo-inverse of B W Bᵀ. At a degenerate vertex that matrix is singular."""
    first = rows.gram(weights, None)
    size = xp.linalg.diagonal(first)
    ridge = float(xp.finfo(like.dtype).eps ** 1.1) * xp.where(size > 0, size, 1.0)
    whitener = factor_gram(lambda t: first if t is None else rows.gram(weights, t), ridge)
    # Whitening leaves eigenvalues near 1 where there is rank, and near 0 where there is none.
    values, axes = xp.linalg.eigh(rows.gram(weights, whitener))
    ranked = values > 1e-2
    factor = (axes.T * xp.where(ranked, values**-0.5, 0.0)[:, None]) @ whitener
    # The whitener magnifies rounding outside the range, so project onto the range first.
    span = factor @ first
    span = span / xp.where(ranked, xp.linalg.vector_norm(span, axis=1), 1.0)[:, None]
    overlap, basis = xp.linalg.eigh(span.T @ span)
    basis = basis * xp.astype(xp.all(ranked) | (overlap > float(xp.finfo(like.dtype).eps ** 0.75)), like.dtype)
    return factor @ basis @ basis.T


def solve_linearised(
    problem: Problem,
    outcome: Outcome,
    active: ActiveSet,
    jacobian: Callable[[Unknowns], Unknowns],
    right_side: Unknowns,
) -> Unknowns:
    """Solve `jacobian(change) = right_side`; by least squares of least norm where it is singular."""
    backend, y, scale, norms = problem.A.backend, outcome.y, outcome.units.row_scale, active.column_norms
    xp, eps = backend.xp, float(backend.xp.finfo(y.dtype).eps)
    rows: Rows = (StoredRows if problem.A.is_small else StreamedRows)(
        problem.A, scale, 1 / norms, -backend.eye(y.shape[0], y)
    )
    free = rows.append(xp.astype(active.columns.free, y.dtype), xp.astype(active.rows.free, y.dtype), 0.0)

    def unscaled(dz: Array, dy: Array) -> Unknowns:
        head, tail = rows.detach(dz)
        return Unknowns(head / norms, tail / scale, dy * scale)

    def scaled(residual: Unknowns) -> tuple[Array, Array]:
        return rows.append(residual.x / norms, residual.activity / scale, 0.0) * free, -residual.y * scale

    force, missing = scaled(right_side)
    if problem.is_linear:  # With no curvature, the rows alone move x and the costs alone move y.
        factor = _pseudo_inverse_factor(rows, free, y, xp)
        return unscaled(free * rows.price(solve_gram(factor, missing)), -solve_gram(factor, rows.times(force)))

    def hessian(dz: Array) -> Array:
        return scaled(jacobian(unscaled(dz * free, xp.zeros_like(y))))[0]

    room = rows.append(_room(problem, outcome.x, outcome.units.rhs_typical / norms) * norms, xp.ones_like(y), 1.0)
    curvature = probe_curvature(
        Objective(hessian, hessian, None, lambda _, dz: hessian(dz)), room, 0 * room, room, free > 0
    )
    # Free columns with no curvature get a little, and refinement takes it out again.
    softening = xp.where(curvature.coupled | (curvature.diagonal == 0), eps**0.5 / outcome.balance, 0.0)
    weights = xp.where(free > 0, 1 / (curvature.diagonal + softening), 0.0)
    factor = _pseudo_inverse_factor(rows, weights, y, xp)

    def project(force: Array, missing: Array | float) -> tuple[Array, Array, Array]:
        dy = solve_gram(factor, missing - rows.times(weights * force))
        priced = rows.price(dy) * free
        return weights * (force + priced), dy, priced

    def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
        dz, dy = state
        left, lacking = force - hessian(dz) + rows.price(dy) * free, missing - rows.times(dz)

        def couple() -> tuple[Array, Array]:
            onto_rows = project(0 * left, lacking)[0]
            start = onto_rows, xp.zeros_like(y), left - hessian(onto_rows) - softening * onto_rows
            return conjugate_gradients(hessian, softening, lambda residual: project(residual, 0.0), start, eps**0.4)[:2]

        more_z, more_y = backend.perhaps(curvature.coupled, couple, project(left, lacking)[:2])
        return dz + more_z, dy + more_y

    return unscaled(*backend.iterate(3, refine, (0 * force, xp.zeros_like(y))))
