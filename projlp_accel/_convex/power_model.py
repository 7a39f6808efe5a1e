"""A model of a separable f, in which f″ is a power of the distance to the nearer bound.

That is exact for a quadratic, an entropy, a logarithm or a power, so tiny weights keep their relative accuracy.
For any other f, a step by the model is still a Newton step.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._newton import hessian_product, room_around
from .._problem import Dense, Objective, Problem
from .._working_set import Members, restrict

#: In one step a distance may grow by this factor, or up to the usual first distance.
_MOST_GROWTH = 8.0


class Shape(NamedTuple):
    powers: tuple[Array, Array | None]  # Beside the lower and the upper bound.
    usual: Array  # Distance of x from its bounds.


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
    powers = _power(problem, x, problem.lower), None if problem.upper is None else _power(problem, x, problem.upper)
    return Shape(powers, xp.mean(xp.abs(x - problem.nearest_bound(x))))


def project(
    problem: Problem, x: Array, step: Array, powers: tuple[Array, Array], bounds: tuple[Array, Array], usual: Array
) -> Array:
    """x after a Newton step, bent by the model of f so that f′ changes by what the step intends."""
    backend, xp, (lower, upper), (power, upper_power) = problem.A.backend, problem.A.backend.xp, bounds, powers
    bound = lower
    if upper is not None:
        below = x - lower <= upper - x
        bound, power = xp.where(below, lower, upper), xp.where(below, power, upper_power)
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
    """The model around x on a weighted sample of the columns. f itself cannot be asked about a part of x."""
    backend, xp, part = problem.A.backend, problem.A.backend.xp, restrict(problem, sample.indices)
    x, gradient, curvature, power, upper_power = (
        backend.take(vector, sample.indices) for vector in (x, gradient, curvature, *shape.powers)
    )
    bound = part.nearest_bound(x)
    power = power if upper_power is None else xp.where(bound == part.lower, power, upper_power)

    def slope(z: Array) -> Array:
        logarithm = xp.log((z - bound) / (x - bound))
        bent = (x - bound) * xp.where(power == 0, logarithm, xp.expm1(power * logarithm) / power)
        return sample.weights * (gradient + curvature * xp.where(power == 1, z - x, bent))

    def bend(z: Array) -> Array:
        return sample.weights * curvature * xp.where(power == 1, 1.0, ((z - bound) / (x - bound)) ** (power - 1))

    objective = Objective(xp.sum, slope, bend, None)  # Nothing reads its value.
    return part._replace(A=Dense(part.A.whole() * sample.weights), objective=objective)
