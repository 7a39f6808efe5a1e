"""The loop of rounds: choose members, solve for them with the other columns held, and ask the judge."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._judge import Findings, examine
from .._newton import Answer, Steering, aim, first_steering, newton
from .._problem import Cause, Dense, Errors, Problem, Settings, Start
from .choice import DOUBT_PER_MOVE, Keys, choose
from .members import Members, even_sample, nested_sizes, packed, restrict, resumed, unpacked, where_quickest
from .model import Standing, aftermath, first_jitter, model_of
from .pricing import Gauge, Outlook, gauge_of, plain_gauge, price
from .uncertainty import ellipsoid, influential_sample, probe_count, probes

_MOST_ROUNDS, _MOST_ROUGH_ROUNDS, _MOST_ESTIMATING_ROUNDS, _MOST_STALLS = 60, 10, 4, 3
#: Up to this round, a pool may be filled without measuring any uncertainty.
_MOST_PLAIN_ROUNDS = 3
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
    if sizes:
        first = _first_round(problem, settings.tol, steering, start, sizes)
        return problem.A.backend.repeat(
            lambda state: ~state.over, lambda state: _next_round(problem, settings, steering, sizes, state), first
        ).found

    def solve(part: Problem, limits: Settings, steering: Steering, start: Start | None) -> Answer:
        return newton(part, limits._replace(watcher=settings.watcher), steering, start)

    # A caller's f must be given the caller's kind of array.
    arguments = settings._replace(watcher=None), steering, start
    movable = problem.objective is None and isinstance(problem.A, Dense)
    answer = where_quickest(solve, problem, *arguments) if movable else solve(problem, *arguments)
    return Found(answer, examine(problem, answer.x, answer.y, settings.tol))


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
    if problem.upper is not None:
        even, pool = members, len(sizes) > 1
        members = backend.perhaps(~steering.warm, lambda: influential_sample(problem, steering, even, pool=pool), even)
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


class _Exchange(NamedTuple):
    members: Members
    guess: Array  # At their values.
    x: Array  # With every column on a bound.
    doubt: Array
    ellipsoid: Array


def _doubt(xp: Any, violators: Array, outlook: Outlook, boxed: bool) -> Array:
    return xp.astype(violators, outlook.doubt.dtype) + xp.where(outlook.unseen & boxed, outlook.doubt, 0.0)


def _exchange(problem: Problem, steering: Steering, state: _Round, number: Array, *, pool: bool) -> _Exchange:
    """Price the columns, and choose the next members. May overwrite x."""
    backend, xp, (m, n) = problem.A.backend, problem.A.backend.xp, problem.A.shape
    (x, y, *_), old, outlook = state.found.answer, state.members.indices, state.outlook

    def measure(sample: Problem, weights: Array, y: Array, guide: Steering, doubt: Array) -> tuple[Gauge, Array]:
        zone = sample.A.backend.xp.maximum(DOUBT_PER_MOVE * doubt, float(old.shape[0]))
        axes, unit = ellipsoid(sample, weights, y, guide, zone / n, zone)
        return gauge_of(y, probes(axes, probe_count(problem)), unit), axes

    def measured() -> tuple[Array, Array, Array]:
        assert state.sample is not None
        (sample, weights), guide = state.sample, steering._replace(labels=None)
        gauge, axes = where_quickest(measure, unpacked(sample), weights, y, guide, outlook.doubt)
        return *price(problem, x, gauge, outlook, steering.labels), axes

    def plain() -> tuple[Array, Array, Array]:
        return *price(problem, x, plain_gauge(y, steering.row_scale), outlook, None), backend.eye(m, y)

    def priced() -> _Exchange:
        if pool and problem.upper is None:
            # A pool has room to spare, so plain reduced costs mostly serve to fill it, for half the work.
            # They do not where the rows can barely be met, which shows as a y far beyond the usual.
            hopeful = (number <= _MOST_PLAIN_ROUNDS) & xp.all(xp.abs(y) < steering.large_y)
            keys, moved, axes = backend.either(hopeful, plain, measured)
        else:
            keys, moved, axes = measured()
        violators = xp.count_nonzero(keys < 0)
        doubt = backend.fused(_doubt, violators, outlook, problem.upper is not None)
        box = problem._replace(lower=backend.take(problem.lower, old), upper=backend.take(problem.upper, old))
        before = backend.take(x, old)
        offset = xp.abs(before - box.nearest_bound(before))
        members = choose(problem, Keys(keys, violators, doubt), old, offset, outlook.flipping, number, pool=pool)
        guess, rested = backend.take(moved, members.indices), box.nearest_bound(backend.take(moved, old))
        return _Exchange(members, guess, backend.put(moved, old, rested), doubt, axes)

    def unchanged() -> _Exchange:
        return _Exchange(state.members, backend.take(x, old), x, outlook.doubt, backend.eye(m, y))

    return backend.either(steering.warm, priced, unchanged)


class _Solved(NamedTuple):
    answer: Answer  # With x over the members. It is rough unless it is a point of the true problem.
    outlook: Outlook
    costs: Array  # Those of the model.


def _solve_members(
    part: Problem, settings: Settings, steering: Steering, standing: Standing, guess: Array, sizes: tuple[int, ...]
) -> _Solved:
    """`sizes` are those of the sets within this one."""
    xp, model, start = part.A.backend.xp, model_of(part, steering, standing), Start(guess, standing.y)
    if sizes:
        answer = _solve(model.problem, settings, model.steering, start, sizes).answer
    else:
        answer = newton(model.problem, settings, model.steering, start)
    rough = (answer.rough if part.upper is None else steering.rough) | (model.trusting & answer.short)
    x = xp.where(answer.cause == int(Cause.DIVERGED), answer.x, part.clip(answer.x))
    return _Solved(answer._replace(x=x, rough=rough), aftermath(model, standing, answer), model.problem.c)


def _is_rough(xp: Any, state: _Round, doubt: Array, crowd: float, tol: Array) -> Array:
    """A rough round gives up the last answer, so none follows an answer that has passed."""
    (answer, findings), early = state.found, state.number < _MOST_ROUGH_ROUNDS
    passed = (findings.errors.primal <= tol) & (findings.errors.dual <= tol) & (findings.errors.gap <= tol)
    # While rough rounds leave the rows unmet, the last digits are of no use either.
    wanted = (doubt > crowd) | (answer.short & state.outlook.unseen & (5 * doubt > crowd))
    return wanted & early & ~passed


class _Review(NamedTuple):
    stalls: Array
    cause: Array
    last: Array  # No more rounds can help.
    due: Array  # The judge is to see the answer.


def _review(xp: Any, solved: _Solved, number: Array, stalls: Array, crowd: float, rough: Array, pool: bool) -> _Review:
    """`rough` says that only an estimate is wanted of these rounds."""
    answer, diverged = solved.answer, solved.answer.cause == int(Cause.DIVERGED)
    stalls = stalls + xp.astype(answer.cause == int(Cause.STALLED), number.dtype)
    hopeless = (stalls >= (1 if pool else _MOST_STALLS)) | (number >= _MOST_ROUNDS)
    settled = (number > 1) & (solved.outlook.doubt / 1.5 <= crowd)
    last = answer.halted | diverged | hopeless | (rough & (settled | (number >= _MOST_ESTIMATING_ROUNDS)))
    cause = xp.where(diverged, answer.cause, xp.where(hopeless, int(Cause.STALLED), 0 * number))
    return _Review(stalls, cause, last, (~answer.rough | last) & ~rough)


def _is_over(xp: Any, last: Array, dual: Array, earlier_dual: Array, tol: Array) -> Array:
    """More columns can mend only the reduced costs. Once those pass, one more round aims at rounding."""
    return last | ~(dual > aim(xp, tol)) | ((dual <= tol) & (earlier_dual <= tol))


def _next_round(
    problem: Problem, settings: Settings, steering: Steering, sizes: tuple[int, ...], state: _Round
) -> _Round:
    backend, xp, tol, pool = problem.A.backend, problem.A.backend.xp, settings.tol, len(sizes) > 1
    (before, earlier), number, crowd = state.found, state.number + 1, _crowd(problem, sizes)
    guide = steering._replace(warm=steering.warm | (number > 1))
    (indices, weights), guess, x, doubt, axes = _exchange(problem, guide, state, number, pool=pool)
    rough = steering.rough | backend.fused(_is_rough, state._replace(sample=None), doubt, crowd, tol)

    part, base = restrict(problem, indices), backend.take(x, indices)
    rest = backend.put(x, indices, xp.zeros_like(base))
    holds = xp.any(problem.lower if problem.upper is None else rest)  # The lower bounds are often one scalar.
    held = backend.perhaps(holds, lambda: problem.A.times(rest), xp.zeros_like(before.y))
    labels = indices if steering.labels is None else backend.take(steering.labels, indices)
    standing = Standing(weights, labels, base, held, before.y, None if pool else axes, number, before.short)

    def solve(part: Problem, limits: Settings, guide: Steering, standing: Standing, guess: Array) -> _Solved:
        return _solve_members(part, limits._replace(watcher=settings.watcher), guide, standing, guess, sizes[1:])

    limits, guide = settings.after(before.steps), guide._replace(doubt=doubt, rough=rough, labels=None)
    solved = where_quickest(solve, part, limits._replace(watcher=None), guide, standing, guess)
    answer = solved.answer
    x = backend.put(
        backend.perhaps(answer.cause == int(Cause.DIVERGED), lambda: xp.zeros_like(x), rest), indices, answer.x
    )

    stalls, cause, last, due = backend.fused(_review, solved, number, state.stalls, crowd, steering.rough, pool)
    unknown = earlier._replace(errors=Errors(*3 * [backend.full((), xp.inf, tol)]))
    findings = backend.perhaps(due, lambda: examine(problem, x, answer.y, tol), unknown)
    over = backend.fused(_is_over, last, findings.errors.dual, earlier.errors.dual, tol)
    found = Found(answer._replace(x=x, steps=before.steps + answer.steps, cause=cause), findings)
    sample = _sample(part._replace(c=solved.costs), weights, sizes[-1])
    return _Round(found, Members(indices, weights), sample, solved.outlook, number, stalls, over)
