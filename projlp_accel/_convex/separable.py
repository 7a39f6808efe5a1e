"""A separable, strictly convex f, by Newton's method on the m multipliers.

x(y) = clip((f′)⁻¹(Aᵀy)) is the paper's projection in f's own geometry. The inverse comes from a model in which
f″ is a power of the distance to the nearer bound. That is exact for a quadratic, an entropy, a logarithm or a
power, so tiny weights keep their relative accuracy. For any other f it is still a Newton step.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._judge import judge
from .._newton import aim, hessian_product, room_around
from .._problem import Problem, Settings
from ..operators._metric import whiten
from .guess import Trial

_MOST_STEPS = 80  # A target on the boundary gains only a factor e a step.
#: In one step a distance may grow by this factor, or up to the usual first distance.
_MOST_GROWTH = 8.0


class _State(NamedTuple):
    trial: Trial
    decrement: Array  # The last step's squared length, relative to x.
    over: Array


def _curvature(problem: Problem, x: Array, gradient: Array | None = None) -> Array:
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
    near, nearer = (_curvature(problem, problem.inside(bound + share * (x - bound))) for share in (2.0**-8, 2.0**-9))
    power = xp.round(64 * xp.log2(near / nearer)) / 64 + 1
    return xp.where(power < 0.75, power, 1.0)


def _shape(problem: Problem, x: Array) -> tuple[tuple[Array, Array | None], Array]:
    """The power beside each bound, and the usual distance of x from its bounds."""
    xp, x = problem.A.backend.xp, problem.inside(x)
    powers = _power(problem, x, problem.lower), None if problem.upper is None else _power(problem, x, problem.upper)
    return powers, xp.mean(xp.abs(x - problem.nearest_bound(x)))


def _project(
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


def _multiplier_step(problem: Problem, y: Array, activity: Array, gram: Array) -> tuple[Array, Array]:
    """The change in y, and which rows keep a multiplier."""
    backend, xp, squares = problem.A.backend, problem.A.backend.xp, problem.A.backend.xp.linalg.diagonal(gram)
    eps, pulled = float(xp.finfo(y.dtype).eps), activity - squares * y
    active = (pulled <= problem.low) | (pulled >= problem.row_high)
    # The ridge covers rows that are dependent, and all but removes those that are between their ends.
    ridge = xp.where(squares > 0, squares, 1.0) * xp.where(active, 64 * eps, xp.zeros_like(y) + eps**-0.5)
    missing = xp.where(active, xp.where(pulled <= problem.low, problem.low, problem.row_high) - activity, -ridge * y)
    whitener = whiten(backend.eye(y.shape[0], y), gram, ridge)
    return xp.where(active, (whitener @ missing) @ whitener, -y), active


def solve_separable(problem: Problem, settings: Settings, first: Trial) -> Trial:
    backend, xp, A, tol, n = (
        problem.A.backend,
        problem.A.backend.xp,
        problem.A.dense(),
        settings.tol,
        problem.A.shape[1],
    )
    zero, most, (powers, usual) = (
        xp.zeros_like(tol),
        xp.minimum(settings.max_steps, _MOST_STEPS),
        _shape(problem, first.x),
    )

    def step(state: _State) -> _State:
        (x, y, errors, steps, halted), inside = state.trial, problem.inside(state.trial.x)
        gradient = problem.gradient(inside)

        def linearise(
            sums: tuple[Array, Array],
            _: Any,
            block: Array,
            x: Array,
            gradient: Array,
            curvature: Array,
            lower: Array,
            upper: Array,
        ) -> tuple[tuple[Array, Array], tuple[Array]]:
            force = y @ block - gradient
            rests = (x == lower) & (force < 0) if upper is None else xp.where(force < 0, x == lower, x == upper)
            weights = xp.where(rests, 0.0, 1 / curvature)
            weighted = block * xp.sqrt(weights)
            return (sums[0] + block @ (x + weights * force), sums[1] + weighted @ weighted.T), (force,)

        first_sums = xp.zeros_like(y), backend.full((y.shape[0],) * 2, 0.0, y)
        curvature = _curvature(problem, inside, gradient)
        sums, (force,) = A.scan(linearise, first_sums, x, gradient, curvature, problem.lower, problem.upper)
        dy, active = _multiplier_step(problem, y, *sums)

        def move(
            sums: tuple[Array, Array], _: Any, block: Array, x: Array, force: Array, curvature: Array, *rest: Array
        ) -> tuple[tuple[Array, Array], tuple[Array]]:
            force = force + dy @ block
            moved = _project(problem, x, force / curvature, rest[:2], rest[2:], usual)  # type: ignore[arg-type]
            change = moved - x
            return (sums[0] + xp.abs(change @ force), sums[1] + (curvature * moved) @ (moved - change)), (moved,)

        (length, size), (x,) = A.scan(
            move, (zero, zero), inside, force, curvature, *powers, problem.lower, problem.upper, only_products=True
        )
        y, decrement = xp.where(active, y + dy, 0.0), length / xp.abs(size)
        # Newton's method ends quadratically, so a short step is the last, as is one that only moves rounding.
        settled = (
            (decrement <= aim(xp, tol)) | (length == 0) | ((decrement < tol) & (decrement > 0.5 * state.decrement))
        )
        errors = backend.perhaps(settled, lambda: judge(problem, x, problem.admissible(y), tol), errors)
        if settings.watcher is not None:
            halted = backend.flag(settings.watcher(n, lambda: (problem.value(x), judge(problem, x, y, tol))), tol)
        over = (errors.worst <= tol) | ~xp.isfinite(length) | halted | (steps + 1 >= most)
        return _State(Trial(x, y, errors, steps + 1, halted), decrement, over)

    last = backend.repeat(lambda state: ~state.over, step, _State(first, zero + xp.inf, most <= 0)).trial
    return last._replace(y=problem.admissible(last.y))
