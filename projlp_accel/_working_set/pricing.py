"""One pass over the columns, to choose those that the next round should hold.

A column's key is its reduced cost over the uncertainty of that reduced cost. The next members are the violators,
the columns with the smallest keys, and a thin sample of all. Where too many are in doubt to take them all,
a random share is taken, and each then stands for several.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array, Backend
from .._newton import Steering
from .._problem import Problem
from .members import Members, even_sample, noise, restrict, where_quickest
from .uncertainty import ellipsoid, probes

#: Shares of the set: for violators; for old members that hold y in place; and for an even sample, which keeps y
#: from wandering into regions that no other member covers.
VIOL,KEEP,EVEN = 0.4, 0.35, 0.1
#: The columns that may need to move are this many times those that do.
_DOUBT_PER_MOVE = 4
#: A key below the first is a tie, but for rounding. The second keeps ranks within float32.
_TIED, _FARTHEST = 1e-6, 1e15
DOUBT=1.0


class Outlook(NamedTuple):
    """What the last round leads the next to expect."""

    doubt: Array  # How many columns it left astray.
    unseen: Array  # They will not show as violators.
    flipping: Array  # Columns cross their boxes when their reduced costs say so.
    jitter: Array  # What each cost was perturbed by, times its column's width.


class _Keys(NamedTuple):
    values: Array  # Float32; negative for a violator.
    violators: Array
    violation: Array  # The sum of their sizes.


def jittered(backend: Backend, c: Array, width: Array, indices: Array, jitter: Array) -> Array:
    """Costs with their ties broken. Among ties, y says nothing of which columns should cross."""
    xp = backend.xp
    return c + xp.astype(noise(backend, indices, 0, second=True) - 0.5, c.dtype) * xp.where(width > 0, jitter / width, 0.0)


def _price(problem: Problem, x: Array, rows: Array, outlook: Outlook) -> tuple[_Keys, Array]:
    """Every column's key, and x after any crossings. `rows` holds y and then the probes."""
    backend, xp = problem.A.backend, problem.A.backend.xp

    def visit(
        sums: tuple[Array, Array], start: Any, block: Array, c: Array, x: Array, lower: Array, upper: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        products = rows @ block
        if upper is None:
            reduced = c - products[0, :]
            astray = (reduced < 0) | (x != lower)
        else:
            width = upper - lower
            reduced = jittered(backend, c, width, start + backend.arange(c.shape[0], c), outlook.jitter) - products[0, :]
            wanted = xp.where(reduced < 0, upper, lower)
            x = xp.where(outlook.flipping & (width < xp.inf), wanted, x)
            astray = x != wanted
        keys = xp.sqrt(xp.astype(reduced * reduced / backend.squares(products[1:, :], 0), xp.float32)) + 1e-10
        keys = xp.where(keys < _FARTHEST, keys, _FARTHEST)  # Also for NaN, which an empty column gives.
        if upper is not None and width.ndim:
            keys = xp.where(width > 0, keys, xp.inf)
        astray = astray & (keys > _TIED)
        sizes = xp.where(astray, keys, 0.0)
        sums = sums[0] + xp.astype(xp.count_nonzero(astray), xp.float32), sums[1] + xp.sum(sizes)
        keys = keys - 2 * sizes
        return sums, (keys,) if upper is None else (keys, x)

    zero, vectors = backend.full((), 0.0, x, xp.float32), (problem.c, x, problem.lower, problem.upper)
    sums, (keys, *moved) = problem.A.scan(visit, (zero, zero), *vectors, only_products=True)
    return _Keys(keys, *sums), moved[0] if moved else x


def _choose(problem: Problem, keys: _Keys, doubt: Array, old: Array, free: Array, flipping: Array, shift: Array) -> Members:
    backend, xp, size, n = problem.A.backend, problem.A.backend.xp, old.shape[0], problem.A.shape[1]
    thinning = xp.maximum(_DOUBT_PER_MOVE * xp.astype(doubt, xp.float32) / size, 1.0)
    # Too many violators are sampled in proportion to their size: this is the size that is sure.
    sure = xp.where(keys.violators > VIOL * size, keys.violation / (VIOL * size), 0.0)

    def rank(_: tuple[()], start: Any, size: int, values: Array) -> tuple[tuple[()], tuple[Array]]:
        # Nearly flat out to the edge of the doubtful zone, and a tail like 1 / key² beyond it.
        draw = noise(backend, start + backend.arange(size, values), shift)
        thinned = draw * thinning
        square = thinned * thinned
        ranks = xp.abs(values) * xp.maximum(square * square, xp.sqrt(thinned))
        return (), (xp.where(values < -sure * draw, -1 / ranks, ranks),)

    _, (ranks,) = rank((), 0, n, keys.values) if backend.multiplies_whole else backend.scan(rank, (), n, 2**15, [keys.values])
    even = even_sample(problem, int(EVEN * size)).indices
    ranks = backend.put(ranks, even, backend.full(even.shape[0], -1e38, ranks))
    # Dropping the members that hold y in place would make the rounds cycle.
    nearest = backend.smallest(xp.where(free, 0.0, xp.abs(backend.take(keys.values, old))), int(KEEP * size))
    kept, stays = backend.take(old, nearest), backend.take(free, nearest) | ~flipping
    ranks = backend.put(ranks, kept, xp.where(stays, -xp.inf, backend.take(ranks, kept)))

    indices = backend.smallest(ranks, size)
    chosen, values = backend.take(ranks, indices), backend.take(keys.values, indices)
    ratio = xp.maximum(xp.max(chosen), 0.0) / xp.abs(values)
    chance = xp.maximum(xp.minimum(ratio**0.25, ratio * ratio) / thinning, xp.where(values < 0, -values / sure, 0.0))
    chance = xp.where((chance < 1) & (chosen > -xp.inf), chance, 1.0)
    return Members(indices, xp.astype(1 / (chance + (EVEN * size / n) * (1 - chance)), problem.low.dtype))


def exchange(
    problem: Problem,
    steering: Steering,
    sizes: tuple[int, ...],
    old: Members,
    x: Array,
    y: Array,
    outlook: Outlook,
    number: Array,
) -> tuple[Members, Array, Array, Array, Array]:
    """The next members; a guess at their values; x, with every column on a bound; the doubt; and its ellipsoid."""
    backend, xp, (m, n), before = problem.A.backend, problem.A.backend.xp, problem.A.shape, problem.A.backend.take(x, old.indices)

    def priced() -> tuple[Members, Array, Array, Array, Array]:
        sample, weights = old
        if len(sizes) > 1:
            few = even_sample(problem, sizes[-1], among=sizes[0])
            sample, weights = backend.take(sample, few.indices), backend.take(weights, few.indices) * few.weights
        zone = xp.maximum(_DOUBT_PER_MOVE * outlook.doubt, DOUBT * sizes[0])
        axes = where_quickest(ellipsoid, restrict(problem, sample), weights, y, steering, zone / n, zone)
        keys, moved = _price(problem, x, xp.concat([y[None, :], probes(problem, axes)]), outlook)
        unseen = xp.where(outlook.unseen & (problem.upper is not None), outlook.doubt, 0.0)
        doubt = xp.astype(keys.violators, y.dtype) + unseen
        box = problem._replace(lower=backend.take(problem.lower, old.indices), upper=backend.take(problem.upper, old.indices))
        shift = number * 7919  # Each round draws another sample.
        members = _choose(problem, keys, doubt, old.indices, box.nearest_bound(before) != before, outlook.flipping, shift)
        guess, rested = backend.take(moved, members.indices), box.nearest_bound(backend.take(moved, old.indices))
        return members, guess, backend.put(moved, old.indices, rested), doubt, axes

    return backend.perhaps(steering.warm, priced, (old, before, x, outlook.doubt, backend.eye(m, y)))
