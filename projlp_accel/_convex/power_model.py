"""A model of a separable f, in which f″ is a power of the distance to the nearer bound.

That is exact for a quadratic, an entropy, a logarithm or a power, so tiny weights keep their relative accuracy.
For any other f, a step by the model is still a Newton step.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array, Backend
from .._newton import hessian_product, room_around
from .._problem import Dense, Objective, Problem
from .._working_set import Members, restrict

#: In one step a distance may grow by this factor, or up to the usual first distance.
_MOST_GROWTH = 8.0


class Shape(NamedTuple):
    usual: Array  # Distance of x from its bounds.
    lower_power: Array  # Beside the lower bound.
    upper_power: Array | None


def curvature_of(problem: Problem, x: Array, gradient: Array | None = None) -> Array:
    """f″, for an x that is inside its bounds."""
    assert problem.objective is not None
    xp = problem.A.backend.xp
    if problem.objective.diagonal is not None:
        return problem.objective.diagonal(x)
    if problem.objective.product is not None:
        return problem.objective.product(x, xp.ones_like(x))
    # Differences go away from the nearer bound, since x may all but touch it.
    size = xp.where(x == 0, 1.0, xp.abs(x))
    room = xp.minimum(size, xp.maximum(x - problem.lower, problem.column_high - x))
    room = xp.maximum(room_around(problem, x, size), float(xp.finfo(x.dtype).eps) ** 0.5 * room)
    away = xp.where(x - problem.lower <= problem.column_high - x, room, -room)
    return (
        hessian_product(problem.objective, x, problem.gradient(x) if gradient is None else gradient, room)(away) / away
    )


def _power(problem: Problem, x: Array, bound: Array) -> Array:
    """a such that f′ grows like distanceᵃ beside the bound, with 0 for a logarithm; 1 where f is regular."""
    xp, bound = problem.A.backend.xp, problem.A.backend.xp.where(abs(bound) < float("inf"), bound, x)
    near, nearer = (curvature_of(problem, problem.inside(bound + share * (x - bound))) for share in (2.0**-8, 2.0**-9))
    power = xp.round(64 * xp.log2(near / nearer)) / 64 + 1
    return xp.astype(xp.where(power < 0.75, power, 1.0), xp.float32)  # Which holds it exactly.


def shape_of(problem: Problem, x: Array) -> Shape:
    xp, x = problem.A.backend.xp, problem.inside(x)
    upper_power = None if problem.upper is None else _power(problem, x, problem.upper)
    return Shape(xp.mean(xp.abs(x - problem.nearest_bound(x))), _power(problem, x, problem.lower), upper_power)


def _nearer_side(xp: Any, x: Array, shape: Shape, lower: Array, upper: Array | None) -> tuple[Array, Array]:
    """The bound, and the power beside it."""
    if upper is None:
        return lower, shape.lower_power
    below = x - lower <= upper - x
    return xp.where(below, lower, upper), xp.where(below, shape.lower_power, shape.upper_power)


def project(backend: Backend, x: Array, step: Array, usual: Array, *sides: Array) -> Array:
    """x after a Newton step, bent by the model of f so that f′ changes by what the step intends.

    `sides` are the lower and upper powers, and then the bounds.
    """
    xp, (*powers, lower, upper) = backend.xp, sides
    bound, power = _nearer_side(xp, x, Shape(usual, *powers), lower, upper)
    distance = x - bound
    rate = step / distance

    def bent() -> Array:
        return xp.where(power == 0, rate, xp.log1p(xp.maximum(power * rate, -1.0)) / power)

    entropic = xp.all(power == 0)
    growth = xp.minimum(
        xp.exp(backend.perhaps(~entropic, bent, rate)), xp.maximum(usual / xp.abs(distance), _MOST_GROWTH)
    )
    distance = distance * growth
    moved = bound + xp.where(xp.abs(distance) > 4 * float(xp.finfo(x.dtype).smallest_normal) ** 0.5, distance, 0.0)
    moved = xp.maximum(backend.perhaps(~entropic, lambda: xp.where(power == 1, x + step, moved), moved), lower)
    return moved if upper is None else xp.minimum(xp.where(lower < upper, moved, lower), upper)


def sampled(problem: Problem, x: Array, gradient: Array, curvature: Array, shape: Shape, sample: Members) -> Problem:
    """The model on a weighted sample of the columns, given their parts of the vectors. f needs the whole of x."""
    xp, part = problem.A.backend.xp, restrict(problem, sample.indices)
    bound, power = _nearer_side(xp, x, shape, part.lower, part.upper)

    def slope(z: Array) -> Array:
        logarithm = xp.log((z - bound) / (x - bound))
        bent = (x - bound) * xp.where(power == 0, logarithm, xp.expm1(power * logarithm) / power)
        return sample.weights * (gradient + curvature * xp.where(power == 1, z - x, bent))

    def bend(z: Array) -> Array:
        return sample.weights * curvature * xp.where(power == 1, 1.0, ((z - bound) / (x - bound)) ** (power - 1))

    objective = Objective(xp.sum, slope, bend, None)  # Nothing reads its value.
    return part._replace(A=Dense(part.A.whole() * sample.weights), objective=objective)
