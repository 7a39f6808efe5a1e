"""Give a `field.LP` to this solver, or to SciPy's HiGHS, as a user of each would."""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from scipy import sparse

import projlp_accel as pa
from projlp_accel import Status

from .field import LP


class Answer(NamedTuple):
    status: Status
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    certificate: np.ndarray | None = None


def arguments(lp: LP) -> tuple[Any, ...]:
    rows = lp.low if (lp.low == lp.high).all() else pa.Interval(lp.low, lp.high)
    return lp.c, lp.A, rows, *(v[0] if (v == v[0]).all() else v for v in (lp.lower, lp.upper))


def ours(lp: LP, **keywords: Any) -> Answer:
    found = pa.solve(*arguments(lp), **keywords)
    return Answer(found.status, found.x, found.y, found.ray if found.farkas is None else found.farkas)


def highs(lp: LP, seconds: float) -> Answer:
    """With presolve off, which is quicker on wide problems. x is moved into its bounds."""
    A, equal = sparse.csr_array(lp.A), lp.low == lp.high
    below, above = ~equal & np.isfinite(lp.high), ~equal & np.isfinite(lp.low)
    found = scipy.optimize.linprog(
        lp.c,
        sparse.vstack([A[below], -A[above]]),
        np.r_[lp.high[below], -lp.low[above]],
        A[equal],
        lp.low[equal],
        np.column_stack([lp.lower, lp.upper]),
        options={"presolve": False, "time_limit": seconds},
    )
    if found.status:
        return Answer({1: Status.LIMIT, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}.get(found.status, Status.INACCURATE))
    y, (first, second) = np.zeros(equal.size), np.split(found.ineqlin.marginals, [below.sum()])
    y[equal] = found.eqlin.marginals
    y[below] += first
    y[above] -= second
    return Answer(Status.OPTIMAL, np.clip(found.x, lp.lower, lp.upper), y)
