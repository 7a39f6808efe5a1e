"""Newton on a few thousand columns, with the rest held at their bounds and only priced.

A member of the working set that stands for w columns may move w times as far as its own box
allows. The restricted problem is then an unbiased model of the whole one, exact at the current
point, and solving it is a Newton-like step in y. When no member leaves its true box, the model's
solution is a point of the whole problem, and an audit of all the columns can confirm it.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .audit import admissible, audit
from .exchange import Plan, Position, Sizes, exchange, nearest_bound, restrict
from .measures import worst
from .model import FIRST_PENALTY, Context, Region
from .pricing import Rest, price
from .problem import Attempt, Cause, Errors, Problem, Settings, Start, blank_attempt
from .restricted import solve_small
from .scaling import equilibrate, finite_size
from .selection import Members, choose, first_members, uncertainty

MOST_ROUNDS = 25
_PENALTY_GROWTH = 1e3


class Round(NamedTuple):
    position: Position
    attempt: Attempt  # Its x and ray cover the members alone.
    penalty: Array
    shortfall: Array  # What the elastic columns had to supply, or infinity if not comparable.
    number: Array
    finished: Array


def _stretched(part: Problem, x: Array, stretch: Array) -> Problem:
    if part.upper is None:
        return part
    xp = part.A.backend.xp
    lower, upper = (xp.where(stretch > 1, x + stretch * (bound - x), bound) for bound in (part.lower, part.upper))
    return part._replace(lower=lower, upper=upper)


def _crossings_needed(part: Problem, activity: Array) -> Array:
    """About how many columns like these must cross their boxes to make up what the rows lack."""
    xp, size = part.A.backend.xp, part.A.shape[1]
    lack = xp.maximum(xp.maximum(part.low - activity, activity - part.row_high), 0.0)
    usual = xp.abs(part.A.block(0, size)) @ (xp.zeros_like(part.c) + finite_size(part.width)) / size
    return xp.max(xp.where(usual > 0, lack / usual, 0.0))


def members_near(
    problem: Problem, rest: Rest, y: Array, sample: Members, size: int, kept: Array
) -> tuple[Members, Array]:
    """Price every column at a given y and choose members. Also says if they are likely to suffice."""
    xp, part = problem.A.backend.xp, restrict(problem, problem.c, sample)
    expected = _crossings_needed(part, rest.activity)
    in_doubt = xp.maximum(4 * expected, float(4 * size if part.upper is None else size))
    reduced = part.c - y @ sample.columns
    probes, _ = uncertainty(problem, sample, reduced, equilibrate(part)[0], in_doubt)
    _, keys, _ = price(problem, rest, y, probes, 0 * expected)
    # Where c lies in the row space, the violators are rounding errors.
    flat = xp.max(xp.abs(reduced)) <= float(xp.finfo(y.dtype).eps ** 0.6) * xp.max(xp.abs(part.c))
    return choose(problem, keys, expected, size, kept, kept >= 0), xp.where(flat, 0.0, keys.violators) + expected < size


def init(problem: Problem, size: int, start: Start | None, seeks_feasibility: Array) -> Round:
    backend, like, (m, n) = problem.A.backend, problem.low, problem.A.shape
    xp, zero, no = backend.xp, backend.full((), 0.0, like), backend.flag(False, like)
    members, attempt = first_members(problem, size), blank_attempt(problem, size)
    origin = Rest(backend.scratch(n, like), xp.zeros_like(like), zero)
    home = problem.clip(zero) if start is None else nearest_bound(problem, start.x)

    def at_home() -> Rest:
        x = origin.x + home
        return Rest(x, problem.A.times(x), problem.c @ x)

    rest = backend.improve(xp.any(home != 0), at_home, origin)
    plan = Plan(rough=~no, promising=no, warm=no, jittered=no, may_jitter=~no, outsiders=zero + xp.inf)
    if start is not None and start.y is not None:
        # Where y is degenerate it does not point to the columns that carried the solution.
        support = backend.smallest(-xp.astype(xp.abs(start.x - home), xp.float32), min(2 * m, size // 8))
        y, (members, near) = start.y, members_near(problem, rest, start.y, members, size, support)
        attempt, plan = attempt._replace(y=y), plan._replace(rough=~near, promising=near, warm=~seeks_feasibility)
    region = None if problem.upper is None else Region(backend.eye(m, like), attempt.y, no)
    penalty = xp.where(seeks_feasibility, 1.0, zero + FIRST_PENALTY)
    return Round(
        Position(rest, problem.c, members, region, plan), attempt, penalty, zero + xp.inf, backend.count(0, like), no
    )


def step(
    problem: Problem, settings: Settings, seeks_feasibility: Array, sizes: Sizes, most_rounds: int, state: Round
) -> Round:
    backend, tol, (rest, costs, members, region, plan) = problem.A.backend, settings.tol, state.position
    xp, part, before = backend.xp, restrict(problem, costs, members), backend.take(rest.x, members.indices)
    context = Context(
        rest.activity - members.columns @ before, rest.value - part.c @ before, state.penalty, plan.rough, region
    )
    limits = settings._replace(max_steps=settings.max_steps - state.attempt.steps)
    model, start = _stretched(part, before, members.stretch), Start(before, state.attempt.y)
    found = solve_small(model, limits, context, start, plan.warm, gathered=True)
    found = found._replace(y=admissible(problem, found.y))

    after, short = part.clip(found.x), found.shortfall > 0
    exact = ~xp.any(xp.abs(after - found.x) > 1e-3 * tol * xp.abs(after - before))
    exact = exact if region is None else exact & ~(region.active & short)
    position = state.position._replace(rest=rest._replace(x=backend.put(rest.x, members.indices, after)))
    # The elastic price is a bound on y. It is too low if the rows stay unmet whatever is added.
    stuck = (exact & (found.shortfall > 0.5 * state.shortfall)) | (found.cause == int(Cause.DIVERGED))
    raise_price = stuck & ~seeks_feasibility
    hopeless = raise_price & (state.penalty > float(xp.finfo(tol.dtype).eps ** -0.4))
    last = (
        found.halted
        | found.has_ray
        | (found.cause == int(Cause.NOT_FINITE))
        | hopeless
        | (state.number >= most_rounds - 1)
    )

    unknown = state.attempt.fun, Errors(*3 * [xp.zeros_like(tol) + xp.inf])
    worthwhile = last | ((plan.promising | found.flat) & exact & ~short)
    fun, errors = backend.improve(worthwhile, lambda: audit(problem, position.rest.x, found.y, found.units), unknown)
    finished = last | xp.isnan(fun) | (xp.where(seeks_feasibility, errors.primal, worst(errors)) <= tol)

    def go_on() -> tuple[Position, Array, Array]:
        following, finite = exchange(problem, position, found, before, exact, state.number, sizes)
        # With no violator left, the least violation is found, and y is its certificate.
        exhausted = exact & ~plan.rough & ~plan.jittered & (following.plan.outsiders == 0)
        done = exhausted & seeks_feasibility & short
        if most_rounds < MOST_ROUNDS and region is None:  # A pool: what its answer lacks must lie outside it.
            done = done | (exhausted & ~short)
        return following, xp.where(finite, found.cause, int(Cause.NOT_FINITE)), done | ~finite

    position, cause, finished = backend.perhaps(~finished, go_on, (position, found.cause, finished))
    steps = state.attempt.steps + found.steps
    return Round(
        position=position,
        attempt=Attempt(
            after,
            found.y,
            fun,
            errors,
            found.ray,
            found.has_ray,
            steps,
            cause,
            found.halted,
            found.units,
            found.balance,
        ),
        penalty=xp.where(raise_price, _PENALTY_GROWTH * state.penalty, state.penalty),
        shortfall=xp.where(exact & short & ~raise_price, found.shortfall, xp.inf),
        number=state.number + 1,
        finished=finished,
    )


def finish(problem: Problem, last: Round) -> Attempt:
    backend, attempt = problem.A.backend, last.attempt
    nothing = backend.full(problem.A.shape[1], 0.0, problem.low)
    ray = backend.improve(
        attempt.has_ray, lambda: backend.put(nothing, last.position.members.indices, attempt.ray), nothing
    )
    return attempt._replace(x=last.position.rest.x, ray=ray)


def solve_with_working_set(
    problem: Problem,
    settings: Settings,
    start: Start | None,
    seeks_feasibility: Array,
    size: int,
    most_rounds: int = MOST_ROUNDS,
) -> Attempt:
    last = problem.A.backend.repeat(
        lambda state: ~state.finished,
        lambda state: step(problem, settings, seeks_feasibility, Sizes(size), most_rounds, state),
        init(problem, size, start, seeks_feasibility),
    )
    return finish(problem, last)
