"""The first point: one application of the paper's map to a guess, with a smoothing wide enough to leave room."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._problem import Start
from ..operators._metric import Metric, metric_of, multipliers
from ..operators._projections import project_box
from ..operators._smoothings import sqrt_pair
from .form import Form, column_units

#: Limits beyond this mostly stand in for infinity, so the start ignores them. If they do bind, z grows to them.
_FAR = 1e6
#: How many times further than the least-squares point the columns get room to go.
_ROOM = 16
#: The share of a box that counts as a size, where the right-hand sides are zero or zero but for rounding.
_BOX_SHARE = 1e-4
#: How many times a row's usual terms one column may add to it at the start.
_SWAMPING = 100
#: Smoothing pushes a column away from its only bound without end. A cost of this share of μ for each unit of its
#: reach holds it back, so that an optimal face with no end does not cost the answer its digits.
_DRAG = 1e-4


class Point(NamedTuple):
    z: Array
    y: Array
    distance: Array  # To each side of the box; 1 where there is no side.
    multiplier: Array  # Of each side; 0 where there is no side.


class Scales(NamedTuple):
    """How far each entry of z and of y may have to move, and the first smoothing."""

    z: Array
    y: Array
    mu: Array
    far: Array  # As far as the data and the bounds account for, in each entry of z.
    drag: Array  # A cost for each unit of μ. Zero at a temperature, where μ does not vanish.
    guess: Array | None  # At y, for a linear problem.


def _smoothly_inside(form: Form, u: Array, beta: Array) -> tuple[Array, Array]:
    """The smoothed projection of u onto the box, and its distances, which keep their digits beside a bound."""
    xp = form.xp
    distance = sqrt_pair(form.spread(u) - form.ends, beta * beta)[0]
    if form.side is None:
        return xp.where(form.bounded, form.ends + distance, u), xp.where(form.bounded, distance, 1.0)
    distance, width = xp.where(form.bounded, distance, xp.inf), form.upper - form.lower
    below = distance[0, :] <= distance[1, :]
    near = xp.minimum(xp.minimum(distance[0, :], distance[1, :]), 0.5 * width)
    z = xp.where(form.either(form.bounded), xp.where(below, form.lower + near, form.upper - near), u)
    return z, xp.where(form.bounded, xp.where(xp.stack([below, ~below]), near, width - near), 1.0)


def _first_reach(form: Form, missing: Array) -> tuple[Array, Array, Array, Array]:
    """How far each column would go to fill the rows alone; and the least reach that the boxes call for."""
    xp, scale, width = form.xp, form.steering.row_scale, form.upper - form.lower
    unit = column_units(form)
    least = _BOX_SHARE * xp.mean(xp.where(width < _FAR, width, 0.0) / unit)
    size = xp.maximum(xp.max(xp.abs(missing) * scale), least)
    # A linear problem with no other scale is the same at every size. f is not, so a rounded zero must not set it.
    size = xp.where(size > (0 if form.problem.is_linear else form.eps**0.75), size, 1.0)
    return xp.minimum(size * unit, width), least * unit, size, unit


def _within_the_rows(form: Form, reach: Array, amounts: Array) -> Array:
    """The reach, cut where it would swamp a row's terms at a point that meets the rows, or leave the box.

    In odd units the row scales can be far off. A start that is too large stays so, and its rounding hides conflicts.
    """
    xp, width = form.xp, form.upper - form.lower
    terms = xp.abs(form.b) + form.magnitudes.times(amounts + _BOX_SHARE * xp.where(width < _FAR, width, 0.0))
    most = _SWAMPING / form.magnitudes.price(xp.where(terms > 0, 1 / terms, 0.0))
    most = xp.maximum(most, form.eps**0.5 * reach)  # A row's terms may be nothing but rounding.
    return xp.minimum(xp.minimum(reach, most), 0.5 * width)


def first_point(form: Form, start: Start | None) -> tuple[Point, Metric, Scales]:
    xp, rows, steering = form.xp, form.rows, form.steering
    zero, count = xp.zeros_like(steering.price), xp.maximum(xp.sum(form.own), 1.0)
    nearest = xp.where(-form.lower <= form.upper, form.lower, form.upper)
    home = project_box(xp.where(xp.abs(nearest) < _FAR, nearest, 0.0), form.lower, form.upper)
    missing = form.b - rows.times(home)
    reach, least, size, unit = _first_reach(form, missing)
    # The elastic columns' small share keeps rows that are nearly dependent from setting the scales.
    weights = reach * reach * (form.own + form.eps)
    metric = metric_of(rows, weights)

    def least_move(missing: Array) -> tuple[Array, Array]:
        move = weights * rows.price(multipliers(metric, missing))
        return move, xp.sum(xp.abs(move) * form.own / xp.where(reach > 0, reach, 1.0)) / count

    move, share = least_move(missing)
    z, share = home + move * form.own, xp.where(share > 0, share, 1.0)
    if start is not None:
        guess = project_box(form.extend(start.x, rows.A.times(start.x), zero), form.lower, form.upper)
        unrest = least_move(form.b - rows.times(guess))[1] / share
        near = steering.warm & (steering.doubt < rows.m)
        z = xp.where(steering.warm, guess, z)
        placed = xp.sum(xp.minimum(xp.abs(guess - home) / xp.where(reach > 0, reach, 1.0), 1.0) * form.own) / count
        share = xp.where(steering.warm, xp.maximum(share, placed), share)
    reach = _within_the_rows(form, xp.maximum(_ROOM * share * reach, least), xp.abs(home) + xp.abs(move) * form.own)

    gradient, bend = form.cost, 0.0
    if form.problem.objective is not None:  # f′ may vanish at the start, so its change there counts too.
        gradient = form.gradient(_smoothly_inside(form, z, reach)[0])
        bend = xp.abs(form.gradient(_smoothly_inside(form, z + reach, reach)[0]) - gradient)
    y = multipliers(metric, rows.times(weights * form.own * gradient))
    if start is not None and start.y is not None:
        y = xp.where(steering.warm, start.y, y)
    if form.problem.is_linear:
        y = project_box(y, -steering.price * steering.row_scale, steering.price * steering.row_scale)
    reduced = gradient - rows.price(y)

    # What each column has at stake sets the smoothing. With flat costs, the price of the rows does.
    stakes, costs = (xp.abs(reduced) + bend) * reach * form.own, xp.sum(xp.abs(gradient) * reach * form.own) / count
    stake = xp.sum(stakes) / count
    flat = (stake <= form.eps**0.5 * costs) | steering.seeking  # There, any costs only break ties.
    stake = mu = xp.where(
        ~flat | (costs > 0) & (not form.problem.is_linear),
        stake + form.eps**0.5 * costs,
        steering.price * size * xp.minimum(share, 1.0),
    )
    if start is not None and start.y is not None:
        usual = xp.sum(xp.minimum(stakes, xp.sum(xp.minimum(stakes, stake)) / count)) / count + form.eps**0.5 * costs
        room = xp.where(reduced < 0, form.upper - z, z - form.lower)
        pull = xp.max(xp.abs(reduced) * xp.minimum(room, reach) * form.own)
        needed = xp.maximum(usual * xp.minimum(xp.maximum(unrest, form.eps**0.25), 1.0), pull)
        mu = xp.where(
            steering.warm & (needed > 0) & (near | ~flat), xp.where(near, needed, xp.maximum(usual, pull)), mu
        )
        stake = xp.where(steering.warm, xp.maximum(usual, mu), stake)
    if form.temperature is not None:
        mu, stake = xp.maximum(mu, form.temperature), xp.maximum(stake, form.temperature)

    # A convex f keeps its own columns where its gradient is known.
    push = reduced if form.problem.objective is None else reduced * (1 - form.own)
    push = xp.where(xp.isinf(form.lower) & xp.isinf(form.upper), 0.0, push)
    z, distance = _smoothly_inside(form, z - reach * (push * reach / stake), reach * xp.sqrt(mu / stake))
    z = xp.where(form.movable, z, form.lower)
    far = xp.maximum(size * xp.maximum(share, 1.0), xp.max(xp.abs(form.ends) / unit)) * unit + xp.abs(z)
    y_size, reach = stake * steering.row_scale / size, xp.where(reach > 0, reach, 1.0)
    drag = (_DRAG if form.temperature is None else 0.0) * form.net(form.present) / reach
    scales = Scales(reach, y_size, mu, far, drag, start.y if start is not None and form.problem.is_linear else None)
    return Point(z, y, distance, form.present * (mu / distance)), metric, scales
