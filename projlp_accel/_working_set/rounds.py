"""The loop of rounds: choose members, solve for them with the other columns held, and ask the judge."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._judge import Findings, examine
from .._newton import Answer, Steering, aim, first_steering, newton
from .._problem import Cause, Errors, Problem, Settings, Start
from .members import Members, even_sample, nestings, restrict, resumed, where_quickest
from .model import aftermath, model_of
from .pricing import Outlook, exchange

_MOST_ROUNDS, _MOST_ROUGH_ROUNDS = 60, 10
#: Rounds for a caller that wants only an estimate. After two, the error is mostly that of its own sample.
_ESTIMATING_ROUNDS = 2
#: Small sets are given up for larger ones after this many rounds, or this many in which they left rows unmet.
_PATIENCE, _SHORT_PATIENCE = 9, 3
ROUGH=0.5;ROUGHB=0.2
TRACE=False


class Found(NamedTuple):
    answer: Answer
    findings: Findings  # From the judge, on the problem that was given. Infinite if the answer is rough.


class _Round(NamedTuple):
    found: Found  # With x over all the columns.
    members: Members
    outlook: Outlook
    number: Array
    shorts: Array
    over: Array


def steering_for(problem: Problem) -> Steering:
    sizes = nestings(problem)[0]
    return first_steering(restrict(problem, even_sample(problem, sizes[-1]).indices) if sizes else problem)


def approach(problem: Problem, settings: Settings, steering: Steering, start: Start | None) -> Found:
    """Minimise the objective plus the price of whatever the rows lack."""
    quick, *surer = nestings(problem)
    found = _solve(problem, settings, steering, start, quick, hasty=bool(surer))
    if not surer:
        return found

    def again() -> Found:
        steps = found.answer.steps
        answer, findings = _solve(problem, settings.after(steps), steering, start, surer[0], hasty=False)
        return Found(answer._replace(steps=answer.steps + steps), findings)

    return problem.A.backend.perhaps(found.answer.cause == int(Cause.WORKING_SET), again, found)


def _solve(
    problem: Problem, settings: Settings, steering: Steering, start: Start | None, sizes: tuple[int, ...], hasty: bool
) -> Found:
    if not sizes:
        answer = newton(problem, settings, steering, start)
        return Found(answer, examine(problem, answer.x, answer.y, settings.tol))
    first = _first_round(problem, settings.tol, steering, start, sizes[0])
    return problem.A.backend.repeat(
        lambda state: ~state.over, lambda state: _next_round(problem, settings, steering, sizes, hasty, state), first
    ).found


def _first_round(problem: Problem, tol: Array, steering: Steering, start: Start | None, size: int) -> _Round:
    backend, xp, n = problem.A.backend, problem.A.backend.xp, problem.A.shape[1]
    zero, count, no = xp.zeros_like(tol), backend.count(0, tol), backend.flag(False, tol)
    members, x, y = even_sample(problem, size), backend.full(n, 0.0, tol), xp.zeros_like(problem.low)
    home = problem.nearest_bound(zero)
    x = backend.perhaps(xp.any(home != 0), lambda: x + home, x)
    if start is not None and start.y is not None:
        x, y, members = backend.perhaps(steering.warm, lambda: resumed(problem, start, members), (x, y, members))
    found = Found(Answer(x, y, no, count, count, no, no), Findings(Errors(*3 * [zero + xp.inf]), y * 0, None, zero))
    return _Round(found, members, Outlook(xp.where(steering.warm, steering.doubt, zero + n), ~no, no, zero), count, count, no)


def _next_round(
    problem: Problem, settings: Settings, steering: Steering, sizes: tuple[int, ...], hasty: bool, state: _Round
) -> _Round:
    backend, xp, tol, boxed = problem.A.backend, problem.A.backend.xp, settings.tol, problem.upper is not None
    (before, earlier), number, warm = state.found, state.number + 1, steering.warm | (state.number > 0)
    members, guess, x, doubt, ellipsoid = exchange(
        problem, steering._replace(warm=warm), sizes, state.members, before.x, before.y, state.outlook, number
    )
    rough = steering.rough | ((doubt > (ROUGHB if boxed else ROUGH) * sizes[0]) & (number <= _MOST_ROUGH_ROUNDS))
    guide = steering._replace(warm=warm, doubt=doubt, rough=rough)
    model = model_of(problem, guide, members, x, before.y, ellipsoid if len(sizes) == 1 else None, steering.rough, number)

    def solve(part: Problem, limits: Settings, guide: Steering, start: Start) -> Answer:
        limits = limits._replace(watcher=settings.watcher)
        return _solve(part, limits, guide, start, sizes[1:], hasty).answer if sizes[1:] else newton(part, limits, guide, start)

    limits = settings.after(before.steps)._replace(watcher=None)
    answer = where_quickest(solve, model.problem, limits, model.steering, Start(guess, before.y))
    outlook, held_back = aftermath(model, members, answer), model.trusting & answer.short

    diverged, shorts = answer.cause == int(Cause.DIVERGED), state.shorts + xp.astype(held_back, number.dtype)
    x = backend.perhaps(diverged, lambda: xp.zeros_like(x), model.rest)
    x = backend.put(x, members.indices, xp.where(diverged, answer.x, model.part.clip(answer.x)))
    last = answer.halted | diverged | (number >= xp.where(steering.rough, _ESTIMATING_ROUNDS, _MOST_ROUNDS))
    exact = ~(rough if boxed else answer.rough) & ~held_back
    unknown = earlier._replace(errors=Errors(*3 * [xp.zeros_like(tol) + xp.inf]))
    findings = backend.perhaps((exact | last) & ~steering.rough, lambda: examine(problem, x, answer.y, tol), unknown)
    # More columns can mend only the reduced costs. Once those pass, one more round aims at rounding.
    dual = findings.errors.dual
    content = ~(dual > aim(xp, tol)) | ((dual <= tol) & (earlier.errors.dual <= tol))
    weary = hasty & ((answer.cause == int(Cause.WORKING_SET)) | (number >= _PATIENCE) | (shorts >= _SHORT_PATIENCE))
    weary = weary & ~(last | content | (dual <= tol))
    if TRACE: print('  '*(3-len(sizes)),problem.A.shape[1],'r',number,'RE'[int(not rough)],answer.steps,'exp %.0f doubt %.0f'%(doubt,outlook.doubt),'flip'*int(outlook.flipping),'short'*int(answer.short),'y %.1e'%abs(answer.y).max(),'err %.0e %.0e %.0e'%findings.errors if dual<1e99 else '', 'sure',(members.weights==1).sum())
    cause = xp.where(weary, int(Cause.WORKING_SET), xp.where(diverged, answer.cause, 0))
    answer = answer._replace(x=x, steps=before.steps + answer.steps, cause=cause, rough=~exact)
    return _Round(Found(answer, findings), members, outlook, number, shorts, last | content | weary)
