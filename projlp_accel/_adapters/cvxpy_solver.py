"""A solver class for CVXPY."""

from __future__ import annotations

import time
from typing import Any

import cvxpy.settings as names
import numpy as np
import scipy.sparse
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from .._interface.solve import solve
from .._interface.types import Interval
from .._problem import Status

_STATUSES = {
    Status.OPTIMAL: names.OPTIMAL,
    Status.LIMIT: names.USER_LIMIT,
    Status.INFEASIBLE: names.INFEASIBLE,
    Status.UNBOUNDED: names.UNBOUNDED,
}
_NEARLY_OPTIMAL = 1e-5


def _tighten(bound: np.ndarray, columns: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Lower `bound` to the limits, and return for each column one limit that attains it."""
    np.minimum.at(bound, columns, limits)
    attained = np.flatnonzero(limits == bound[columns])
    return attained[np.unique(columns[attained], return_index=True)[1]]


def _bounds(A: Any, b: np.ndarray, single: np.ndarray, lower: Any, upper: Any) -> tuple[np.ndarray, ...]:
    """The declared bounds, tightened by the rows on one variable; and those of the rows that set a bound."""
    rows = np.flatnonzero(single)
    columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    ends, binding = [], []
    for sign, declared in ((-1, lower), (1, upper)):  # Both ends as upper limits: on -x, and on x.
        end = np.full(A.shape[1], np.inf) if declared is None else sign * np.array(declared, float)
        own = np.flatnonzero(sign * entries > 0)
        binding.append(rows[own[_tighten(end, columns[own], b[rows[own]] / np.abs(entries[own]))]])
        ends.append(sign * end)
    return *ends, np.concatenate(binding)


def _solve_cone_form(data: dict[str, Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """CVXPY writes `x >= 0` as n rows. Turning those back into bounds keeps the problem wide."""
    c, b, A, equations = (
        data[names.C],
        data[names.B],
        scipy.sparse.csr_array(data[names.A], copy=True),
        data[ConicSolver.DIMS].zero,
    )
    A.eliminate_zeros()
    single = (np.diff(A.indptr) == 1) & (np.arange(b.size) >= equations)
    declared = [data.get(name) for name in (names.LOWER_BOUNDS, names.UPPER_BOUNDS)]
    lower, upper, active = _bounds(A, b, single, *declared)
    crossing = np.divide(lower - upper, np.abs(lower) + np.abs(upper), out=np.zeros(c.size), where=lower > upper)
    if crossing.any():  # As rows, the worst pair shows whether they meet within tol, or gives the certificate.
        worst = crossing.argmax()
        single[single] = A.indices[A.indptr[:-1][single]] != worst
        lower, upper, active = _bounds(A, b, single, *declared)
        if lower[worst] > upper[worst]:
            return {"status": names.INFEASIBLE, "steps": 0}
        lower = np.minimum(lower, upper)
    low = np.where(np.arange(b.size) < equations, b, -np.inf)
    found = solve(c, A[~single], Interval(low[~single], b[~single]), lower, upper, **keywords)
    # A Farkas vector is the multiplier of a problem with no costs.
    y, c = (found.y, c) if found.farkas is None else (found.farkas, 0 * c)
    duals, reduced, first = np.zeros(b.size), c - y @ A[~single], A.indptr[active]
    duals[~single], duals[active] = -y, np.maximum(-reduced[A.indices[first]] / A.data[first], 0)
    near = max(found.primal_residual, found.dual_residual, found.gap) <= _NEARLY_OPTIMAL
    status = _STATUSES.get(found.status, names.OPTIMAL_INACCURATE if near else names.SOLVER_ERROR)
    return {"status": status, "steps": found.nit, "result": found, "duals": (duals[:equations], duals[equations:])}


class CvxpySolver(ConicSolver):
    """For linear programs: `problem.solve(solver=CvxpySolver())`. Keywords go on to `solve`."""

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "PROJLP_ACCEL"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return (
            "@article{kosmol2001, author={P. Kosmol}, title={Projection methods for linear optimization}, year={2001}}"
        )

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        began = time.perf_counter()
        keywords = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        try:
            return _solve_cone_form(data, {"verbose": verbose, **keywords}) | {"seconds": time.perf_counter() - began}
        except ValueError as error:
            raise SolverError(str(error)) from error

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        found = solution.get("result")
        stats = {names.NUM_ITERS: solution["steps"], names.SOLVE_TIME: solution["seconds"], names.EXTRA_STATS: found}
        duals: dict[int, Any] = {}
        if solution["status"] in (*names.SOLUTION_PRESENT, names.INFEASIBLE):
            for values, kind in zip(solution.get("duals", ()), (self.EQ_CONSTR, self.NEQ_CONSTR), strict=False):
                duals |= utilities.get_dual_values(values, utilities.extract_dual_value, inverse_data[kind])
        if solution["status"] not in names.SOLUTION_PRESENT:
            failure = failure_solution(solution["status"], stats)
            failure.dual_vars = duals
            return failure
        return Solution(
            solution["status"],
            found.fun + inverse_data[names.OFFSET],
            {inverse_data[self.VAR_ID]: found.x},
            duals,
            stats,
        )
