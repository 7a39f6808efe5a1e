"""Between two restricted solves: price every column, and exchange the members."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array, Dense
from .engine import Solution
from .model import Region
from .pricing import Rest, price
from .problem import Problem
from .selection import VIOLATOR_SHARE, Members, choose, pivotal_members, uncertainty

_MOST_GROWTH, _POOL_PER_CROSSING = 4, 14
_TRUST_RADIUS = 3.0  # In units of the zone that the members cover.
_LAST_TRUSTING_ROUND = 12  # An infeasible problem needs y to run free in the end.


class Plan(NamedTuple):
    """What the last pricing pass leads the next round to expect."""

    rough: Array  # It cannot be the last round, so it need not be accurate.
    promising: Array  # It may well be the last, so an audit comes before any pricing.
    warm: Array
    jittered: Array  # Its costs are perturbed to break ties.
    may_jitter: Array
    outsiders: Array  # How many violators were not members.


class Position(NamedTuple):
    """Everything that defines the next restricted problem."""

    rest: Rest
    costs: Array
    members: Members
    region: Region | None
    plan: Plan


class Sizes(NamedTuple):
    usual: int
    largest_pool: int = 0  # If this many can hold every boxed column that is in doubt, all those are taken.


class _Traffic(NamedTuple):
    """What a boxed model's solution says about the columns that it stands for."""

    costs: Array
    tied: Array
    flipping: Array
    expected: Array  # How many columns the next round will still have to move.
    crossed: Array  # How many boxes' worth each member moved.


def restrict(problem: Problem, costs: Array, members: Members) -> Problem:
    c, lower, upper = (problem.A.backend.take(v, members.indices) for v in (costs, problem.lower, problem.upper))
    return problem._replace(c=c, A=Dense(members.columns), lower=lower, upper=upper)


def nearest_bound(problem: Problem, x: Array) -> Array:
    xp, nearest = problem.A.backend.xp, problem.lower
    if problem.upper is not None:
        nearest = xp.where(x - problem.lower <= problem.upper - x, problem.lower, problem.upper)
    return xp.where(xp.isfinite(nearest), nearest, x)


def _jitter(problem: Problem, part: Problem, reduced: Array) -> Array:
    """Costs with their ties broken. So small a change keeps nearly every column's best bound."""
    backend, xp = problem.A.backend, problem.A.backend.xp
    stakes = xp.where(xp.isfinite(part.width), (xp.abs(reduced) + 1e-2 * xp.abs(part.c)) * part.width, 0.0)
    usual = xp.where(xp.any(part.c != 0), xp.sum(stakes) / stakes.shape[0], 1.0)
    size = float(xp.finfo(reduced.dtype).eps ** 0.25) * usual
    noise = xp.astype(backend.noise(problem.c.shape[0], reduced, salt=1), reduced.dtype) - 0.5
    return problem.c + noise * xp.where(problem.width > 0, size / problem.width, 0.0)


def _traffic(
    problem: Problem, part: Problem, position: Position, found: Solution, before: Array, exact: Array
) -> _Traffic:
    backend, stretch, (m, size) = problem.A.backend, position.members.stretch, part.A.shape
    xp = backend.xp
    assert position.region is not None
    crossed = xp.where(part.width > 0, xp.abs(found.x - before) / part.width, 0.0)
    tied = found.tied & position.plan.may_jitter & ~exact
    costs = backend.improve(tied, lambda: _jitter(problem, part, part.c - part.A.price(found.y)), position.costs)
    crossed = xp.where(tied & found.basic, stretch, crossed)
    # Where the model moved few columns, a flip of every violator would swamp the rows.
    trusted = found.sound & ((found.shortfall == 0) | position.region.active)
    flipping = trusted & ~exact & (xp.sum(crossed) > 0.02 * size)
    # Twice the sampling error of the crossings, summed over m directions.
    expected = 2 * xp.sqrt(m * (crossed @ (stretch - 1)))
    # A model that the trust region held back, or that had ties, has more of the same way to go.
    expected = xp.where(tied | (found.shortfall > 0), xp.maximum(expected, 0.5 * xp.sum(crossed)), expected)
    expected = xp.where(flipping, expected, 0.0)
    return _Traffic(costs, tied, flipping, expected, crossed)


def _next_size(
    problem: Problem, position: Position, found: Solution, traffic: _Traffic | None, outsiders: Array, sizes: Sizes
) -> int:
    size, n = position.members.indices.shape[0], problem.A.shape[1]
    if not problem.A.backend.branches_freely:
        return size
    if traffic is None:
        # When y swings about, members chosen for one y are useless at the next. Keeping them all pins it down.
        struggling = found.shortfall > 0 or outsiders > position.plan.outsiders / 2
        room = size + sizes.usual <= min(_MOST_GROWTH * sizes.usual, n // 2)
        return size + sizes.usual if room and struggling and outsiders > VIOLATOR_SHARE * sizes.usual else size
    settled = traffic.flipping and found.shortfall == 0 and not (traffic.tied or position.plan.jittered)
    pool = _POOL_PER_CROSSING * (outsiders + traffic.expected)
    return int(pool) if settled and 5 * size < pool <= sizes.largest_pool else size


def exchange(
    problem: Problem, position: Position, found: Solution, before: Array, exact: Array, number: Array, sizes: Sizes
) -> tuple[Position, Array]:
    """Return the next position, and whether A and c are finite.

    `before` is where the members stood before the solve that `found` comes from.
    """
    backend, (rest, costs, members, region, plan), y = problem.A.backend, position, found.y
    xp, part, row_scale = backend.xp, restrict(problem, costs, members), found.units.row_scale
    (m, size), zero = part.A.shape, backend.full((), 0.0, y)
    after = part.clip(found.x)
    after = xp.where(found.basic, after, nearest_bound(part, after))
    change = after - before
    rest = Rest(
        backend.put(rest.x, members.indices, after),
        rest.activity + members.columns @ change,
        rest.value + part.c @ change,
    )

    traffic = None if region is None else _traffic(problem, part, position, found, before, exact)
    costs, expected = (costs, zero) if traffic is None else (traffic.costs, traffic.expected)
    reduced = backend.take(costs, members.indices) - y @ members.columns
    in_doubt = zero + 4 * size if traffic is None else xp.maximum(4 * expected, float(size))
    probes, ellipsoid = uncertainty(problem, members, reduced, row_scale, in_doubt)
    heaviest = zero
    if traffic is not None:
        # A column far heavier than any that the model moved is not one that it stands for.
        mass = xp.sum(xp.abs(probes @ members.columns), axis=0) * part.width
        heaviest = xp.where(traffic.flipping, 1e3 * xp.max(xp.where(traffic.crossed > 0.1, mass, 0.0)), 0.0)
        axes = backend.solve(_TRUST_RADIUS * ellipsoid, backend.eye(m, y))
        region = Region(axes, y, traffic.flipping & ~traffic.tied & (number < _LAST_TRUSTING_ROUND))

    rest, keys, finite = price(problem._replace(c=costs), rest, y, probes, heaviest)
    outsiders = keys.violators - xp.astype(xp.count_nonzero(backend.take(keys.values, members.indices) < 0), y.dtype)
    last_size, size = size, _next_size(problem, position, found, traffic, outsiders, sizes)
    stays = members.indices >= 0 if size > last_size else pivotal_members(problem, members, found.freedom, row_scale)
    members = choose(problem, keys, expected, size, members.indices, stays)

    tied = plan.jittered & False if traffic is None else traffic.tied
    unsettled, jittered = outsiders + expected, tied | (plan.jittered & ~(exact & (outsiders <= m)))
    plan = Plan(
        rough=(unsettled > (2 if traffic is None else 0.7) * size) & ~jittered & (number < 3),
        promising=((unsettled <= VIOLATOR_SHARE * size) | (number >= 2)) & ~jittered,
        warm=~found.stalled & ~tied,
        jittered=jittered,
        may_jitter=plan.may_jitter & ~tied,
        outsiders=outsiders,
    )
    if traffic is not None:
        costs = backend.select(jittered, costs, problem.c)
        # With the ties back, stretched members would drift to the middle of their boxes.
        members = members._replace(stretch=xp.where(plan.may_jitter | jittered, members.stretch, 1.0))
    return Position(rest, costs, members, region, plan), finite
