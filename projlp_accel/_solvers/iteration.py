"""The Newton iteration's state: it keeps the best point, and notices convergence, stalls and divergence."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .measures import gap_yardstick, worst
from .model import Model
from .newton import Guard, first_guard, newton_step, smoothing_level
from .point import Appraisal, Metric, Point, appraise, current_units
from .problem import Cause, Errors

_MOST_STEPS = 400
_CONVEX_PATIENCE = 80  # Where f has flat pieces, the worst error stays put until the last is crossed.
_PATIENCE, _PATIENCE_WITHIN_TOLERANCE = 20, 3  # Steps without progress before giving up.
_ROUGH_ERROR, _ROUGH_BOXED_ERROR = 1e-5, 1e-3
_PASSABLE_ERROR = 3e-3  # A rough solve that stalls here lacks columns, and pricing finds them sooner.


class Best(NamedTuple):
    z: Array
    y: Array
    error: Array


class State(NamedTuple):
    point: Point
    appraisal: Appraisal
    mu: Array
    best: Best
    records: Array  # The least gap in μ, and the least of each error, so far.
    idle_steps: Array
    guard: Guard
    steps: Array
    cause: Array
    finished: Array
    halted: Array


def goal(model: Model, tol: Array) -> Array:
    """The error at which to stop."""
    rough = _ROUGH_ERROR if model.sign.shape[0] == 1 else _ROUGH_BOXED_ERROR
    return model.xp.where(model.rough & (tol < rough), rough, tol)


def _rough_enough(model: Model, point: Point, error: Array, tol: Array) -> Array:
    near = model.rough & (error <= goal(model, tol))
    return model.backend.improve(near, lambda: ~is_tied(model, point), near)


def init(model: Model, metric: Metric, point: Point, tol: Array) -> State:
    backend, xp, z = model.backend, model.xp, point.z
    appraisal = appraise(model, metric, point)
    error = worst(appraisal.errors)
    mu = xp.where(xp.any(model.bounded), smoothing_level(model, point), metric.length * metric.cost)
    zero, broken = backend.count(0, z), ~xp.isfinite(error)
    return State(
        point=point,
        appraisal=appraisal,
        mu=mu,
        best=Best(z, point.y, error),
        records=backend.full(4, xp.inf, z),
        idle_steps=zero,
        guard=first_guard(model),
        steps=zero,
        cause=xp.where(broken, int(Cause.NOT_FINITE), zero),
        finished=broken | _rough_enough(model, point, error, tol),
        halted=backend.flag(False, z),
    )


def is_tied(model: Model, point: Point) -> Array:
    """Whether far more columns are well inside their boxes than a vertex has."""
    inside = (model.xp.min(point.distance, axis=0) > 0.02 * model.width) & (
        model.present[-1, :] * model.present[0, :] > 0
    )
    return model.xp.count_nonzero(inside) > 2 * model.b.shape[0] + 10


def _restraint(model: Model, restraint: Array, before: Errors, after: Errors, smoothing_gap: Array) -> Array:
    """Huge weights cost the rows their last digits, which shows as μ running ahead of them.

    Under a working set's first elastic price, the same sign only means that y has far to go.
    """
    xp = model.xp
    held_back = (after.primal > 0.5 * before.primal) & (smoothing_gap < 1e-2 * worst(after))
    held_back = held_back & model.y_is_free & (after.dual < 0.1 * after.primal)
    relaxed = xp.where(after.dual > after.primal, xp.maximum(restraint / 30, 1.0), restraint)
    return xp.where(held_back, xp.minimum(30 * restraint, model.eps**-0.35), relaxed)


def step(model: Model, metric: Metric, tol: Array, state: State) -> State:
    backend, xp, now, units = model.backend, model.xp, state.appraisal, model.units
    mu_unit = gap_yardstick(now.value, 0 * now.value, current_units(model, metric, now.gradient)) / model.sides
    # A μ far below what the gap needs would only jam the rows that are still to be met.
    least_mu = xp.minimum(1e-5 * tol * mu_unit, 0.3 * state.mu)
    point, guard, target, negative = newton_step(model, metric, state.point, now, state.mu, least_mu, state.guard)
    appraisal, mu = appraise(model, metric, point), smoothing_level(model, point)
    mu = xp.where(mu > 0, mu, target)  # With no bounds at all, μ only paces the recentring.
    error = worst(appraisal.errors)
    sound = xp.isfinite(error + mu)
    point, appraisal, mu = backend.select(sound, (point, appraisal, mu), (state.point, now, state.mu))

    z_growth = xp.max(xp.abs(point.z)) / xp.maximum(metric.length, units.rhs_large)
    y_growth = xp.max(xp.abs(point.y)) / xp.maximum(metric.cost, units.cost_large)
    cause = xp.where(xp.maximum(z_growth, y_growth) * model.eps > 1, int(Cause.DIVERGED), state.cause)
    if negative is not None and appraisal.curvature is not None:
        cause = xp.where(negative | appraisal.curvature.negative, int(Cause.NOT_CONVEX), cause)

    marks = xp.maximum(xp.stack([mu / mu_unit, *appraisal.errors]), 1e-3 * tol)
    beaten, previous = marks < 0.9 * state.records, state.best.error
    best = backend.select(error < previous, Best(point.z, point.y, error), state.best)
    close = (best.error <= tol) | (model.rough & (best.error <= _PASSABLE_ERROR))
    idle_steps = xp.where((error < 0.8 * previous) | (~close & xp.any(beaten)), 0, state.idle_steps + 1)
    # While the error is collapsing, one more step buys several digits. Otherwise it buys little.
    converged = (best.error <= 1e-3 * tol) | ((best.error <= 0.3 * tol) & (best.error > 0.03 * previous))
    converged = converged | _rough_enough(model, point, error, tol)
    stalled = (idle_steps >= (_PATIENCE if model.objective is None else _CONVEX_PATIENCE)) | (
        close & (idle_steps >= _PATIENCE_WITHIN_TOLERANCE)
    )
    restraint = _restraint(model, guard.restraint, now.errors, appraisal.errors, mu / mu_unit)
    return State(
        point=point,
        appraisal=appraisal,
        mu=mu,
        best=best,
        records=xp.where(beaten, marks, state.records),
        idle_steps=idle_steps,
        guard=guard._replace(caution=xp.where(sound, guard.caution, 100 * guard.caution), restraint=restraint),
        steps=state.steps + 1,
        cause=cause,
        finished=converged | stalled | (cause != int(Cause.NONE)) | (state.steps + 1 >= _MOST_STEPS),
        halted=state.halted,
    )
