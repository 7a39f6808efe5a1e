"""Which columns the next round holds: the violators, those with the smallest keys, and a thin sample of all.

Where too many are in doubt to take them all, a random share is taken, and each then stands for several.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._problem import Problem
from .members import Members, even_sample, noise

#: The columns that may need to move are this many times those that do.
DOUBT_PER_MOVE = 4
_FARTHEST = 1e15  # Keeps sums of keys within float32.
_NOISE_PERIOD = 32749  # It fits the cache, and is prime so as not to lock onto a period in the data.


class _Shares(NamedTuple):
    """Of a set. The rest goes to the columns with the smallest keys."""

    violators: float
    kept: float  # For old members. Dropping those that hold y in place would make the rounds cycle.
    even: float  # For an even sample, which keeps y from wandering into regions that no other member covers.


#: A pool must hold every column that will move, so it spends little on the others.
_POOL_SHARES = _Shares(0.4, 0.15, 0.025)
#: With no upper bounds, y is often not unique, and then it takes many members to hold it.
_SHARES = _Shares(0.25, 0.35, 0.25)
#: Among ties the doubtful zone is very narrow, and only the even sample shows what lies beyond it.
_BOXED_SHARES = _Shares(0.4, 0.15, 0.3)


class Keys(NamedTuple):
    values: Array  # Negative for a violator.
    favour: Array | None  # How many times the usual chance each column gets.
    violators: Array
    doubt: Array  # How many columns are astray, whether or not their keys show it.


class _Odds(NamedTuple):
    """A column's chance is nearly flat out to the edge of the doubtful zone, and a power of 1 / key beyond it."""

    thinning: Array  # One in this many is taken within the zone.
    tail: Array  # That power.
    sure: Array  # If there are too many violators: the size that is sure to be taken. Smaller ones go by their size.


def _violations(xp: Any, keys: Array, room: float) -> Array:
    return xp.minimum(xp.maximum(-keys, 0.0), _FARTHEST) / room


def _odds(xp: Any, doubt: Array, size: int, sure: Array, boxed: bool, pool: bool) -> _Odds:
    thinning = xp.maximum(DOUBT_PER_MOVE * xp.astype(doubt, xp.float32) / size, 1.0)
    # The square is a column's share of the barrier's curvature. With less, a y that is not unique never settles.
    tail = 2 + 4 * xp.astype(((thinning == 1) | pool) & boxed, xp.float32)
    return _Odds(thinning, tail, sure)


def _lots(xp: Any, indices: Array, number: Array, odds: _Odds) -> tuple[Array, Array, Array]:
    """What multiplies a key within the zone, and beyond it; and the key below which it is taken as a violator."""
    draw = noise(xp, indices, number)
    thinned = draw * odds.thinning
    square = thinned * thinned
    return square * square, thinned ** (1 / odds.tail), -odds.sure * draw


def _ranks(xp: Any, keys: Array, favour: Array | None, within: Array, beyond: Array, threshold: Array) -> Array:
    if favour is not None:
        square = favour * favour
        within, beyond = within / (square * square), beyond / xp.sqrt(favour)
    return xp.where(keys < threshold, keys, xp.abs(keys) * xp.maximum(within, beyond))


def _seniority(xp: Any, keys: Array, offset: Array, most: Array, indices: Array, number: Array) -> Array:
    """Free members come first. Where there are too many, a sample by size best keeps the rows met."""
    return xp.where(offset > 0, -xp.astype(offset / most, xp.float32) / noise(xp, indices, number), xp.abs(keys))


def _kept_keys(xp: Any, keys: Array, seniority: Array, flipping: Array) -> Array:
    return xp.where((seniority < 0) | ~flipping, -xp.inf, keys)


def _weights(xp: Any, chosen: Keys, ranks: Array, last_rank: Array, odds: _Odds, even: float) -> Array:
    """One over the chance that each member had. `even` is its chance of being in the even sample."""
    keys, favour = chosen.values, chosen.favour
    ratio = xp.maximum(last_rank, 0.0) / xp.abs(keys)
    within, beyond = (ratio**0.25, ratio) if favour is None else (ratio**0.25 * favour, ratio * xp.sqrt(favour))
    chance = xp.minimum(within, beyond**odds.tail) / odds.thinning
    chance = xp.maximum(chance, xp.where(keys < 0, -keys / odds.sure, 0.0))
    chance = xp.where((chance < 1) & (ranks > -xp.inf), chance, 1.0)
    return xp.astype(1 / (chance + even * (1 - chance)), chosen.doubt.dtype)


def choose(
    problem: Problem, keys: Keys, old: Array, offset: Array, flipping: Array, number: Array, *, pool: bool
) -> Members:
    """`offset` is how far each old member is from its nearest bound. Each round `number` draws other lots.

    May overwrite the keys.
    """
    backend, xp, size, n = problem.A.backend, problem.A.backend.xp, old.shape[0], problem.A.shape[1]
    fused, take, boxed = backend.fused, backend.take, problem.upper is not None
    shares = _POOL_SHARES if pool else _BOXED_SHARES if boxed else _SHARES
    room, zero = shares.violators * size, backend.full((), 0.0, keys.values)
    crowded = keys.violators > int(room)
    # Devices take the sum in any case: see "Exchanges and branches" in docs/architecture.md.
    sure = backend.perhaps(problem.A.shards > 1 or crowded, lambda: xp.sum(fused(_violations, keys.values, room)), zero)
    sure = backend.select(crowded, sure, zero) if problem.A.shards > 1 else sure
    odds = fused(_odds, keys.doubt, size, sure, boxed, pool)
    even, values = even_sample(problem, int(shares.even * size)).indices, keys.values
    seniority = fused(_seniority, take(values, old), offset, xp.max(offset), old, number)
    senior = backend.smallest(seniority, int(shares.kept * size))
    kept, of_even = take(old, senior), take(values, even)
    values = backend.put(values, even, backend.full(even.shape[0], -1e38, values))
    values = backend.put(values, kept, fused(_kept_keys, take(values, kept), take(seniority, senior), flipping))

    period = n if backend.multiplies_whole else min(n, _NOISE_PERIOD)
    lots = fused(_lots, backend.arange(period, old), number, odds)

    def rank(values: Array, favour: Array | None) -> Array:
        return fused(_ranks, values, favour, *(lot[: values.shape[0]] for lot in lots))

    indices, ranks = backend.smallest_by(rank, (values, keys.favour), period, size)
    values = backend.put(values, even, of_even)
    chosen = Keys(take(values, indices), take(keys.favour, indices), keys.violators, keys.doubt)
    return Members(indices, fused(_weights, chosen, ranks, xp.max(ranks), odds, shares.even * size / n))
