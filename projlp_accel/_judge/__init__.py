"""Every verdict comes from here. The judge sees the caller's data, an answer and `tol`, and nothing else."""

from .certificates import proves_infeasible, proves_unbounded
from .optimality import Findings, default_tolerance, examine, is_finite, judge

__all__ = ["Findings", "default_tolerance", "examine", "is_finite", "judge", "proves_infeasible", "proves_unbounded"]
