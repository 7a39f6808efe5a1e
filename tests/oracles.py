"""Independent verdicts: HiGHS's, and plain checks of certificates."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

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


def proves_infeasible(v, A, low, high, lower=0.0, upper=np.inf):
    gain = v @ A
    gain = np.where(np.abs(gain) <= 1e-10 * (np.abs(v) @ abs(A)), 0.0, gain)
    most = gain @ np.where(gain > 0, upper, np.where(gain < 0, lower, 0.0))
    return v @ np.where(v > 0, low, np.where(v < 0, high, 0.0)) > most


def proves_unbounded(ray, c, A, low, high, lower=0.0, upper=np.inf):
    change, noise = A @ ray, 1e-10 * (abs(A) @ np.abs(ray))
    rows = np.isinf(np.where(change > 0, high, low)) | (np.abs(change) <= noise)
    return c @ ray < 0 and rows.all() and (np.isinf(np.where(ray > 0, upper, lower)) | (ray == 0)).all()
