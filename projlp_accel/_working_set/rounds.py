"""The loop of rounds: choose members, solve for them with the other columns held, and ask the judge."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._judge import Findings, examine
from .._newton import Answer, Steering, aim, first_steering, newton
from .._problem import Cause, Errors, Problem, Settings, Start
from .members import Members, even_sample, larger_sizes, nested_sizes, packed, restrict, resumed, where_quickest
from .model import aftermath, first_jitter, model_of
from .pricing import Outlook, exchange
from .uncertainty import influential_sample

_MOST_ROUNDS, _MOST_ROUGH_ROUNDS, _MOST_ESTIMATING_ROUNDS, _MOST_STALLS = 60, 10, 4, 3
#: After this many rounds, a boxed problem starts again on a larger set.
_PATIENCE = 99
#: A round is rough if more than this share of its set is in doubt. Boxed columns must all be members to be exact.
_ROUGH_SHARE, _BOXED_ROUGH_SHARE = 0.5, 0.1


class Found(NamedTuple):
    answer: Answer
    findings: Findings  # From the judge, on the problem that was given. Infinite if the answer is rough.


class _Round(NamedTuple):
    found: Found  # With x over all the columns.
    members: Members
    sample: tuple[Problem, Array] | None  # Some members and their weights, to measure uncertainty on.
    outlook: Outlook
    number: Array
    stalls: Array  # Rounds that Newton could not finish.
    over: Array


def steering_for(problem: Problem) -> Steering:
    if not (sizes := nested_sizes(problem)):
        return first_steering(problem)

    def from_sample(sample: Problem) -> Steering:
        steering = first_steering(sample)
        return steering if problem.upper is None else steering._replace(jitter=first_jitter(sample, steering))

    return where_quickest(from_sample, restrict(problem, even_sample(problem, sizes[-1]).indices))


def approach(problem: Problem, settings: Settings, steering: Steering, start: Start | None) -> Found:
    """Minimise the objective plus the price of whatever the rows lack."""
    return _solve(problem, settings, steering, start, nested_sizes(problem))


def _solve(
    problem: Problem, settings: Settings, steering: Steering, start: Start | None, sizes: tuple[int, ...]
) -> Found:
    backend = problem.A.backend
    if not sizes:
        answer = newton(problem, settings, steering._replace(labels=None), start)
        return Found(answer, examine(problem, answer.x, answer.y, settings.tol))
    found = backend.repeat(
        lambda state: ~state.over,
        lambda state: _next_round(problem, settings, steering, sizes, state),
        _first_round(problem, settings.tol, steering, start, sizes),
    ).found
    if (larger := larger_sizes(problem, sizes)) is None:
        return found

    def again() -> Found:
        answer, findings = _solve(problem, settings.after(found.answer.steps), steering, start, larger)
        return Found(answer._replace(steps=answer.steps + found.answer.steps), findings)

    return backend.perhaps(found.answer.cause == int(Cause.WORKING_SET), again, found)


def _sample(part: Problem, weights: Array, size: int) -> tuple[Problem, Array]:
    """Only the costs and columns matter, so the bounds are left out."""
    if part.A.shape[1] > size:
        few = even_sample(part, size)
        part, weights = restrict(part, few.indices), part.A.backend.take(weights, few.indices) * few.weights
    return packed(Problem(part.c, part.A, part.low, None, part.low[0], None)), weights


def _first_round(
    problem: Problem, tol: Array, steering: Steering, start: Start | None, sizes: tuple[int, ...]
) -> _Round:
    backend, xp, n = problem.A.backend, problem.A.backend.xp, problem.A.shape[1]
    zero, count, no = xp.zeros_like(tol), backend.count(0, tol), backend.flag(False, tol)
    members, x, y = even_sample(problem, sizes[0]), backend.full(n, 0.0, tol), xp.zeros_like(problem.low)
    home = problem.nearest_bound(zero)
    x = backend.perhaps(xp.any(home != 0), lambda: x + home, x)
    if start is not None and start.y is not None:
        x, y, members = backend.perhaps(steering.warm, lambda: resumed(problem, start, members), (x, y, members))
    if problem.upper is not None and len(sizes) == 1:
        members = backend.perhaps(~steering.warm, lambda: influential_sample(problem, steering, members), members)
    found = Found(Answer(x, y, no, count, count, no, no), Findings(Errors(*3 * [zero + xp.inf]), y * 0, None, zero))
    few = even_sample(problem, sizes[-1])
    # Only a warm start reads the sample, and gathering it may cost a pass. A compiler needs its shape in any case.
    sample = (
        _sample(restrict(problem, few.indices), few.weights, sizes[-1]) if backend.compiles or steering.warm else None
    )
    jitter = xp.where(steering.doubt > 0, steering.jitter, zero)
    outlook = Outlook(xp.where(steering.warm, steering.doubt, zero + n), ~no, no, jitter)
    return _Round(found, members, sample, outlook, count, count, no)


def _crowd(problem: Problem, sizes: tuple[int, ...]) -> float:
    """How many columns in doubt are too many for one exact round."""
    return (_ROUGH_SHARE if problem.upper is None else _BOXED_ROUGH_SHARE) * sizes[0]


def _is_rough(state: _Round, doubt: Array, crowd: float, tol: Array) -> Array:
    """A rough round gives up the last answer, so none follows an answer that has passed."""
    answer, findings = state.found
    # While the rows are unmet, the last digits are of no use either.
    wanted = (doubt > crowd) | (answer.short & (doubt > 0.2 * crowd) & state.outlook.unseen)
    return wanted & (state.number < _MOST_ROUGH_ROUNDS) & ~(findings.errors.worst <= tol)


def _next_round(
    problem: Problem, settings: Settings, steering: Steering, sizes: tuple[int, ...], state: _Round
) -> _Round:
    backend, xp, tol, pool = problem.A.backend, problem.A.backend.xp, settings.tol, len(sizes) > 1
    (before, earlier), number, crowd = state.found, state.number + 1, _crowd(problem, sizes)
    guide = steering._replace(warm=steering.warm | (state.number > 0))
    members, guess, x, doubt, ellipsoid = exchange(
        problem, guide, state.sample, state.members, before.x, before.y, state.outlook, number, pool=pool
    )
    guide = guide._replace(doubt=doubt, rough=steering.rough | _is_rough(state, doubt, crowd, tol))
    model = model_of(problem, guide, members, x, before.y, None if pool else ellipsoid, number, before.short)

    def solve(part: Problem, limits: Settings, guide: Steering, start: Start) -> Answer:
        limits = limits._replace(watcher=settings.watcher)
        return _solve(part, limits, guide, start, sizes[1:]).answer if pool else newton(part, limits, guide, start)

    limits = settings.after(before.steps)._replace(watcher=None)
    answer = where_quickest(solve, model.problem, limits, model.steering, Start(guess, before.y))
    outlook, diverged = aftermath(model, members, answer), answer.cause == int(Cause.DIVERGED)
    x = backend.perhaps(diverged, lambda: xp.zeros_like(x), model.rest)
    x = backend.put(x, members.indices, xp.where(diverged, answer.x, model.part.clip(answer.x)))

    stalls = state.stalls + xp.astype(answer.cause == int(Cause.STALLED), number.dtype)
    hopeless = (stalls >= (1 if pool else _MOST_STALLS)) | (number >= _MOST_ROUNDS)
    estimated = steering.rough & (((number > 1) & (outlook.doubt <= 1.5 * crowd)) | (number >= _MOST_ESTIMATING_ROUNDS))
    last = answer.halted | diverged | estimated | hopeless
    exact = ~(answer.rough if problem.upper is None else guide.rough) & ~(model.trusting & answer.short)
    unknown = earlier._replace(errors=Errors(*3 * [xp.zeros_like(tol) + xp.inf]))
    findings = backend.perhaps((exact | last) & ~steering.rough, lambda: examine(problem, x, answer.y, tol), unknown)

    # More columns can mend only the reduced costs. Once those pass, one more round aims at rounding.
    dual = findings.errors.dual
    over = last | ~(dual > aim(xp, tol)) | ((dual <= tol) & (earlier.errors.dual <= tol))
    # A pool has no trust region, so one that lacked columns has thrown y far off.
    too_small = (number >= _PATIENCE) | (exact & (outlook.doubt > crowd) & pool)
    too_small = too_small & (larger_sizes(problem, sizes) is not None) & ~over & ~(dual <= tol)
    cause = xp.where(diverged, answer.cause, xp.where(hopeless, int(Cause.STALLED), 0 * number))
    cause = xp.where(too_small, int(Cause.WORKING_SET), cause)
    found = Found(answer._replace(x=x, steps=before.steps + answer.steps, cause=cause, rough=~exact), findings)
    sample = _sample(model.problem, members.weights, sizes[-1])
    return _Round(found, members, sample, outlook, number, stalls, over | too_small)
