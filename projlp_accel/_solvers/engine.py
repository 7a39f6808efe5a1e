"""Run the Newton iteration on all the columns of a problem, and read off its solution."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .._backend import Array
from . import approach, iteration
from .certificates import find_ray
from .conditioning import condition
from .iteration import State, is_tied
from .measures import default_tolerance, row_yardstick
from .model import Context, Model, build_model
from .point import Metric, Point, appraise, current_units
from .problem import Errors, Problem, Settings, Start, Units
from .scaling import measure_scales
from .starting_point import fitted_multipliers, starting_point

Phase = TypeVar("Phase", approach.Approach, State)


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
    stalled: Array  # Short of its goal. A small μ may be the cause, so the next solve starts afresh.
    flat: Array  # Whether x is feasible and the objective constant on the rows.
    steps: Array
    cause: Array
    halted: Array  # By the watcher or by the step limit.
    units: Units
    balance: Array
    stiffness: Array | None


def _constant_objective(model: Model) -> tuple[Array, Array]:
    """The fitted multipliers, and whether they leave no reduced cost.

    Any feasible point is then optimal. These multipliers prove it for every column of a larger
    problem, where the iteration's only do for the columns at hand.
    """
    fitted = fitted_multipliers(model, model.cost)
    fitted = fitted + fitted_multipliers(model, model.cost - model.rows.price(fitted))
    left = model.xp.max(abs(model.cost - model.rows.price(fitted)) * model.ordinary)
    return fitted, left <= 10 * model.eps**0.8 * model.units.cost_typical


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
        fitted, constant = _constant_objective(model)
        flat = constant & (xp.max(lack) <= xp.minimum(tol, default_tolerance(xp, z.dtype)))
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
        tied=is_tied(model, last.point) & (error <= tol),
        sound=error <= 1e-2,
        stalled=error > xp.where(model.rough, 1e-2, xp.minimum(300 * tol, 1e-2)),
        steps=last.steps,
        cause=last.cause,
        halted=last.halted | ~last.finished,
        units=units,
        balance=balance,
        stiffness=stiff,
    )


def _iterate(model: Model, metric: Metric, point: Point, settings: Settings, columns: int) -> State:
    backend, watcher, tol = model.backend, settings.watcher, settings.tol

    def run(step: Callable[[Phase], Phase], first: Phase, errors_of: Callable[[Phase], Errors]) -> Phase:
        def advance(state: Phase) -> Phase:
            state = step(state)
            if watcher is None:
                return state
            value = state.appraisal.value if model.objective is None else model.objective.value(state.point.z)
            return state._replace(halted=backend.flag(watcher(value, errors_of(state), columns), value))

        return backend.repeat(
            lambda state: ~(state.finished | state.halted) & (state.steps < settings.max_steps), advance, first
        )

    # Compiled code measures at little cost, and would pay for a second copy of the step.
    if backend.compiles or model.objective is not None or model.temperature is not None:
        first = iteration.init(model, metric, point, tol)
    else:
        near = run(
            functools.partial(approach.step, model, metric, iteration.goal(model, tol)),
            approach.init(model, metric, point),
            lambda state: appraise(model, metric, state.point).errors,
        )
        first = iteration.init(model, metric, near.point, tol)._replace(steps=near.steps, halted=near.halted)
    return run(functools.partial(iteration.step, model, metric, tol), first, lambda state: state.appraisal.errors)


def solve_all_columns(
    problem: Problem, settings: Settings, context: Context, start: Start | None, warm: Array, *, gathered: bool
) -> Solution:
    """`gathered` says that the columns are a working set."""
    scales = measure_scales(problem)
    conditioned, units, mixing = problem, scales.units, None
    if problem.A.is_small:
        conditioned, context, start, scales, mixing = condition(problem, context, start, scales)
    model = build_model(conditioned, context, scales)
    point, metric = starting_point(model, start, warm, gathered)
    found = _solution(
        problem, model, metric, settings.tol, _iterate(model, metric, point, settings, problem.A.shape[1])
    )
    if mixing is None:
        return found
    # The answer is judged, and differentiated, in the units of the rows as they were given.
    change = (units.rhs_typical / model.units.rhs_typical) * (model.units.cost_typical / units.cost_typical)
    return found._replace(y=found.y @ mixing, units=units, balance=found.balance * change)
