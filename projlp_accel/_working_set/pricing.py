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
from ..operators._metric import rounding
from ..operators._projections import project_box
from .members import Members, even_sample, noise, scatter, unpacked, where_quickest
from .uncertainty import ellipsoid, probes, random_signs

#: The columns that may need to move are this many times those that do.
_DOUBT_PER_MOVE = 4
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
    return c + xp.astype(scatter(backend, indices), c.dtype) * xp.where(width > 0, jitter * 2.0**-32 / width, 0.0)


def _price(
    problem: Problem, x: Array, y: Array, probes: Array, unit: Array, outlook: Outlook, labels: Array | None
) -> tuple[_Keys, Array]:
    """Every column's key, and x after any crossings. `unit` is a usual uncertainty."""
    backend, xp = problem.A.backend, problem.A.backend.xp

    def visit(
        sums: tuple[Array, Array],
        start: Any,
        block: Array,
        c: Array,
        x: Array,
        lower: Array,
        upper: Array,
        labels: Array,
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        products = rows @ block
        reduced, probed = c - products[0, :], xp.astype(products[1:, :], xp.float32)
        if upper is not None:
            width = upper - lower
            labels = start + backend.arange(c.shape[0], c) if labels is None else labels
            reduced = jittered(backend, reduced, width, labels, outlook.jitter)
            wanted = project_box(xp.copysign(infinity, -reduced), lower, upper)  # Far quicker than `where`.
            x = xp.where(outlook.flipping & (width < xp.inf), wanted, x)
        margins = xp.astype(reduced * scale, xp.float32)
        if upper is None:
            margins = backend.perhaps(unbounded, lambda: xp.where(x == lower, margins, -xp.abs(margins)), margins)
        else:
            margins = xp.abs(margins) * (1 - 2 * xp.astype(x != wanted, xp.float32))
        # The small terms keep exact ties in random order, and give an empty column a key.
        spread = xp.sqrt(backend.squares(probed[1:, :], 0)) + 1e-20
        keys = xp.maximum((margins + (xp.abs(probed[0, :]) + 1e-25)) / spread, -_FARTHEST)
        if upper is not None and width.ndim:
            keys = xp.where(width > 0, keys, xp.inf)
        sums = sums[0] + xp.astype(xp.count_nonzero(keys < 0), xp.float32), sums[1] - xp.sum(xp.minimum(keys, 0.0))
        return sums, (keys,) if upper is None else (keys, x)

    # With signs at random, a product is about as large as its terms. That tells a violator from a tie's rounding.
    blur = y * backend.constant(rounding(y) * random_signs(y.shape[0]), y)
    rows, scale = xp.concat([y[None, :], blur[None, :] / unit, probes / unit]), 1 / unit
    infinity, unbounded = backend.full((), xp.inf, x), xp.any(xp.isinf(problem.lower))
    zero, vectors = backend.full((), 0.0, x, xp.float32), (problem.c, x, problem.lower, problem.upper, labels)
    sums, (keys, *moved) = problem.A.scan(visit, (zero, zero), *vectors, only_products=True)
    return _Keys(keys, *sums), moved[0] if moved else x


def _choose(
    problem: Problem, keys: _Keys, doubt: Array, old: Array, offset: Array, flipping: Array, shift: Array, pool: bool
) -> Members:
    """`offset` is how far each old member is from its nearest bound."""
    backend, xp, size, n = problem.A.backend, problem.A.backend.xp, old.shape[0], problem.A.shape[1]
    boxed = problem.upper is not None
    shares = _POOL_SHARES if pool else _BOXED_SHARES if boxed else _SHARES
    thinning = xp.maximum(_DOUBT_PER_MOVE * xp.astype(doubt, xp.float32) / size, 1.0)
    tail = xp.where(((thinning == 1) | pool) & boxed, 6.0, xp.zeros_like(thinning) + 2)
    # Too many violators are sampled in proportion to their size: this is the size that is sure.
    sure = xp.where(keys.violators > shares.violators * size, keys.violation / (shares.violators * size), 0.0)

    # Nearly flat out to the edge of the doubtful zone, and a tail like a power of 1 / key beyond it.
    # The square is a column's share of the barrier's curvature. With less, a y that is not unique never settles.
    period = n if backend.multiplies_whole else min(n, _NOISE_PERIOD)
    draw = noise(backend, backend.arange(period, old), shift)
    thinned = draw * thinning
    square, threshold = thinned * thinned, -sure * draw
    handicap = xp.maximum(square * square, thinned ** (1 / tail))

    def rank(_: tuple[()], __: Any, size: int, values: Array) -> tuple[tuple[()], tuple[Array]]:
        ranks = xp.abs(values) * handicap[:size]
        return (), (xp.where(values < threshold[:size], values, ranks),)

    _, (ranks,) = rank((), 0, n, keys.values) if period == n else backend.scan(rank, (), n, period, [keys.values])
    even = even_sample(problem, int(shares.even * size)).indices
    ranks = backend.put(ranks, even, backend.full(even.shape[0], -1e38, ranks))
    # Free members come first. Where there are too many, a sample by size best keeps the rows met.
    free, priority = offset > 0, -xp.astype(offset / xp.max(offset), xp.float32) / noise(backend, old, shift)
    nearest = backend.smallest(
        xp.where(free, priority, xp.abs(backend.take(keys.values, old))), int(shares.kept * size)
    )
    kept, stays = backend.take(old, nearest), backend.take(free, nearest) | ~flipping
    ranks = backend.put(ranks, kept, xp.where(stays, -xp.inf, backend.take(ranks, kept)))

    indices = backend.smallest(ranks, size)
    chosen, values = backend.take(ranks, indices), backend.take(keys.values, indices)
    ratio = xp.maximum(xp.max(chosen), 0.0) / xp.abs(values)
    chance = xp.maximum(xp.minimum(ratio**0.25, ratio**tail) / thinning, xp.where(values < 0, -values / sure, 0.0))
    chance = xp.where((chance < 1) & (chosen > -xp.inf), chance, 1.0)
    return Members(indices, xp.astype(1 / (chance + (shares.even * size / n) * (1 - chance)), problem.low.dtype))


def exchange(
    problem: Problem,
    steering: Steering,
    sample: Any,
    old: Members,
    x: Array,
    y: Array,
    outlook: Outlook,
    number: Array,
    *,
    pool: bool,
) -> tuple[Members, Array, Array, Array, Array]:
    """The next members; a guess at their values; x, with every column on a bound; the doubt; and its ellipsoid."""
    backend, xp, (m, n), before = (
        problem.A.backend,
        problem.A.backend.xp,
        problem.A.shape,
        problem.A.backend.take(x, old.indices),
    )

    def priced() -> tuple[Members, Array, Array, Array, Array]:
        zone = xp.maximum(_DOUBT_PER_MOVE * outlook.doubt, float(old.indices.shape[0]))
        axes, unit = where_quickest(
            ellipsoid, unpacked(sample[0]), sample[1], y, steering._replace(labels=None), zone / n, zone
        )
        keys, moved = _price(problem, x, y, probes(problem, axes), unit, outlook, steering.labels)
        unseen = xp.where(outlook.unseen & (problem.upper is not None), outlook.doubt, 0.0)
        doubt = xp.astype(keys.violators, y.dtype) + unseen
        box = problem._replace(
            lower=backend.take(problem.lower, old.indices), upper=backend.take(problem.upper, old.indices)
        )
        shift = number * 7919  # Each round draws another sample.
        offset = xp.abs(before - box.nearest_bound(before))
        members = _choose(problem, keys, doubt, old.indices, offset, outlook.flipping, shift, pool)
        guess, rested = backend.take(moved, members.indices), box.nearest_bound(backend.take(moved, old.indices))
        return members, guess, backend.put(moved, old.indices, rested), doubt, axes

    return backend.perhaps(steering.warm, priced, (old, before, x, outlook.doubt, backend.eye(m, y)))
