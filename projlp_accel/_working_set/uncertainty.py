"""How uncertain each column's reduced cost is.

That makes columns comparable between steep and flat regions of a grid, between units, and where few touch a row.
"""

from __future__ import annotations

import functools

import numpy as np

from .._backend import Array
from .._newton import Steering
from .._problem import Problem
from ..operators._metric import metric_of

#: The fewest random directions that estimate an uncertainty. A boxed problem suffers more from a poor estimate.
_PROBES, _BOXED_PROBES = 3, 11
#: More are taken while they cost fewer multiplications than this.
_PROBING_WORK = 10**7
_RESHAPINGS = 4


def ellipsoid(
    sample: Problem, weights: Array, y: Array, steering: Steering, share: Array, doubt: Array
) -> tuple[Array, Array]:
    """T such that |T a| is the uncertainty of column a's reduced cost; and a usual such uncertainty.

    It spans the changes in y that put `doubt` columns in doubt, a `share` of all, and as many in each direction.
    """
    A, backend, xp, m = sample.A, sample.A.backend, sample.A.backend.xp, sample.A.shape[0]
    columns = A.block(0, A.shape[1])
    terms = xp.abs(sample.c) + xp.abs(y) @ abs(columns)
    unit = xp.where(xp.any(terms > 0), xp.mean(terms), 1.0)  # Keeps the squares within range.
    terms = (terms / unit + 1e-12) ** 2
    noise = float(xp.finfo(y.dtype).eps) ** 1.5 * terms
    squares = ((sample.c - y @ columns) / unit) ** 2 + noise
    # In a row that the sample misses, y may be as large as its price. A column that touches it must stand out.
    ridge = (unit / (1e3 * steering.price * steering.row_scale)) ** 2

    def reshape(state: tuple[Array, Array]) -> tuple[Array, Array]:
        whitener = metric_of(A, weights / (squares + state[0]), state[1], ridge).whitener
        spread = backend.squares(whitener @ columns, 0) * (doubt / m)
        # The plain iteration only halves the error in the logarithm, so it is over-relaxed.
        return spread * (spread / state[0]) ** 0.7 + 1e-3 * noise, whitener

    usual = xp.exp((weights @ xp.log(squares / terms)) / xp.sum(weights))
    first = usual * terms * share**2, backend.eye(m, y) * steering.row_scale
    spread, whitener = backend.iterate(_RESHAPINGS, reshape, first)
    return whitener * (unit * xp.sqrt(doubt / m)), unit * xp.exp(0.5 * xp.mean(xp.log(spread)))


@functools.lru_cache(maxsize=8)
def _mix(count: int, m: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(0).standard_normal((m, count)))[0].T * (m / count) ** 0.5


def probes(problem: Problem, ellipsoid: Array) -> Array:
    """A few rows that measure nearly as the ellipsoid does, and cost a pass over A much less."""
    m, n = problem.A.shape
    count = max(_PROBES if problem.upper is None else _BOXED_PROBES, _PROBING_WORK // (m * n))
    return ellipsoid if count >= m else problem.A.backend.constant(_mix(count, m), ellipsoid) @ ellipsoid
