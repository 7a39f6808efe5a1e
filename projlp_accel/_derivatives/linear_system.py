"""The one linear system behind every derivative. Like a Newton step's, it is diagonal plus rank m, and symmetric."""

from __future__ import annotations

from .._backend import Array
from .._newton import Extended, conjugate_gradients, hessian_product, probe_curvature, room_around, units_of
from .._problem import Problem
from ..operators._metric import exact_metric, multipliers
from .conditions import ActiveSet, Unknowns


def _barrier_curvature(problem: Problem, value: Array, lower: Array, upper: Array) -> Array:
    if problem.temperature is None:
        return problem.A.backend.xp.zeros_like(value)
    return problem.temperature * ((value - lower) ** -2 + (upper - value) ** -2)


def solve_linearised(problem: Problem, point: Unknowns, active: ActiveSet, right_side: Unknowns) -> Unknowns:
    """The change in the unknowns that changes `conditions` by `right_side`; by least squares where it is singular."""
    backend, xp, (x, activity, y), ranged = problem.A.backend, problem.A.backend.xp, point, problem.high is not None
    rows, zeros, eps = Extended(problem.A.compact(), ranged, None), xp.zeros_like(y), float(xp.finfo(y.dtype).eps)

    def joined(columns: Array, slacks: Array) -> Array:
        columns, slacks = xp.where(active.columns.free, columns, 0.0), xp.where(active.rows.free, slacks, 0.0)
        return rows.append(columns, *[slacks] * ranged, zeros, zeros)

    def parted(dz: Array, dy: Array) -> Unknowns:
        head, tails = rows.detach(dz)
        return Unknowns(head, tails[0, :], dy)

    # Units choose among the least-squares solutions, and have no other say.
    sizes = rows.gram(joined(xp.ones_like(x), zeros), None)[1]
    scale = xp.where(sizes > 0, sizes**-0.5, 1.0)
    unit = units_of(xp, rows.A.column_sizes(scale))
    squares, force, missing = joined(unit * unit, scale**-2), joined(right_side.x, right_side.activity), -right_side.y
    if problem.is_linear:  # With no curvature, the rows alone move x and the costs alone move y.
        metric = exact_metric(rows, squares)
        dy = -multipliers(metric, rows.times(squares * force))
        return parted(squares * rows.price(multipliers(metric, missing)), dy)

    barrier = joined(
        _barrier_curvature(problem, x, problem.lower, problem.column_high),
        _barrier_curvature(problem, activity, problem.low, problem.row_high),
    )
    diagonal, coupled, free = barrier, None, squares > 0
    if problem.objective is not None:
        inside, gradient = problem.inside(x), problem.gradient(x)
        room = room_around(problem, inside, xp.abs(x) + xp.max(xp.abs(x) / unit) * unit + eps)
        probed = probe_curvature(problem.objective, inside, gradient, room, active.columns.free)
        product = hessian_product(problem.objective, inside, gradient, room)
        diagonal, coupled = barrier + joined(probed.diagonal, zeros), probed.coupled

    def hessian(dz: Array) -> Array:
        return barrier * dz if coupled is None else barrier * dz + joined(product(rows.detach(dz)[0]), zeros)

    # Free entries with no curvature get a little, and refinement takes it out again.
    least = xp.min(xp.where(diagonal > 0, diagonal * squares, xp.inf))
    softening = xp.where(free, eps**0.5 * xp.where(least < xp.inf, least, 1.0) / squares, 0.0)
    softening = xp.where(diagonal == 0 if coupled is None else coupled | (diagonal == 0), softening, 0.0)
    metric = exact_metric(rows, xp.where(free, 1 / (diagonal + softening), 0.0))

    def project(force: Array, missing: Array | float) -> tuple[Array, Array, Array]:
        dy = multipliers(metric, missing - rows.times(metric.weights * force))
        priced = xp.where(free, rows.price(dy), 0.0)
        return metric.weights * (force + priced), dy, priced

    def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
        dz, dy = state
        left, lacking = force - hessian(dz) + xp.where(free, rows.price(dy), 0.0), missing - rows.times(dz)

        def couple() -> tuple[Array, Array]:
            onto = project(0 * left, lacking)[0]
            start = onto, zeros, left - hessian(onto) - softening * onto
            return conjugate_gradients(hessian, softening, lambda residual: project(residual, 0.0), start, eps**0.4)[:2]

        plain = project(left, lacking)[:2]
        more_z, more_y = plain if coupled is None else backend.perhaps(coupled, couple, plain)
        return dz + more_z, dy + more_y

    return parted(*backend.iterate(3, refine, (xp.zeros_like(force), zeros)))
