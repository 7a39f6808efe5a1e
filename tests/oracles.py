"""Independent verdicts: HiGHS's, and plain checks of certificates."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks import field, judge
from benchmarks.families import WideLP
from projlp_accel import Status


def highs_verdict(c, A, low, high, lower, upper):
    def run(costs):
        return milp(
            costs, constraints=LinearConstraint(A, low, high), bounds=Bounds(lower, upper), options={"presolve": False}
        )

    found = run(c)
    if found.status == 0:
        return Status.OPTIMAL, found.fun
    return (Status.UNBOUNDED, -np.inf) if run(0 * c).status == 0 else (Status.INFEASIBLE, np.inf)


def as_lp(c, A, low, high=None, lower=0.0, upper=np.inf):
    return field._lp(c, A if sparse.issparse(A) else np.asarray(A), low, high, lower, upper)


def judged(lp, found, get=np.asarray):
    """The outside judge's worst error."""
    lp = as_lp(*lp[:3], upper=lp.upper) if isinstance(lp, WideLP) else lp
    return max(judge.errors(lp, get(found.x), get(found.y)))


def proves_infeasible(v, A, low, high, lower=0.0, upper=np.inf):
    return judge.proves_infeasible(as_lp(0, A, low, high, lower, upper), v)


def proves_unbounded(ray, c, A, low, high, lower=0.0, upper=np.inf):
    return judge.proves_unbounded(as_lp(c, A, low, high, lower, upper), ray)
