"""The paper's two methods, with continuation in α. They are the reference, not the fast path.

The problem is scaled and its rows made orthonormal first, so that a sweep P is an exact
projection. The iterate is u = P(x). At a fixed point the answer is z = φ(u), and the row
multipliers are y = A f′(z) + (b - A z) / α.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from ..operators import contractive_smoothing, newton_step, project_box, quadratic_smoothing, smooth_box, sqrt_smoothing
from ..operators._smoothings import Smoothing
from .audit import admissible, audit
from .curvature import probe_curvature
from .driver import conclude
from .measures import convex_units, worst
from .model import Model, build_model, standalone
from .problem import Attempt, Cause, Outcome, Problem, Settings, Start, blank_attempt
from .rows import StoredRows
from .scaling import measure_scales

#: Each smoothing, and the power of α that its width β is; the theory needs β = o(α).
SMOOTHINGS: dict[str, tuple[Smoothing, float]] = {
    "sqrt": (sqrt_smoothing, 1.25),
    "example-2.3": (quadratic_smoothing, 1.1),
    "example-2.5": (contractive_smoothing, 1.6),
}
_SHRINK = 0.3
_STAGE_SWEEPS, _STAGE_STEPS = 10_000, 300


class Equation(NamedTuple):
    """The fixed-point equation, in units that give b and the first gradient unit length."""

    model: Model
    A: Array
    b: Array
    lower: Array
    upper: Array
    whitener: Array
    length: Array
    cost: Array
    smoothing: str | None  # None for Method 2.1, which projects exactly.


class Image(NamedTuple):
    """What the map T makes of a point u of the hyperplanes."""

    u: Array
    z: Array
    slope: Array
    gradient: Array
    residual: Array  # P(T(u)) - u


class Stage(NamedTuple):
    u: Array
    alpha: Array
    best: Attempt


def _model_point(equation: Equation, z: Array) -> Array:
    model, xp = equation.model, equation.model.xp
    if model.objective is not None:  # f′ may be infinite on the boundary.
        margin = model.eps * xp.minimum(1 + xp.abs(z), (equation.upper - equation.lower) / 4)
        z = project_box(z, equation.lower + margin, equation.upper - margin)
    return xp.where(model.ordinary > 0, z * equation.length, model.corner)


def _gradient(equation: Equation, z: Array) -> Array:
    model = equation.model
    gradient = model.cost if model.objective is None else model.objective.gradient(_model_point(equation, z))
    return model.xp.where(model.ordinary > 0, gradient, 0.0) / equation.cost


def _sweep(equation: Equation, x: Array) -> Array:
    return x + (equation.b - equation.A @ x) @ equation.A


def _equation(problem: Problem, smoothing: str | None) -> Equation:
    context = standalone(problem, problem.A.backend.flag(False, problem.low))
    model = build_model(problem, context, measure_scales(problem), StoredRows)
    assert isinstance(model.rows, StoredRows)
    xp, free, matrix = model.xp, model.ordinary > 0, model.rows.matrix
    columns = matrix * model.ordinary
    sizes, axes = xp.linalg.eigh(xp.where(xp.any(xp.isnan(columns)), 0.0, columns @ columns.T))
    whitener = axes.T * xp.where(sizes > 1e3 * model.eps * xp.max(sizes), sizes**-0.5, 0.0)[:, None]
    b = whitener @ (model.b - matrix @ xp.where(free, 0.0, model.corner))
    length = xp.sqrt(b @ b + model.corner @ (model.corner * model.ordinary))
    length = xp.where(length > 0, length, model.units.rhs_typical)
    lower = xp.where(model.bounded[0, :], model.bound[0, :], -xp.inf) / length
    upper = xp.where(model.bounded[-1, :] & (model.bound.shape[0] == 2), model.bound[-1, :], xp.inf) / length
    equation = Equation(
        model, whitener @ columns, b / length, lower, upper, whitener, length, xp.ones_like(length), smoothing
    )
    centre = smooth_box(_sweep(equation, xp.zeros_like(lower)), 0.1 / lower.shape[0], lower, upper)[0]
    cost = xp.linalg.vector_norm(_gradient(equation, project_box(centre, lower, upper)))
    return equation._replace(cost=xp.where(cost > 0, cost, 1.0))


def _image(equation: Equation, u: Array, alpha: Array) -> Image:
    if equation.smoothing is None:
        z = slope = project_box(u, equation.lower, equation.upper)
    else:
        smoothing, power = SMOOTHINGS[equation.smoothing]
        z, slope = smooth_box(u, 0.1 * alpha**power, equation.lower, equation.upper, smoothing)
    gradient = _gradient(equation, z)
    return Image(u, z, slope, gradient, _sweep(equation, z - alpha * gradient) - u)


def picard_step(equation: Equation, image: Image, alpha: Array) -> Image:
    return _image(equation, image.u + image.residual, alpha)


def _curvature(equation: Equation, image: Image) -> tuple[Array, Array]:
    """The diagonal of f″ in the equation's units, and whether any of it is negative."""
    model, xp = equation.model, equation.model.xp
    if model.objective is None:
        return xp.zeros_like(image.z), model.backend.flag(False, image.z)
    z = _model_point(equation, image.z)
    room = xp.minimum(
        xp.minimum(z - equation.lower * equation.length, equation.upper * equation.length - z), equation.length
    )
    found = probe_curvature(model.objective, z, image.gradient * equation.cost, room, model.ordinary > 0)
    return found.diagonal * equation.length / equation.cost, found.negative


def damped_newton_step(equation: Equation, image: Image, alpha: Array) -> Image:
    """On the hyperplanes the residual is minus the gradient of a convex function of u.

    So the line search looks for the length at which the residual turns against the step.
    """
    backend, xp = equation.model.backend, equation.model.xp
    slope = image.slope * (1 - alpha * _curvature(equation, image)[0])
    step = newton_step(
        image.residual, equation.A, slope, 1e-3 * xp.linalg.vector_norm(image.residual) + equation.model.eps * alpha
    )
    step = step - (equation.A @ step) @ equation.A
    step = xp.where(step @ image.residual > 0, step, image.residual)
    descent = step @ image.residual

    def bisect(state: tuple[Array, Array, Array, Image, Array]) -> tuple[Array, Array, Array, Image, Array]:
        low, high, length, trial, count = state
        short = trial.residual @ step > 0
        low, high = xp.where(short, length, low), xp.where(short, high, length)
        length = xp.where(xp.isinf(high), 4 * low, xp.where(low > 0, xp.sqrt(low * high), high / 8))
        return low, high, length, _image(equation, image.u + length * step, alpha), count + 1

    zero = xp.zeros_like(alpha)
    first = zero, zero + xp.inf, zero + 1, _image(equation, image.u + step, alpha), backend.count(0, alpha)
    return backend.repeat(lambda s: ~(xp.abs(s[3].residual @ step) <= 0.2 * descent) & (s[4] < 40), bisect, first)[3]


def _attempt(problem: Problem, equation: Equation, image: Image, alpha: Array, earlier: Attempt) -> Attempt:
    model, xp = equation.model, equation.model.xp
    multipliers = equation.A @ image.gradient + (equation.b - equation.A @ image.z) / alpha
    y = admissible(problem, (multipliers @ equation.whitener) * equation.cost * model.units.row_scale)
    x, units, cause = problem.clip(model.unscale(_model_point(equation, image.z))), model.units, earlier.cause
    if model.objective is not None:
        units = convex_units(units, image.gradient * equation.cost, equation.cost / image.z.shape[0])
        cause = xp.where(_curvature(equation, image)[1], int(Cause.NOT_CONVEX), cause)
    x = xp.where(xp.isfinite(x), x, problem.clip(xp.zeros_like(x)))
    fun, errors = audit(problem, x, y, units)
    return earlier._replace(
        x=x, y=y, fun=fun, errors=errors, cause=cause, units=units, balance=equation.length / equation.cost
    )


def solve_as_in_paper(problem: Problem, settings: Settings, start: Start | None, smoothing: str | None) -> Outcome:
    """Method 2.1 if `smoothing` is None, and otherwise Newton's method with that smoothing."""
    equation, backend, watcher = _equation(problem, smoothing), problem.A.backend, settings.watcher
    xp, model = backend.xp, equation.model
    step, most, accuracy = (
        (picard_step, _STAGE_SWEEPS, 1e-4) if smoothing is None else (damped_newton_step, _STAGE_STEPS, 1e-8)
    )

    def next_stage(stage: Stage) -> Stage:
        alpha, best = stage.alpha, stage.best
        budget = xp.minimum(settings.max_steps - best.steps, most)

        def running(state: tuple[Image, Array, Array]) -> Array:
            size = xp.linalg.vector_norm(state[0].residual)
            return (size > accuracy * alpha + 4 * model.eps) & (state[1] < budget) & ~state[2]

        def advance(state: tuple[Image, Array, Array]) -> tuple[Image, Array, Array]:
            image, halted = step(equation, state[0], alpha), state[2]
            if watcher is not None:
                now = _attempt(problem, equation, image, alpha, best)
                halted = backend.flag(watcher(now.fun, now.errors, problem.A.shape[1]), alpha)
            return image, state[1] + 1, halted

        image, taken, halted = backend.repeat(
            running, advance, (_image(equation, stage.u, alpha), xp.zeros_like(best.steps), best.halted)
        )
        latest, steps = _attempt(problem, equation, image, alpha, best), best.steps + taken
        # Once rounding takes over y, a smaller α still improves x, but no longer provably.
        best = backend.select(
            (alpha < model.eps**0.4) & ~(worst(latest.errors) < worst(best.errors)),
            best._replace(cause=latest.cause),
            latest,
        )
        return Stage(
            image.u, _SHRINK * alpha, best._replace(steps=steps, halted=halted | (steps >= settings.max_steps))
        )

    def unfinished(stage: Stage) -> Array:
        best = stage.best
        undecided = (worst(best.errors) > settings.tol) & ~best.halted & (best.cause == int(Cause.NONE))
        return (stage.alpha == 1) | (undecided & (stage.alpha > model.eps**0.75))

    guess = model.corner if start is None else model.scale(start.x)
    first = Stage(
        _sweep(equation, guess * model.ordinary / equation.length),
        xp.ones_like(settings.tol),
        blank_attempt(problem, problem.A.shape[1]),
    )
    return conclude(backend.repeat(unfinished, next_stage, first).best, settings.tol)
