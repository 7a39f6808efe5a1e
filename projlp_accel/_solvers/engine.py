"""Run Newton steps on all the columns of a problem until they converge, stall or diverge."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .certificates import find_ray
from .iterate import Appraisal, Metric, Point, appraise, current_units
from .measures import default_tolerance, gap_yardstick, row_yardstick, worst
from .model import Context, Model, build_model
from .newton import Guard, newton_step, smoothing_level
from .problem import Cause, Problem, Settings, Start, Units
from .starting_point import fitted_multipliers, starting_point

_MOST_STEPS = 400
_CONVEX_PATIENCE = 80  # Where f has flat pieces, the worst error stays put until the last is crossed.
_PATIENCE, _PATIENCE_WITHIN_TOLERANCE = 20, 3  # Steps without progress before giving up.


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


class Solution(NamedTuple):
    """The best point found, in the problem's own units."""

    x: Array
    y: Array
    basic: Array  # Whether a column is away from its bounds.
    freedom: Array  # Its weight in the last Newton system.
    ray: Array  # Zero unless the objective is proven to fall along it for ever.
    has_ray: Array
    shortfall: Array  # The relative violation that elastic columns cover; zero if negligible.
    tied: Array
    sound: Array  # Whether the point is near enough to a solution to build on.
    flat: Array  # Whether x is feasible and the objective constant on the rows.
    steps: Array
    cause: Array
    halted: Array  # By the watcher or by the step limit.
    units: Units
    balance: Array
    stiffness: Array | None


def init(model: Model, metric: Metric, point: Point) -> State:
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
        guard=Guard(
            backend.full((), 1.0, z), backend.full((), 1.0, z), None if model.objective is None else xp.zeros_like(z)
        ),
        steps=zero,
        cause=xp.where(broken, int(Cause.NOT_FINITE), zero),
        finished=broken,
        halted=backend.flag(False, z),
    )


def _is_tied(model: Model, point: Point) -> Array:
    """Whether far more columns are well inside their boxes than a vertex has."""
    inside = (model.xp.min(point.distance, axis=0) > 0.02 * model.width) & (
        model.present[-1, :] * model.present[0, :] > 0
    )
    return model.xp.count_nonzero(inside) > 2 * model.b.shape[0] + 10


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

    marks = xp.maximum(backend.xp.stack([mu / mu_unit, *appraisal.errors]), 1e-3 * tol)
    beaten, previous = marks < 0.9 * state.records, state.best.error
    best = backend.select(error < previous, Best(point.z, point.y, error), state.best)
    close = best.error <= tol
    idle_steps = xp.where((error < 0.8 * previous) | (~close & xp.any(beaten)), 0, state.idle_steps + 1)
    # While the error is collapsing, one more step buys several digits. Otherwise it buys little.
    converged = (best.error <= 1e-3 * tol) | ((best.error <= 0.3 * tol) & (best.error > 0.03 * previous))
    rough_tolerance = 1e-5 if model.sign.shape[0] == 1 else 1e-3
    converged = converged | backend.improve(
        model.rough & (error <= rough_tolerance), lambda: ~_is_tied(model, point), state.halted & False
    )
    stalled = (idle_steps >= (_PATIENCE if model.objective is None else _CONVEX_PATIENCE)) | (
        close & (idle_steps >= _PATIENCE_WITHIN_TOLERANCE)
    )
    # Huge weights cost the rows their last digits, which shows as μ running ahead of them. Under
    # a working set's first elastic price the same sign only means that y has far to go.
    held_back = (appraisal.errors.primal > 0.5 * now.errors.primal) & (mu < 1e-2 * error * mu_unit)
    held_back = held_back & model.y_is_free & (appraisal.errors.dual < 0.1 * appraisal.errors.primal)
    relaxed = xp.where(
        appraisal.errors.dual > appraisal.errors.primal, xp.maximum(guard.restraint / 30, 1.0), guard.restraint
    )
    guard = guard._replace(restraint=xp.where(held_back, xp.minimum(30 * guard.restraint, model.eps**-0.35), relaxed))
    return State(
        point=point,
        appraisal=appraisal,
        mu=mu,
        best=best,
        records=xp.where(beaten, marks, state.records),
        idle_steps=idle_steps,
        guard=guard._replace(caution=xp.where(sound, guard.caution, 100 * guard.caution)),
        steps=state.steps + 1,
        cause=cause,
        finished=converged | stalled | (cause != int(Cause.NONE)) | (state.steps + 1 >= _MOST_STEPS),
        halted=state.halted,
    )


def _solution(problem: Problem, model: Model, metric: Metric, tol: Array, last: State) -> Solution:
    xp, rows, (z, y, error), now = model.xp, model.rows, last.best, last.appraisal
    units, elastic = current_units(model, metric, now.gradient), model.movable - model.ordinary
    yardstick = row_yardstick(model.rhs_sizes, now.row_terms, units)
    lack = xp.abs(model.b - rows.times(z - z * elastic)) / yardstick
    shortfall = xp.where(xp.max(lack) > xp.maximum(tol, 3 * now.errors.primal), xp.max(lack), 0.0)
    gaps = xp.where(model.bounded, model.spread(z) - model.sign * model.bound, xp.inf)
    distance = xp.min(gaps, axis=0)
    balance = metric.length / metric.cost
    basic = distance * metric.cost > xp.minimum(model.width, metric.length) * xp.abs(now.gradient - rows.price(y))
    freedom = model.movable / (model.total(last.point.multiplier / last.point.distance) + model.eps**0.75 / balance)
    flat = model.backend.flag(False, z)
    if problem.is_linear:
        # If the objective is constant on the rows, any feasible point is optimal, and the fitted
        # multipliers prove it for every column, where the iteration's only do for these.
        fitted = fitted_multipliers(model, model.cost)
        fitted = fitted + fitted_multipliers(model, model.cost - rows.price(fitted))
        flat = (
            xp.max(xp.abs(model.cost - rows.price(fitted)) * model.ordinary) <= 10 * model.eps**0.8 * units.cost_typical
        )
        flat = flat & (xp.max(lack) <= xp.minimum(tol, default_tolerance(xp, z.dtype)))
        y = xp.where(flat, fitted, y)
        # Exact zeros read better than 1e-14, and cost nothing as long as the rows still hold.
        nearest = xp.where(gaps[0, :] <= gaps[-1, :], model.bound[0, :], model.bound[-1, :])
        snapped = xp.where(basic | ~xp.isfinite(distance), z, nearest)
        z = xp.where(xp.max(xp.abs(model.b - rows.times(snapped)) / yardstick) <= 3e-3 * tol, snapped, z)
    far = xp.max(xp.abs(last.point.z)) > 1e3 * xp.maximum(metric.length, units.rhs_small)
    far = far & (now.errors.dual > model.eps**0.4)
    ray, has_ray = find_ray(problem, model, last.point.z, far & (error > tol) & (problem.objective is None))
    stiff = None if now.curvature is None else rows.detach(now.curvature.stiffness)[0] / model.column_scale
    x, y = problem.clip(model.unscale(z)), y * units.row_scale
    return Solution(
        x=xp.where(xp.isfinite(x), x, problem.clip(xp.zeros_like(x))),
        y=xp.where(xp.isfinite(y), y, 0.0),
        basic=rows.detach(basic)[0],
        freedom=rows.detach(freedom / balance)[0],
        ray=ray,
        has_ray=has_ray,
        shortfall=shortfall,
        flat=flat,
        tied=_is_tied(model, last.point) & (error <= tol),
        sound=error <= 1e-2,
        steps=last.steps,
        cause=last.cause,
        halted=last.halted | ~last.finished,
        units=units,
        balance=balance,
        stiffness=stiff,
    )


def solve_all_columns(
    problem: Problem, settings: Settings, context: Context, start: Start | None, warm: Array, *, gathered: bool
) -> Solution:
    """`gathered` says that the columns are a working set."""
    model = build_model(problem, context)
    backend, watcher = model.backend, settings.watcher
    point, metric = starting_point(model, start, warm, gathered)

    def advance(state: State) -> State:
        state = step(model, metric, settings.tol, state)
        if watcher is None:
            return state
        value = state.appraisal.value if model.objective is None else model.objective.value(state.point.z)
        return state._replace(halted=backend.flag(watcher(value, state.appraisal.errors, problem.A.shape[1]), value))

    def running(state: State) -> Array:
        return ~(state.finished | state.halted) & (state.steps < settings.max_steps)

    return _solution(problem, model, metric, settings.tol, backend.repeat(running, advance, init(model, metric, point)))
