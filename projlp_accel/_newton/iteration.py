"""Take smoothed steps, try the finish, and ask the judge; again, until it is content."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array
from .._judge import judge, proves_unbounded
from .._problem import Cause, Errors, Problem, Settings, Start
from .finish import Candidate, candidate, finish, project, ray
from .form import Form
from .start import Scales, first_point
from .steering import Steering
from .step import Iterate, first_iterate, progress, step

_MOST_STEPS = 150
#: How far μ falls before the first finish, unless the steps show sooner that it is time; and between finishes.
_FIRST_FALL, _NEXT_FALL = 1e-7, 1e-2
#: How far μ and the residuals fall for an estimate.
_ROUGH_FALL = 1e-2
#: How far z grows before it is tried as a ray, and again between tries.
_GROWTH = 1e3


class Answer(NamedTuple):
    x: Array  # If the cause is DIVERGED: a ray, or zero if only the elastic columns allow one.
    y: Array
    short: Array  # The elastic columns are in use.
    steps: Array
    cause: Array
    halted: Array  # By the watcher or by the step limit.
    rough: Array  # It stopped with an estimate.


class _Walk(NamedTuple):
    now: Iterate
    steps: Array
    arrived: Array  # It is time for a closer look.
    stuck: Array
    halted: Array


class _Search(NamedTuple):
    walk: _Walk
    due: Array  # The μ at which to try the finish.
    far: Array  # The growth at which to try a ray.
    best: Candidate
    error: Array
    rough: Array
    diverged: Array
    over: Array


def aim(xp: Any, tol: Array) -> Array:
    """An answer is accepted at `tol`, but the solver aims at rounding, or costs near 1e9 would go undecided."""
    return xp.minimum(tol, float(xp.finfo(tol.dtype).eps) ** 0.85)


def _growth(form: Form, scales: Scales, now: Iterate) -> Array:
    return form.xp.max(form.xp.abs(now.point.z) / scales.z)


def _near(form: Form, scales: Scales, now: Iterate) -> Array:
    """Far out, the rounding of a row's terms could hide a conflict, so no answer is taken from there."""
    return form.xp.all(form.eps**0.5 * form.xp.abs(now.point.z) <= scales.far) | (form.problem.objective is not None)


def _walk(
    form: Form, scales: Scales, settings: Settings, arrived: Callable[[Iterate, Iterate], Array], walk: _Walk
) -> _Walk:
    backend, xp, watcher = form.backend, form.xp, settings.watcher
    most, least = xp.minimum(settings.max_steps, _MOST_STEPS), min(form.eps**3, 1e-30) * scales.mu
    beyond = scales.far / form.eps

    def advance(walk: _Walk) -> _Walk:
        new, steps, halted = step(form, scales, walk.now), walk.steps + 1, walk.halted
        sound = new.mu > least  # And not NaN.
        now = backend.select(sound, new, walk.now)
        if watcher is not None:
            halted = backend.flag(watcher(form.rows.n, lambda: progress(form, now)), steps)
        stuck = ~sound | (steps >= most) | (xp.max(xp.abs(now.point.z) - beyond) > 0)
        return _Walk(now, steps, arrived(walk.now, now), stuck if now.concave is None else stuck | now.concave, halted)

    return backend.repeat(lambda walk: ~(walk.arrived | walk.stuck | walk.halted), advance, walk)


def _errors(form: Form, found: Candidate, tol: Array) -> Errors:
    """On the rows as the elastic columns leave them, less the rounding of whatever is held elsewhere."""
    xp, problem, slop = form.xp, form.problem.shifted(found.elastic), 4 * form.eps * form.steering.held_terms
    activity = form.rows.A.times(found.x)
    off = activity - xp.minimum(xp.maximum(activity, problem.low), problem.row_high)
    problem = problem._replace(A=form.rows.A).shifted(-xp.minimum(xp.maximum(off, -slop), slop))
    if problem.objective is not None:
        gradient, seeking = problem.objective.gradient, form.steering.seeking
        objective = problem.objective._replace(gradient=lambda x: xp.where(seeking, 0.0, gradient(x)))
        problem = problem._replace(objective=objective)
    return judge(problem, found.x, found.y, tol)


def _try_finish(form: Form, scales: Scales, settings: Settings, search: _Search) -> _Search:
    backend, xp, tol, (now, steps, _, _, halted) = form.backend, form.xp, settings.tol, search.walk
    found = finish(form, now.metric, *project(form, now.point.z, now.closing), now.point.y, scales.guess)
    errors = _errors(form, found, tol)
    # The judge holds the rows to rounding already, so only the columns can do better than pass.
    error = xp.where(errors.worst <= tol, errors.dual, xp.where(errors.worst < 1, errors.worst, 1.0))
    # Once μ is lost in the rounding of the objective, a finish that does no better than the last never will.
    terms = xp.abs(form.gradient(now.point.z) * form.own) @ xp.abs(now.point.z)
    spent = (now.mu < form.eps * terms) | (now.mu < form.eps**2 * scales.mu)
    content = (error <= aim(xp, tol)) | (spent & (search.error <= tol) & (error > 0.5 * search.error))
    if form.steering.region is not None:
        content = content | (spent & form.steering.region.trusting & xp.any(found.elastic != 0))
    counts = ~halted & (steps < settings.max_steps)
    if settings.watcher is not None and counts:
        halted = backend.flag(settings.watcher(form.rows.n, lambda: (form.problem.value(found.x), errors)), tol)
    walk = search.walk._replace(steps=steps + xp.astype(counts, steps.dtype), halted=halted)
    best, least = backend.select(error <= search.error, (found, error), (search.best, search.error))
    return search._replace(walk=walk, due=_NEXT_FALL * now.mu, best=best, error=least, over=content)


def _try_ray(form: Form, scales: Scales, search: _Search) -> _Search:
    now = search.walk.now
    direction = ray(form, now.point.z, scales.z)
    proven = proves_unbounded(form.problem, direction)
    best = search.best._replace(x=form.backend.select(proven, direction, search.best.x))
    return search._replace(far=_GROWTH * _growth(form, scales, now), best=best, diverged=proven, over=proven)


def _to_the_optimum(form: Form, scales: Scales, settings: Settings, first: _Search) -> _Search:
    backend, xp, (m, n) = form.backend, form.xp, form.problem.A.shape
    no, enough = first.over, xp.count_nonzero(form.movable) - m - n // (10 if form.problem.upper is None else 20)

    def estimated(now: Iterate) -> Array:
        """The residuals have shrunk, and few more columns are free than a vertex has."""
        wanted = form.steering.rough & (now.unmet < _ROUGH_FALL) & (now.mu < _ROUGH_FALL * scales.mu)
        return backend.perhaps(wanted, lambda: xp.count_nonzero(form.either(now.closing < -0.5)) >= enough, no)

    def attempt(search: _Search) -> _Search:
        def due(now: Iterate) -> Array:
            return (now.mu < search.due) | ((now.shrink < 0.01) & (search.due == first.due))

        def grown(now: Iterate) -> Array:
            return _growth(form, scales, now) > search.far if form.problem.may_have_ray else no

        walk = _walk(form, scales, settings, lambda _, now: due(now) | grown(now) | estimated(now), search.walk)
        search, now, last = search._replace(walk=walk._replace(arrived=no)), walk.now, walk.stuck | walk.halted
        if form.problem.may_have_ray:
            search = backend.perhaps(grown(now), lambda: _try_ray(form, scales, search), search)
        rough = estimated(now) & ~search.over
        guess = candidate(form, project(form, now.point.z, now.closing)[0], now.point.y)
        search = backend.select(rough, search._replace(best=guess, rough=rough, over=rough), search)
        near = _near(form, scales, now)
        search = search._replace(due=xp.where(near, search.due, 0.0))
        search = backend.perhaps(
            (due(now) | last) & near & ~search.over, lambda: _try_finish(form, scales, settings, search), search
        )
        return search._replace(over=search.over | last | search.walk.halted | (search.walk.steps >= settings.max_steps))

    return backend.repeat(lambda search: ~search.over, attempt, first)


def _to_the_temperature(form: Form, scales: Scales, settings: Settings, first: _Search) -> _Search:
    """The smoothing stops at the temperature, so there is no finish."""
    xp, goal = form.xp, aim(form.xp, settings.tol)

    def arrived(before: Iterate, now: Iterate) -> Array:
        assert form.temperature is not None and now.moved is not None and before.moved is not None
        # Newton's method ends quadratically, so a short step is the last, as is one that only moves rounding.
        there = (now.mu < 1.01 * form.temperature) & (now.length == 1) & (now.moved < 0.01)
        settled = there & ((now.moved**2 < goal) | (now.moved > 0.5 * before.moved))
        return xp.where(form.steering.seeking, now.mu < goal * scales.mu, settled | (_growth(form, scales, now) > far))

    far = form.eps**-0.5 * first.far
    walk = _walk(form, scales, settings, arrived, first.walk)
    search = first._replace(walk=walk, best=candidate(form, walk.now.point.z, walk.now.point.y))
    if not form.problem.may_have_ray:
        return search
    return form.backend.perhaps(
        _growth(form, scales, walk.now) > first.far, lambda: _try_ray(form, scales, search), search
    )


def newton(problem: Problem, settings: Settings, steering: Steering, start: Start | None) -> Answer:
    form = Form(problem, steering)
    backend, xp, (point, metric, scales) = form.backend, form.xp, first_point(form, start)
    now, no, zero = (
        first_iterate(form, point, metric, scales),
        backend.flag(False, settings.tol),
        backend.count(0, settings.tol),
    )
    first = _Search(
        walk=_Walk(now, zero, no, settings.max_steps <= 0, no),
        due=_FIRST_FALL * scales.mu,
        far=_GROWTH**2 * xp.maximum(_growth(form, scales, now), 1.0),
        best=candidate(form, point.z, point.y),
        error=xp.zeros_like(settings.tol) + xp.inf,
        rough=no,
        diverged=no,
        over=no,
    )
    last = (_to_the_optimum if problem.temperature is None else _to_the_temperature)(form, scales, settings, first)
    now, steps, _, _, halted = last.walk
    lost = ~last.diverged & ~last.rough & ~(last.error <= settings.tol) & ~_near(form, scales, now) & problem.is_linear
    x, cause = xp.where(lost, 0.0, last.best.x), xp.where(last.diverged | lost, int(Cause.DIVERGED), zero)
    if problem.is_linear:
        cause = xp.where(last.diverged | lost | last.rough | (last.error <= settings.tol), cause, int(Cause.STALLED))
    if now.concave is not None:
        cause = xp.where(now.concave, int(Cause.NOT_CONVEX), cause)
        cause = xp.where(xp.isfinite(scales.mu + xp.sum(point.y)), cause, int(Cause.NOT_FINITE))
    return Answer(
        x, last.best.y, xp.any(last.best.elastic != 0), steps, cause, halted | (steps >= settings.max_steps), last.rough
    )
