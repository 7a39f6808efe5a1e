"""A point of the Newton iteration, and how far it is from a solution."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .curvature import Curvature, probe_curvature
from .measures import (
    STIFFNESS_SHARE,
    column_yardstick,
    convex_units,
    cost_noise,
    gap_yardstick,
    rounding_share,
    row_yardstick,
)
from .model import Model
from .problem import Errors, Units


class Point(NamedTuple):
    z: Array
    y: Array
    reduced: Array  # c - Bᵀy, carried along: recomputing it would lose the digits that z needs.
    distance: Array  # To each side of the box; 1 where there is no side.
    multiplier: Array  # Of each side; 0 where there is no side.


class Metric(NamedTuple):
    """The sizes, fixed at the start, that weigh a change in z against a change in the costs."""

    length: Array
    cost: Array
    sigma: Array  # Their ratio, for each column.
    first_gradient: Array


class Appraisal(NamedTuple):
    """The residuals of a point."""

    rows: Array
    row_terms: Array
    gradient: Array
    reduced: Array
    curvature: Curvature | None
    value: Array
    errors: Errors


def settle(model: Model, z: Array, distance: Array) -> tuple[Array, Array]:
    """Make z and both its distances agree with the nearer distance, which has the most digits."""
    xp, bounded = model.xp, model.bounded
    if model.objective is not None:  # f may have no gradient at a z that rounds to its bound.
        distance = xp.maximum(distance, 4 * model.eps * xp.abs(model.bound))
    if distance.shape[0] == 1:
        near, bound, has_side = distance[0, :], model.bound[0, :], bounded[0, :]
        implied = bound + near
    else:
        distance = xp.where(bounded, distance, xp.inf)
        below = distance[0, :] <= distance[1, :]
        near = xp.minimum(xp.minimum(distance[0, :], distance[1, :]), 0.5 * model.width)
        bound, has_side = xp.where(below, model.bound[0, :], model.bound[1, :]), bounded[0, :] | bounded[1, :]
        implied = bound + xp.where(below, near, -near)

    def beside_huge_bounds() -> tuple[Array, Array]:
        # There it is z that has the digits, as long as the two agree to within rounding.
        keeps = has_side & (near > 0.5 * xp.abs(bound)) & (xp.abs(implied - z) <= 16 * model.eps * near)
        return xp.where(keeps, z, implied), xp.where(keeps, xp.abs(z - bound), near)

    implied, near = model.backend.improve(model.has_huge_bound, beside_huge_bounds, (implied, near))
    if distance.shape[0] == 1:
        return xp.where(has_side, implied, z), xp.where(bounded, near, 1.0)
    distance = xp.where(xp.stack([below, ~below]), near, model.width - near)
    return xp.where(has_side, implied, z), xp.where(bounded, distance, 1.0)


def room(model: Model, metric: Metric, point: Point) -> Array:
    """How far each entry of z may be nudged, to learn about the objective there."""
    xp = model.xp
    nearest = xp.min(xp.where(model.bounded, point.distance, xp.inf), axis=0)
    return xp.minimum(nearest, xp.abs(point.z) + metric.length)


def current_units(model: Model, metric: Metric, gradient: Array) -> Units:
    if model.objective is None:
        return model.units
    return convex_units(model.units, gradient * model.ordinary, metric.first_gradient)


def appraise(model: Model, metric: Metric, point: Point) -> Appraisal:
    """The residuals and relative errors, defined as the final audit will define them."""
    xp, rows, (z, y, carried, distance, _) = model.xp, model.rows, point
    gradient, curvature = model.cost, None
    if model.objective is not None:
        movable = model.movable > 0
        gradient = xp.where(movable, model.objective.gradient(z), 0.0)
        curvature = probe_curvature(model.objective, z, gradient, room(model, metric, point), movable)
    units = current_units(model, metric, gradient)
    activity, priced, row_terms, column_terms = rows.products(z, y)
    residual, reduced, row_terms = model.b - activity, gradient - priced, row_terms + model.other_terms
    missing = xp.abs(residual)
    primal = xp.max(missing / row_yardstick(model.rhs_sizes, row_terms, units))

    own, noise = xp.abs(gradient), cost_noise(column_terms, units)
    if curvature is None:
        blur = 4 * model.eps * column_terms
        reduced = xp.minimum(xp.maximum(carried, reduced - blur), reduced + blur)
        value = gradient @ z + model.other_value
    else:
        stiff = curvature.stiffness
        value = own @ xp.abs(z) + rounding_share(xp, z.dtype) * (stiff @ xp.abs(z))
        own, noise = own + STIFFNESS_SHARE * stiff, noise + 4 * model.eps * stiff
    if model.temperature is None:
        push = xp.maximum(model.spread(reduced) - noise, 0.0)
        held = push * model.present
        violation = model.total(push - held)
        if push.shape[0] == 1:
            violation = xp.maximum(violation, -reduced)
        gap = model.dot(held, distance)
    else:
        repulsion = model.present * model.temperature / distance
        violation = xp.abs(reduced - model.net(repulsion))
        own, gap = own + model.total(repulsion), 0.0
    dual = xp.max(violation * model.movable / column_yardstick(own, column_terms, units))
    y_size = xp.abs(y)
    gap = (gap + y_size @ missing) / gap_yardstick(value, y_size @ row_terms, units)
    return Appraisal(residual, row_terms, gradient, reduced, curvature, value, Errors(primal, dual, gap))
