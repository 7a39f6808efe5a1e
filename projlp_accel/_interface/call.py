"""One path for every call: check the options, run the solver on its backend, build the result."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import array_api_compat

from .._backend import backend_of, is_traced
from .._problem import Cause, Outcome, Problem, Settings, Start, Status
from .._reference import SMOOTHINGS
from .._solve import Recipe, is_tall, solve_problem, solve_wide, to_vertex
from . import checks
from .arrays import Place, is_foreign, place_of, read
from .monitor import Monitor
from .objective import Convex, eager_objective, hidden_arrays
from .problem_data import Arrays, Names, as_problem, blame, check_limits, row_pattern
from .types import Result

_DEFAULT_STEPS = {"auto": 3000, "newton": 10_000, "picard": 200_000}


class Options(NamedTuple):
    method: str = "auto"
    smoothing: str | None = None
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    warm_start: Result | None = None
    temperature: Any = 0.0
    verbose: bool = False
    callback: Any = None
    vertex: bool = False


def _recipe(arrays: Arrays, options: Options, smoothed: bool) -> Recipe:
    method, smoothing, (m, n) = options.method, options.smoothing, arrays.A.shape
    if not isinstance(method, str) or method not in _DEFAULT_STEPS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _DEFAULT_STEPS))}; got {method!r}")
    if smoothing is not None and method != "newton":
        raise ValueError(f"smoothing applies only to method='newton'; got method={method!r}")
    if smoothing is not None and (not isinstance(smoothing, str) or smoothing not in SMOOTHINGS):
        raise ValueError(f"smoothing must be one of {', '.join(map(repr, SMOOTHINGS))}; got {smoothing!r}")
    if smoothed and method != "auto":
        raise ValueError(f"temperature applies only to method='auto'; got method={method!r}")
    if smoothed and options.vertex:
        raise ValueError("vertex=True needs temperature=0: with a temperature no variable is on a bound")
    tall = method == "auto" and arrays.c is not None and (is_tall(m, n) or m > checks.MOST_ROWS > n)
    checks.require_size("A", (m, n), n if tall else m)
    return Recipe(method, smoothing or "sqrt" if method == "newton" else None, row_pattern(arrays) if tall else None)


def _temperature(value: Any) -> Any:
    """None if it is known to be zero."""
    if is_foreign(value) and backend_of(value).is_tracked(value):
        if value.ndim:
            raise ValueError(f"temperature must be a scalar; got shape {value.shape}")
        return value
    if checks.number("temperature", value) == float("inf"):
        raise ValueError("temperature must be finite; got inf")
    return float(value) or None


def _start(options: Options, x0: Any, problem: Problem, shape: tuple[int, int], place: Place) -> Start | None:
    warm, (m, n) = options.warm_start, shape
    if x0 is not None:
        checks.require_vector("x0", x0, n, "column of A")
        checks.require_finite("x0", x0)
    if warm is None:
        return None if x0 is None else Start(place.convert(x0), None)
    if not isinstance(warm, Result):
        raise TypeError(f"warm_start must be an earlier Result; got {type(warm).__name__}")
    checks.require_vector("warm_start.x", warm.x, n, "column of A")
    checks.require_vector("warm_start.y", warm.y, m, "row of A")
    x, y = place.backend.constant_copy((place.convert(warm.x), place.convert(warm.y)))
    return Start(x, y if m else problem.low)


def _monitor(options: Options) -> Monitor | None:
    if options.callback is not None and not callable(options.callback):
        raise TypeError(f"callback must be a function; got {type(options.callback).__name__}")
    limit = None if options.time_limit is None else checks.number("time_limit", options.time_limit)
    watched = options.verbose or options.callback is not None or limit is not None
    return Monitor(bool(options.verbose), options.callback, limit) if watched else None


def _result(outcome: Outcome, m: int, place: Place) -> Result:
    y, farkas = outcome.y[:m], outcome.farkas[:m]
    if place.backend.compiles:  # Every field keeps one shape, so that results can be batched.
        return Result(
            outcome.x,
            y,
            outcome.fun,
            outcome.status,
            *outcome.errors,
            farkas,
            outcome.ray,
            outcome.steps,
            outcome.cause,
        )
    backend = place.backend
    status, steps, cause = backend.to_host(backend.xp.stack([outcome.status, outcome.steps, outcome.cause])).tolist()
    fun, primal, dual, gap = (scalar[()] for scalar in (outcome.fun, *outcome.errors))
    farkas, ray = farkas if status == Status.INFEASIBLE else None, outcome.ray if status == Status.UNBOUNDED else None
    return Result(outcome.x, y, fun, Status(status), primal, dual, gap, farkas, ray, steps, cause)


def _runner(
    problem: Problem, A: Any, convex: Convex | None, monitor: Monitor | None, place: Place
) -> Callable[[Settings, Start | None, Recipe], Outcome]:
    if place.backend.compiles:
        from . import jax_call

        if monitor is None:
            return jax_call.compiled_runner(problem, A, convex)
        problem = jax_call.stepwise_problem(problem, A, convex)
    elif convex is not None:
        problem = problem._replace(objective=eager_objective(convex, place, problem.A.shape[1]))
    if monitor is not None and not problem.A.is_small:
        problem.A.on_block = monitor.before_block
    wide = solve_wide
    if array_api_compat.is_torch_array(place.like):
        from .._derivatives.torch_rule import solve_differentiably as wide  # type: ignore[assignment]
    return lambda settings, start, recipe: solve_problem(
        problem, settings, start, recipe, functools.partial(wide, recipe=recipe)
    )


def call(arrays: Arrays, names: Names, options: Options, convex: Convex | None = None, x0: Any = None) -> Result:
    (m, n), temperature, monitor = arrays.A.shape, _temperature(options.temperature), _monitor(options)
    recipe = _recipe(arrays, options, temperature is not None)
    check_limits(arrays, names, None)
    x0 = None if x0 is None else read("x0", x0)
    known = {
        **dict(zip(Names(high="b.high"), arrays, strict=True)),
        "x0": x0,
        "temperature": temperature if is_foreign(temperature) else None,
    }
    if convex is not None and not any(map(is_foreign, known.values())):
        known |= hidden_arrays(convex, n)
    place = place_of(known)
    backend, like = place.backend, place.like

    with backend.computing(like):
        steps = _DEFAULT_STEPS[recipe.method] if options.max_iter is None else options.max_iter
        steps = backend.count(int(min(checks.number("max_iter", steps, integer=True), 2**31 - 1)), like)
        settings = Settings(checks.tolerance(options.tol, place), steps)
        problem = as_problem(arrays, place, temperature)
        start = _start(options, x0, problem, (m, n), place)
        run = _runner(problem, arrays.A, convex, monitor, place)
        if monitor is not None:
            monitor.begin((m, n), recipe.method, recipe.tall is not None)
            settings = settings._replace(watcher=monitor.after_step)
        outcome = run(settings, start, recipe)
        if options.vertex and n > m:
            if backend.is_tracked(outcome.x):
                raise TypeError("vertex=True needs concrete arrays with no derivative, so not under jit, vmap or grad")
            outcome = to_vertex(problem.tidied()[0], outcome, settings.tol)
        result = _result(outcome, m, place)
        if not is_traced(result.cause) and int(result.cause) == Cause.NOT_FINITE:
            blame(arrays, names, problem, place)
    if monitor is not None:
        monitor.end(result)
    return result
