"""Choose the columns of a working set.

A column's key is its reduced cost over the uncertainty of that reduced cost. The set takes the
violators, the columns with the smallest keys, and a thin sample of all. Where too many columns
are in doubt to take them all, it takes a random share, and each then stands for several.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backend import Array
from ..operators._gram import factor_columns
from .problem import Problem

VIOLATOR_SHARE = 0.4  # Of the set; the rest is for the columns that are about to become violators.
_EVEN_SHARE = 0.1  # Keeps y from wandering off into regions that no other member covers.
_DOUBT_PER_VIOLATOR = 4
#: Probes, and iterations for the ellipsoid. A boxed problem suffers more if a region is starved.
_SKETCH, _BOXED_SKETCH = (3, 3), (7, 5)


class Members(NamedTuple):
    indices: Array
    stretch: Array  # How many columns each member stands for.
    columns: Array


class Keys(NamedTuple):
    values: Array  # Float32; negative for a violator.
    violators: Array
    violation: Array  # The sum of the violators' sizes.


def working_set_size(problem: Problem) -> int:
    """A sample of K columns leaves about m n / K violators (Clarkson); two rounds absorb them.

    A boxed problem gains only a factor of about (K / m)^⅓ a round, and repays a larger set. So does
    a backend on which the set cannot grow when it proves too small.
    """
    m, n = problem.A.shape
    size = int(max((16 * m * m * n) ** (1 / 3), 15 * m, 500))
    return 4 * size if problem.upper is not None else size if problem.A.backend.branches_freely else 2 * size


@functools.lru_cache(maxsize=8)
def _even_sample(m: int, n: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread columns, and how many each stands for. Slacks and end points sit at the ends."""
    ends = min(2 * m, size // 16)
    inner = size - 2 * ends
    edges = ends + np.arange(inner + 1) * (n - 2 * ends) // inner
    widths = np.diff(edges)
    # The jitter keeps the sample from locking onto a period in the data.
    middle = edges[:-1] + (np.random.default_rng(0).random(inner) * widths).astype(int)
    indices = np.concatenate([np.arange(ends), middle, np.arange(n - ends, n)])
    return indices, np.concatenate([np.ones(ends), widths, np.ones(ends)])


def first_members(problem: Problem, size: int) -> Members:
    backend, (indices, stretch) = problem.A.backend, _even_sample(*problem.A.shape, size)
    indices = backend.indices(indices, problem.low)
    return Members(indices, backend.constant(stretch, problem.low), problem.A.take(indices))


def _normalised(problem: Problem, members: Members, row_scale: Array) -> tuple[Array, Array]:
    xp = problem.A.backend.xp
    scaled = members.columns * row_scale[:, None]
    norms = xp.sum(xp.abs(scaled), axis=0)
    norms = xp.where(norms > 0, norms, 1.0)
    return scaled / norms, norms


def _spread(problem: Problem, columns: Array, weights: Array, ridge: Array) -> tuple[Array, Array]:
    """aᵀ (Σ w a aᵀ)⁻¹ a for each column a, and the factor of that inverse."""
    xp = problem.A.backend.xp
    factor = factor_columns(columns * xp.sqrt(weights), ridge)
    whitened = factor @ columns
    return xp.sum(whitened * whitened, axis=0), factor


def pivotal_members(problem: Problem, members: Members, freedom: Array, row_scale: Array) -> Array:
    """The members that hold y in place: those of high leverage in the last Newton system.

    Where y is not unique they include more than the basic columns, and dropping them cycles.
    """
    xp, (m, size) = problem.A.backend.xp, members.columns.shape
    columns, _ = _normalised(problem, members, row_scale)
    ridge = xp.zeros_like(row_scale) + xp.min(xp.where(freedom > 0, freedom, xp.max(freedom)))
    return freedom * _spread(problem, columns, freedom, ridge)[0] > 2 * m / size


def uncertainty(
    problem: Problem, members: Members, reduced: Array, row_scale: Array, in_doubt: Array
) -> tuple[Array, Array]:
    """Rows g such that Σ|g·a| is the uncertainty of column a's reduced cost, and an ellipsoid's axes.

    The rows sketch that ellipsoid of changes in y that puts about `in_doubt` columns in doubt, equally
    many in each direction. That makes keys comparable between steep and flat regions of a grid,
    between units, and for rows that few columns touch.
    """
    backend, m = problem.A.backend, problem.A.shape[0]
    xp = backend.xp
    columns, norms = _normalised(problem, members, row_scale)
    squares = (reduced / norms) ** 2
    unit = xp.sum(squares) / squares.shape[0] + 1e-30
    squares = squares / unit
    ridge = backend.full(m, float(xp.finfo(columns.dtype).eps ** 0.6), columns)

    def reshape(state: tuple[Array, Array]) -> tuple[Array, Array]:
        spread, factor = _spread(problem, columns, members.stretch / (squares + state[0] + 1e-20), ridge)
        return spread * (in_doubt / m), factor

    count, iterations = _SKETCH if problem.upper is None else _BOXED_SKETCH
    _, factor = backend.iterate(iterations, reshape, (xp.zeros_like(squares) + 1e-4, backend.eye(m, columns)))
    mix = backend.constant(np.random.default_rng(0).standard_normal((count, m)), columns)
    # A row that the members miss has unknown units. Any column that touches it must stand out.
    factor = factor * xp.where(xp.any(columns != 0, axis=1), row_scale, 1e9 * row_scale)
    return mix @ factor, factor * xp.sqrt(unit * in_doubt / m)


def choose(problem: Problem, keys: Keys, expected: Array, size: int, old: Array, stays: Array) -> Members:
    """`expected` is how many more columns than the violators may have to cross their boxes."""
    backend, (m, n) = problem.A.backend, problem.A.shape
    xp, quota = backend.xp, VIOLATOR_SHARE * size
    thinning = xp.astype(xp.maximum(_DOUBT_PER_VIOLATOR * (keys.violators + expected) / size, 1.0), xp.float32)
    # Too many violators are sampled in proportion to their size: this is the size that is sure.
    sure = xp.astype(xp.where(keys.violators > quota, keys.violation / quota, 0.0), xp.float32)

    def ranking(noise: Array) -> Callable[[Array], Array]:
        # Nearly flat out to the edge of the doubtful zone, and a tail like 1 / key² beyond it.
        draw = noise * thinning
        square = draw * draw
        handicap, threshold = xp.maximum(square * square, xp.sqrt(draw)), -sure * noise
        return lambda values: backend.negate_where(values < threshold, xp.abs(values) * handicap)

    ranks = backend.map_with_noise(ranking, keys.values)
    ranks = backend.put(ranks, old, xp.where(stays, -xp.inf, backend.take(ranks, old)))
    even = backend.indices(_even_sample(m, n, int(_EVEN_SHARE * size))[0], old)
    ranks = backend.put(ranks, even, backend.full(even.shape[0], -xp.inf, ranks))
    indices = backend.smallest(ranks, size)

    chosen, values = backend.take(ranks, indices), backend.take(keys.values, indices)
    ratio = xp.max(xp.where(xp.isfinite(chosen), chosen, 0.0)) / xp.abs(values)
    chance = xp.maximum(xp.minimum(ratio**0.25, ratio * ratio) / thinning, xp.where(values < 0, -values / sure, 0.0))
    stayed = indices == backend.take(
        xp.where(stays, old, -1), xp.minimum(backend.locate(old, indices), old.shape[0] - 1)
    )
    chance = xp.where(stayed | ~(chance < 1), 1.0, chance)
    stretch = 1 / (chance + (_EVEN_SHARE * size / n) * (1 - chance))
    return Members(indices, xp.astype(stretch, problem.low.dtype), problem.A.take(indices))
