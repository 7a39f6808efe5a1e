"""The whole solve: approach an optimum and ask the judge; failing that, find out why there is none."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._judge import is_finite, proves_infeasible, proves_unbounded
from .._problem import Cause, Errors, Outcome, Problem, Settings, Start, Status
from .._working_set import Found, approach, steering_for

#: No attempt at a higher price starts beyond these. By then the fault lies in the data, and not in the price.
_MOST_ATTEMPTS, _MOST_STEPS = 4, 1000
#: y is inflated if its rounding can hide this share of the costs' digits.
_HIDDEN_DIGITS = 0.375


class _Plan(NamedTuple):
    """For the next attempt."""

    price: Array
    seeking: Array  # It ignores the objective, and finds the least violation of the rows.
    sought: Array
    number: Array
    over: Array


class _Signs(NamedTuple):
    """What an attempt showed, beside its outcome."""

    has_ray: Array
    inflation: Array  # See `Findings`.
    largest_y: Array
    largest_scaled_y: Array


def _status(xp: Any, worst: Array, tol: Array, finite: Array, halted: Array, cause: Array) -> tuple[Array, Array]:
    cause = xp.where(finite, cause, int(Cause.NOT_FINITE))
    status = xp.where(halted, int(Status.LIMIT), 0 * cause + int(Status.INACCURATE))
    status = xp.where(worst <= tol, int(Status.OPTIMAL), status)
    invalid = (cause == int(Cause.NOT_FINITE)) | (cause == int(Cause.NOT_CONVEX))
    return xp.where(invalid, int(Status.INVALID), status), cause


def verdict(
    problem: Problem, errors: Errors, tol: Array, halted: Array, cause: Array, fun: Array | float = 0.0
) -> tuple[Array, Array]:
    """The status and cause of an answer that comes with no certificate. A NaN in it, or in `fun`, may be the data's."""
    backend, worst = problem.A.backend, errors.worst
    finite = backend.perhaps(backend.xp.isnan(worst + fun), lambda: is_finite(problem), backend.flag(True, tol))
    return backend.fused(_status, worst, tol, finite, halted, cause)


def outcome_of(
    problem: Problem, tol: Array, x: Array, y: Array, errors: Errors, steps: Array, halted: Array, cause: Array
) -> Outcome:
    xp, fun = problem.A.backend.xp, problem.value(x)
    status, cause = verdict(problem, errors, tol, halted, cause, fun)
    return Outcome(x, y, fun, status, cause, errors, xp.zeros_like(y), xp.broadcast_to(0 * tol, x.shape), steps)


def _blame_rows(problem: Problem, stalled: Outcome) -> Outcome:
    """Name the rows as the cause, if rounding hides some combination of them in their Gram matrix."""
    backend, xp = problem.A.backend, problem.A.backend.xp
    gram, squares = problem.A.gram(xp.ones_like(problem.c), None)
    scale = xp.where(squares > 0, squares**-0.5, 0.0)
    values = backend.eigh(gram * scale * scale[:, None])[0]
    dependent = values[0] < 16 * float(xp.finfo(values.dtype).eps) * values[-1]
    blamed = dependent & (stalled.cause != int(Cause.DIVERGED))
    return stalled._replace(cause=xp.where(blamed, int(Cause.DEPENDENT_ROWS), stalled.cause))


def _assess(problem: Problem, tol: Array, found: Found, earlier: Outcome) -> Outcome:
    """The outcome of an attempt at the objective. Only a ray undoes an earlier optimum."""
    backend, answer, errors = problem.A.backend, found.answer, found.findings.errors
    x, ray = backend.select(answer.cause == int(Cause.DIVERGED), (earlier.x, answer.x), (answer.x, earlier.ray))
    errors = errors._replace(gap=backend.xp.where(answer.cause == int(Cause.DIVERGED), 1.0, errors.gap))
    status, cause = verdict(problem, errors, tol, answer.halted, answer.cause)
    latest = earlier._replace(x=x, y=answer.y, status=status, cause=cause, errors=errors, ray=ray)
    if not problem.is_linear:  # Only a linear problem is tried again after an optimum.
        return latest
    stands = (earlier.status == int(Status.OPTIMAL)) & (status != int(Status.OPTIMAL))
    return backend.select(backend.perhaps(stands, lambda: backend.xp.all(ray == 0), stands), earlier, latest)


def _explain(problem: Problem, tol: Array, least: Found, failed: Outcome) -> Outcome:
    """A failed attempt, in the light of the least violation of the rows. Its multipliers are the Farkas vector."""
    backend, xp, answer, primal = problem.A.backend, problem.A.backend.xp, least.answer, least.findings.errors.primal
    farkas = answer.y / xp.max(xp.abs(answer.y))
    infeasible, unbounded = proves_infeasible(problem, farkas), backend.flag(False, tol)
    if problem.may_have_ray:
        plausible = (failed.cause == int(Cause.DIVERGED)) & ~infeasible & (primal <= tol)
        unbounded = backend.perhaps(plausible, lambda: proves_unbounded(problem, failed.ray), unbounded)
    status = xp.where(unbounded, int(Status.UNBOUNDED), xp.where(answer.halted, int(Status.LIMIT), failed.status))
    x, primal = backend.select(infeasible | unbounded, (answer.x, primal), (failed.x, failed.errors.primal))
    status, farkas = xp.where(infeasible, int(Status.INFEASIBLE), status), xp.where(infeasible, farkas, 0.0)
    return failed._replace(x=x, status=status, errors=failed.errors._replace(primal=primal), farkas=farkas)


def _next_plan(
    xp: Any, plan: _Plan, outcome: Outcome, signs: _Signs, high_price: Array, tol: Array, linear: bool
) -> tuple[_Plan, Array]:
    """Seek feasibility if the rows were not met, and otherwise change their price. Also returns the status."""
    (price, seeking, sought, number, _), status, errors = plan, outcome.status, outcome.errors
    undecided, diverged = status == int(Status.INACCURATE), outcome.cause == int(Cause.DIVERGED)
    seek = undecided & ((signs.has_ray & ~seeking) | (~sought & (diverged | ~(errors.primal <= tol))))
    eps = float(xp.finfo(tol.dtype).eps)
    again, next_price = seek, xp.where(seek, price, xp.maximum(price * eps**-0.25, high_price))
    if linear:
        # Masked costs can leave y so large that its rounding hides the other costs. A low price bounds it.
        lower = signs.largest_scaled_y * eps**-0.25 / signs.inflation
        optimal = status == int(Status.OPTIMAL)
        large = (signs.inflation > eps**-_HIDDEN_DIGITS) & (undecided | optimal)
        # A smaller y can hide a profit too, if reduced costs pass only beside its terms.
        hiding = signs.inflation * errors.dual > tol
        inflated = xp.where(hiding, large | optimal, large & (lower < eps**0.3 * price))
        inflated = inflated & ~seek & ~seeking & (lower > 0)
        deflate = inflated & (number == 0)
        # If it hides them wholly, the answer is not worth the name, whatever a retry finds.
        blind = inflated & (eps * signs.inflation > eps**0.25) & (eps * signs.largest_y > tol)
        status, next_price = xp.where(blind, int(Status.INACCURATE), status), xp.where(deflate, lower, next_price)
        cheap = ~(errors.primal <= tol) | ~(errors.gap <= tol)  # The price may be to blame.
        patient = (number + 1 < _MOST_ATTEMPTS) & (outcome.steps < _MOST_STEPS)
        again = seek | deflate | (undecided & cheap & ~signs.has_ray & patient)
    return _Plan(next_price, seek, sought | seek, number + 1, ~again), status


def decide(problem: Problem, settings: Settings, start: Start | None) -> Outcome:
    backend, xp, tol = problem.A.backend, problem.A.backend.xp, settings.tol
    steering, no = steering_for(problem), backend.flag(False, tol)

    def attempt(state: tuple[Outcome, _Plan]) -> tuple[Outcome, _Plan]:
        (earlier, plan), first = state, state[1].number == 0
        posed = problem._replace(c=backend.perhaps(plan.seeking, lambda: xp.zeros_like(problem.c), problem.c))
        guide = steering._replace(price=plan.price, seeking=plan.seeking, warm=no if start is None else first)
        guide = guide._replace(negligible=xp.where(first, steering.negligible, 0.0))
        found = approach(posed, settings.after(earlier.steps), guide, start)
        outcome = backend.perhaps(
            plan.seeking, lambda: _explain(problem, tol, found, earlier), _assess(problem, tol, found, earlier)
        )
        outcome, size = outcome._replace(steps=earlier.steps + found.answer.steps), xp.abs(outcome.y)
        has_ray = backend.perhaps(outcome.cause == int(Cause.DIVERGED), lambda: xp.any(outcome.ray != 0), no)
        signs = _Signs(has_ray, found.findings.inflation, xp.max(size), xp.max(size / steering.row_scale))
        plan, status = backend.fused(_next_plan, plan, outcome, signs, steering.high_price, tol, problem.is_linear)
        outcome = outcome._replace(status=status)
        if problem.is_linear:
            outcome = backend.perhaps(
                plan.over & (status == int(Status.INACCURATE)), lambda: _blame_rows(problem, outcome), outcome
            )
        return outcome, plan

    zero, y, count = xp.zeros_like(tol), xp.zeros_like(problem.low), backend.count(0, tol)
    x = xp.broadcast_to(zero, problem.c.shape)
    blank = Outcome(x, y, zero, count + int(Status.INACCURATE), count, Errors(zero, zero, zero), y, x, count)
    found = backend.repeat(lambda state: ~state[1].over, attempt, (blank, _Plan(steering.price, no, no, count, no)))[0]
    infeasible, unbounded = found.status == int(Status.INFEASIBLE), found.status == int(Status.UNBOUNDED)
    found = found._replace(
        x=backend.perhaps(found.cause == int(Cause.DIVERGED), lambda: problem.clip(found.x), found.x)
    )
    fun = xp.where(infeasible, xp.inf, xp.where(unbounded, -xp.inf, problem.value(found.x)))
    return found._replace(fun=fun, ray=backend.select(unbounded, found.ray, x))
