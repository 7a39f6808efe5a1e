"""One Newton step on the recentred, smoothed projection equation.

The paper's fixed point z = φ(P(z)) - α c is recentred on the last iterate, which removes its bias
without sending α to zero. For a column at distance p from a bound with multiplier v, it reads

    p = φ(p - σ v),    B z + ρ (y - y_last) = b,    c + δ (z - z_last) - Bᵀy = v,

where φ is the square-root smoothing of width β² = σ μ. Newton's method reduces to one m × m
system, used twice: to see how far μ can fall, and for the step, with a second-order correction.
The step goes all the way to the boundary of the cone, and φ brings it back inside.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from ..operators._gram import factor_gram, solve_gram
from ..operators._smoothings import sqrt_pair
from .curvature import conjugate_gradients, hessian_product, trusted_length
from .model import Model
from .point import Appraisal, Metric, Point, room, settle

_FASTEST_SHRINK = 1e-3
_JAMMED_LENGTH = 0.1
_LEAST_PRODUCT = 0.05  # Of the mean. The projection lifts any product that is smaller.


class System(NamedTuple):
    """The factored Newton system."""

    ratio: Array  # Multiplier over distance, for each side.
    barrier: Array  # What the bounds and the recentring add to the Hessian's diagonal.
    weights: Array
    factor: Array
    unmet: Array  # The residual of the cost equation.


class Guard(NamedTuple):
    """What earlier steps have taught about the safety of the next."""

    caution: Array  # Scales the shift in the factorization, and grows when a step fails.
    restraint: Array  # Scales the least δ, and grows when rounding keeps the rows from being met.
    secant: Array | None  # Curvature that a separable f lacks here but showed along the last steps.


class Direction(NamedTuple):
    change: Point
    primal_length: Array  # The longest step, up to 1, that stays in the cone.
    dual_length: Array
    negative_curvature: Array | None


def first_guard(model: Model) -> Guard:
    one = model.backend.full((), 1.0, model.b)
    return Guard(one, one, None if model.objective is None else model.xp.zeros_like(model.cost))


def smoothing_level(model: Model, point: Point) -> Array:
    """μ: the mean product of distance and multiplier."""
    return model.dot(point.distance, point.multiplier) / model.sides


def _linearise(model: Model, metric: Metric, point: Point, now: Appraisal, mu: Array, guard: Guard) -> System:
    xp, ratio = model.xp, point.multiplier / point.distance
    # The pulls towards the last iterate fade with μ and with the iterate's size, so that a
    # hopeless problem diverges quickly. δ serves free columns, and ρ dependent rows. Neither
    # falls so low that a rounding error could move the iterate far.
    z_size, y_size = xp.abs(point.z) + metric.length, xp.abs(point.y) + metric.cost
    delta = (1e-4 * mu / z_size + guard.restraint * model.eps**0.75 * metric.cost) / z_size
    rho = (1e-6 * mu / y_size + 50 * model.eps * (now.row_terms + xp.abs(model.b))) / y_size
    barrier, unmet = model.total(ratio) + delta, model.net(point.multiplier) - now.reduced
    if guard.secant is not None:
        barrier = barrier + guard.secant
    weights = model.movable / (barrier if now.curvature is None else barrier + now.curvature.diagonal)
    factor = factor_gram(lambda whitener: model.rows.gram(weights, whitener), rho, guard.caution)
    return System(ratio, barrier, weights, factor, unmet)


def _project(model: Model, system: System, dz: Array, rows: Array | float) -> tuple[Array, Array, Array]:
    """Sweep dz onto B dz = rows in the system's metric. Returns it, with dy and Bᵀdy."""
    dy = solve_gram(system.factor, rows - model.rows.times(dz))
    priced = model.rows.price(dy)
    return dz + system.weights * priced, dy, priced


def _hessian(model: Model, metric: Metric, point: Point, now: Appraisal, direction: Array) -> Array:
    assert model.objective is not None
    product = hessian_product(model.objective, point.z, now.gradient, room(model, metric, point))
    return model.xp.where(model.movable > 0, product(direction), 0.0)


def _direction(
    model: Model, metric: Metric, point: Point, now: Appraisal, system: System, wanted: Array, refine: bool
) -> Direction:
    """The direction that changes each multiplier by `wanted` if its distance stays put."""
    xp = model.xp
    force = model.net(wanted) + system.unmet
    dz, dy, priced = _project(model, system, system.weights * force, now.rows)
    if refine:
        dz, refinement, repriced = _project(model, system, dz, now.rows)
        dy, priced = dy + refinement, priced + repriced

    def couple() -> tuple[Array, Array, Array]:
        # The diagonal solve may be far too long, so only its move onto the rows is kept.
        onto_rows, _, _ = _project(model, system, xp.zeros_like(dz), now.rows)
        residual = force + priced - _hessian(model, metric, point, now, onto_rows) - system.barrier * onto_rows
        return conjugate_gradients(
            lambda direction: _hessian(model, metric, point, now, direction),
            system.barrier,
            lambda residual: _project(model, system, system.weights * residual, 0.0),
            (onto_rows, dy, residual * model.movable),
            accuracy=1e-5 if refine else 1e-2,
        )

    negative = None
    if now.curvature is not None:
        dz, dy, negative = model.backend.perhaps(now.curvature.coupled, couple, (dz, dy, now.curvature.negative))
    d_distance = model.spread(dz) * model.present
    d_multiplier = wanted - system.ratio * d_distance
    primal_length = -1 / xp.minimum(xp.min(d_distance / point.distance), -1.0)
    dual_length = -1 / xp.minimum(xp.min(d_multiplier / (point.multiplier + model.absent)), -1.0)
    return Direction(Point(dz, dy, priced, d_distance, d_multiplier), primal_length, dual_length, negative)


def _convex_length(
    model: Model,
    metric: Metric,
    point: Point,
    now: Appraisal,
    system: System,
    step: Direction,
    shrink: Array,
    guard: Guard,
) -> tuple[Array, Guard]:
    """f is only known inside the bounds, and its gradient ties the two step lengths together."""
    assert model.objective is not None
    assert now.curvature is not None
    assert guard.secant is not None
    xp, dz = model.xp, step.change.z
    length = xp.minimum(step.primal_length, step.dual_length) * (1 - xp.minimum(shrink, 0.01))
    curved = model.backend.improve(
        now.curvature.coupled, lambda: _hessian(model, metric, point, now, dz), now.curvature.diagonal * dz
    )
    trusted, change = trusted_length(
        model.objective, point.z, now.gradient, dz, length, (curved + system.barrier * dz) @ dz
    )
    secant = change / (length * dz)
    surprised = xp.isfinite(secant) & (secant > 2 * (now.curvature.diagonal + system.barrier)) & ~now.curvature.coupled
    return trusted, guard._replace(secant=xp.where(surprised, secant, 0.6 * guard.secant))


def newton_step(
    model: Model,
    metric: Metric,
    point: Point,
    now: Appraisal,
    mu: Array,
    least_mu: Array | float,
    guard: Guard,
    refine: bool = True,
) -> tuple[Point, Guard, Array, Array | None]:
    """Return the next point and guard, the μ that it aimed at, and whether f showed negative curvature.

    `refine` repeats the solve on its own residual, which the last digits of the rows need.
    """
    xp, (z, y, _, distance, multiplier) = model.xp, point
    system = _linearise(model, metric, point, now, mu, guard)

    trial, primal_length, dual_length, _ = _direction(model, metric, point, now, system, -multiplier, refine=False)
    reachable = model.dot(distance + primal_length * trial.distance, multiplier + dual_length * trial.multiplier)
    shrink = xp.minimum(xp.maximum((reachable / (mu * model.sides)) ** 3, _FASTEST_SHRINK), 1.0)
    target = xp.maximum(shrink * mu, least_mu)
    # A trial step that was blocked early says little about the curvature of the path.
    faith = xp.minimum(10 * xp.minimum(primal_length, dual_length), 1.0)
    if model.temperature is not None:
        faith, target = xp.where(target > model.temperature, faith, 0.0), xp.maximum(target, model.temperature)
    wanted = (target * model.present - faith * trial.distance * trial.multiplier) / distance - multiplier

    step = _direction(model, metric, point, now, system, wanted, refine)
    change, primal_length, dual_length, negative = step
    if model.objective is not None:
        primal_length, guard = _convex_length(model, metric, point, now, system, step, shrink, guard)
        dual_length = primal_length
    distance, multiplier = distance + primal_length * change.distance, multiplier + dual_length * change.multiplier

    # The smoothed projection. It leaves a pair alone unless its product has fallen behind. Its σ
    # is between the problem's own and the column's, so that it mostly moves the smaller partner.
    products, sigma = distance * multiplier, xp.sqrt(metric.sigma / (system.ratio + model.absent))
    # A jammed step means that the smoothing is too narrow for the way still to go: widen it.
    share = xp.where(
        xp.maximum(step.primal_length, step.dual_length) < _JAMMED_LENGTH, 100.0, xp.zeros_like(mu) + _LEAST_PRODUCT
    )
    floor = share * xp.maximum(xp.sum(products) / model.sides, 0.5 * target)
    distance, multiplier = sqrt_pair(distance - sigma * multiplier, sigma * xp.maximum(products, floor))
    z, distance = settle(model, z + primal_length * change.z, distance)
    y, reduced = y + dual_length * change.y, now.reduced - dual_length * change.reduced
    return Point(z, y, reduced, distance, multiplier / sigma * model.present), guard, target, negative
