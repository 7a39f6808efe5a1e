"""The first Newton steps on an LP, taken without measuring errors that μ shows to be far too large.

Measuring costs an eager library a quarter of each step. The full iteration takes over near the
tolerance, or when μ stops falling.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .measures import gap_yardstick
from .model import Model
from .newton import first_guard, newton_step, smoothing_level
from .point import Appraisal, Metric, Point, appraise

_MOST_STEPS, _SLOW_STEPS = 40, 3
_NEAR = 10.0  # Times the goal.


class Approach(NamedTuple):
    point: Point
    appraisal: Appraisal  # Only what a step reads is kept up to date.
    mu: Array
    steps: Array
    slow_steps: Array
    finished: Array
    halted: Array


def init(model: Model, metric: Metric, point: Point) -> Approach:
    backend, mu = model.backend, smoothing_level(model, point)
    zero = backend.count(0, mu)
    return Approach(point, appraise(model, metric, point), mu, zero, zero, ~(mu > 0), backend.flag(False, mu))


def step(model: Model, metric: Metric, goal: Array, state: Approach) -> Approach:
    backend, xp = model.backend, model.xp
    point, *_ = newton_step(model, metric, *state[:3], 0.0, first_guard(model), refine=False)
    mu, value = smoothing_level(model, point), model.cost @ point.z + model.other_value
    appraisal = state.appraisal._replace(rows=model.b - model.rows.times(point.z), reduced=point.reduced, value=value)
    slow_steps, sound = state.slow_steps + xp.astype(mu > 0.9 * state.mu, xp.int32), xp.isfinite(mu + value)
    far = mu * model.sides > _NEAR * goal * gap_yardstick(value, 0 * value, model.units)
    point, appraisal, mu = backend.select(sound, (point, appraisal, mu), state[:3])
    finished = ~(sound & far & (slow_steps < _SLOW_STEPS) & (state.steps < _MOST_STEPS))
    return Approach(point, appraisal, mu, state.steps + 1, slow_steps, finished, state.halted)
