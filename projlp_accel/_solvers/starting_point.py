"""Where the Newton iteration starts: one sweep, then one smoothed projection."""

from __future__ import annotations

from .._backend import Array
from ..operators._gram import solve_gram
from ..operators._smoothings import sqrt_pair
from .model import Model
from .point import Metric, Point, settle
from .problem import Start
from .scaling import geometric_mean

_MARGIN = 3.0  # Starting too far inside costs a step; starting too near the boundary costs many.


def _root_mean_square(model: Model, vector: Array) -> Array:
    xp = model.xp
    return xp.sqrt((vector * vector) @ model.ordinary / xp.maximum(xp.sum(model.ordinary), 1.0))


def _typical(model: Model, vector: Array, default: Array | float) -> Array:
    return geometric_mean(model.xp.abs(vector) * model.ordinary, default)


def _sweep(model: Model, z: Array) -> Array:
    """The move that projects z onto all the hyperplanes: one sweep over orthonormal rows."""
    return model.ordinary * model.rows.price(solve_gram(model.sweep_factor, model.b - model.rows.times(z)))


def fitted_multipliers(model: Model, gradient: Array) -> Array:
    """The y with the least sum of squared reduced costs."""
    return solve_gram(model.sweep_factor, model.rows.times(model.ordinary * gradient))


def _violation(model: Model, z: Array, reduced: Array, local: Array) -> Array:
    """The reduced costs, in so far as z is free to follow them."""
    xp = model.xp
    distance = xp.where(model.bounded, model.spread(z) - model.sign * model.bound, xp.inf)
    freedom = xp.minimum(xp.maximum(distance / local, 0.0), 1.0)
    violation = model.total(xp.maximum(model.spread(reduced), 0.0) * freedom)
    return violation if distance.shape[0] == 2 else violation + xp.maximum(-reduced, 0.0)


def starting_point(model: Model, start: Start | None, warm: Array, gathered: bool) -> tuple[Point, Metric]:
    """distance = φ(z - bound - σ s), so that every product of distance and multiplier is μ.

    If `warm`, μ matches the error of `start`. In a working set only its y is to be trusted:
    x is about to spread over new columns.
    """
    xp, rows, units = model.xp, model.rows, model.units
    move = _sweep(model, model.corner)
    length = _root_mean_square(model, move)
    # Where the corner is feasible already, the sweep says nothing about the scale.
    length = xp.where(length * xp.sum(model.ordinary) > 1e-3 * units.rhs_typical, length, units.rhs_typical)
    z, reach = model.corner + move, length
    y_trust, z_trust = (0.1, 1.0) if gathered else (0.01, 0.01)
    if start is not None:
        guess = xp.where(model.movable > 0, model.scale(start.x), model.corner)
        move = _sweep(model, guess)
        z = guess + move
        if start.y is not None:
            reach = xp.where(warm, xp.maximum(z_trust * length, _root_mean_square(model, move)), length)
    reach = _MARGIN * reach
    local = xp.where(model.movable > 0, xp.minimum(model.width, reach), reach)

    gradient = model.cost
    if model.objective is not None:
        inside = sqrt_pair(model.spread(z) - model.sign * model.bound, (0.1 * local) ** 2)[0]
        z, distance = settle(model, z, inside)
        gradient = xp.where(model.movable > 0, model.objective.gradient(z), 0.0)
    y = fitted_multipliers(model, gradient)
    reduced, typical = gradient - rows.price(y), _typical(model, gradient, 1.0)
    cost = _root_mean_square(model, reduced)
    # If c lies in the row space, only feasibility is left, and a small μ keeps y near its answer.
    spread = cost = xp.where(cost < model.eps**0.6 * typical, 1e-3 * typical, xp.maximum(cost, 0.1 * typical))
    if start is not None and start.y is not None:
        y = xp.where(warm, start.y / units.row_scale, y)
        reduced = gradient - rows.price(y)
        error = xp.maximum(
            _root_mean_square(model, _violation(model, z, reduced, local)), y_trust * _typical(model, reduced, cost)
        )
        spread = xp.where(warm, xp.maximum(error, model.eps**0.55 * cost), cost)

    mu = _MARGIN * reach * spread
    if model.temperature is not None:
        mu = xp.maximum(mu, model.temperature)
    if model.objective is None:
        pulled = z - local * local / mu * reduced
        z, distance = settle(model, z, sqrt_pair(model.spread(pulled) - model.sign * model.bound, local * local)[0])
    sigma = xp.where(model.movable > 0, xp.minimum(model.width, _MARGIN * length), length) / (_MARGIN * spread)
    return Point(z, y, reduced, distance, model.present * mu / distance), Metric(length, cost, sigma, typical)
