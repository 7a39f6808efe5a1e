"""Measure a solution on the caller's own data, over every column, in one pass."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array, backend_of
from .measures import STIFFNESS_SHARE, column_yardstick, cost_noise, gap_yardstick, rounding_share, row_yardstick
from .problem import Errors, Problem, Units


class Tally(NamedTuple):
    """What the blocks seen so far add up to."""

    activity: Array
    row_terms: Array
    value: Array
    dual: Array
    slackness: Array


def empty_tally(problem: Problem) -> Tally:
    zeros, zero = (problem.A.backend.full(shape, 0.0, problem.low) for shape in (problem.A.shape[0], ()))
    return Tally(zeros, zeros, zero, zero, zero)


def admissible(problem: Problem, y: Array) -> Array:
    """y without the entries whose sign no end of their row allows."""
    xp = problem.A.backend.xp
    return xp.where(xp.isfinite(xp.where(y > 0, problem.low, problem.row_high)) & xp.isfinite(y), y, 0.0)


def never_zero(y: Array) -> Array:
    """BLAS may skip a row whose multiplier is zero, and with it any NaN in that row."""
    xp = backend_of(y).xp
    return xp.where(y == 0, float(xp.finfo(y.dtype).smallest_normal ** 0.75), y)


def wants_to_move(reduced: Array, x: Array, lower: Array, upper: Array | None) -> Array:
    both = backend_of(reduced).xp.logical_and
    return both(reduced > 0, x > lower) | (reduced < 0 if upper is None else both(reduced < 0, x < upper))


def _repulsion(temperature: Array, x: Array, lower: Array, upper: Array | None, size: Array) -> tuple[Array, Array]:
    """The barrier's force on x, and that force's size, with its change as x is rounded."""
    xp = backend_of(x).xp
    below, above = 1 / (x - lower), xp.zeros_like(x) if upper is None else 1 / (upper - x)
    blur = rounding_share(xp, x.dtype) * size * (below * below + above * above)
    return temperature * (below - above), temperature * (below + above + blur)


def tally_block(
    tally: Tally,
    problem: Problem,
    y: Array,
    units: Units,
    block: Array,
    c: Array,
    reduced: Array,
    x: Array,
    lower: Array,
    upper: Array | None,
    moving: Array,
    stiffness: Array | None = None,
) -> Tally:
    backend = problem.A.backend
    xp = backend.xp
    activity, row_terms = backend.products(block, x)
    value = c @ x + 0 * xp.sum(reduced)  # NaN unless all of A and c are finite.
    if problem.temperature is None:
        # A column at the bound that its reduced cost points to adds nothing to any error.
        columns = block, c, reduced, x, lower, upper, stiffness
        block, c, reduced, x, lower, upper, stiffness = backend.focus(moving, *columns)
    sizes = abs(block)
    terms, norms = xp.abs(y) @ sizes, units.row_scale @ sizes
    norms = xp.where(norms > 0, norms, xp.where(c != 0, xp.abs(c) / units.cost_typical, 1.0))
    own, noise = xp.abs(c), norms * cost_noise(terms / norms, units)
    if stiffness is not None:
        own, noise = own + STIFFNESS_SHARE * stiffness, noise + float(4 * xp.finfo(x.dtype).eps) * stiffness
    slackness = tally.slackness
    if problem.temperature is None:
        push = xp.maximum(xp.abs(reduced) - noise, 0.0)
        distance = xp.where(reduced > 0, x - lower, xp.inf if upper is None else upper - x)
        held = xp.isfinite(distance)
        violation = xp.where(held, 0.0, push)
        slackness = slackness + push @ xp.where(held, distance, 0.0)
    else:
        force, size = _repulsion(problem.temperature, x, lower, upper, xp.abs(x))
        fixed = backend.flag(False, x) if upper is None else lower == upper
        violation, own = xp.where(fixed, 0.0, xp.abs(reduced - force)), own + xp.where(fixed, 0.0, size)
    dual = xp.max(violation / (norms * column_yardstick(own / norms, terms / norms, units)))
    return Tally(
        tally.activity + activity,
        tally.row_terms + row_terms,
        tally.value + value,
        xp.maximum(tally.dual, dual),
        slackness,
    )


def tally_errors(tally: Tally, problem: Problem, y: Array, units: Units, value: Array) -> Errors:
    """`value` is the size of the objective, to which the gap is relative."""
    xp, scale = problem.A.backend.xp, units.row_scale
    low, high, activity = problem.low, problem.row_high, tally.activity
    nearest = xp.minimum(xp.maximum(activity, low), high)
    yardstick = row_yardstick(xp.abs(nearest) * scale, tally.row_terms * scale, units)
    primal = xp.max(xp.abs(activity - nearest) * scale / yardstick)
    dual, end = tally.dual, xp.where(y > 0, low, xp.where(y < 0, high, nearest))
    if problem.temperature is not None and problem.high is not None:
        force, size = _repulsion(problem.temperature, activity, low, high, 10 * tally.row_terms)
        violation = xp.abs(y - force) / (scale * column_yardstick(size / scale, xp.abs(y) / scale, units))
        dual, end = xp.maximum(dual, xp.max(xp.where(low < high, violation, 0.0))), nearest
    # The two parts are kept from cancelling: a gap of zero could otherwise hide both.
    gap = tally.slackness + y @ (nearest - end) + xp.abs(y @ (activity - nearest))
    return Errors(primal, dual, gap / gap_yardstick(value, xp.abs(y) @ tally.row_terms, units))


def audit(problem: Problem, x: Array, y: Array, units: Units, stiffness: Array | None = None) -> tuple[Array, Errors]:
    """Return the objective and the relative errors. A convex objective is judged by its gradient."""
    backend, objective = problem.A.backend, problem.objective
    xp, c, prices = backend.xp, problem.c, never_zero(y)
    if objective is not None:
        c = objective.gradient(x)
        c = c if problem.upper is None else xp.where(problem.lower < problem.upper, c, 0.0)

    def add(tally: Tally, block: Array, c: Array, stiffness: Array, *place: Array) -> tuple[Tally, tuple[()]]:
        reduced = c - prices @ block
        (x, lower, upper), moving = place, wants_to_move(reduced, *place)
        if backend.branches_freely and upper is None and xp.count_nonzero(moving) > x.shape[0] // 64:
            # Where c lies in the row space, half the columns are violators by rounding alone.
            bound = float(xp.finfo(c.dtype).eps ** 0.85)  # On their errors, which then need no measuring.
            moving = moving & ((reduced > 0) | (reduced < -bound * xp.abs(c)))
            tally = tally._replace(dual=xp.maximum(tally.dual, bound))
        return tally_block(tally, problem, y, units, block, c, reduced, x, lower, upper, moving, stiffness), ()

    vectors = [c, stiffness, x, problem.lower, problem.upper]
    tally, _ = backend.scan_columns(add, empty_tally(problem), problem.A, vectors)
    if objective is None:
        return tally.value, tally_errors(tally, problem, y, units, tally.value)
    size = xp.abs(c) @ xp.abs(x)  # A constant added to f must not loosen the test.
    if stiffness is not None:
        size = size + rounding_share(xp, x.dtype) * (stiffness @ xp.abs(x))
    return objective.value(x) + 0 * tally.value, tally_errors(tally, problem, y, units, size)
