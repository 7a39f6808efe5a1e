"""What an expert would write instead: column generation round a warm HiGHS simplex."""

import highspy
import numpy as np

from .families import WideLP


def highs_sifting(lp: WideLP, tol: float = 1e-8) -> tuple[np.ndarray, np.ndarray]:
    """Return (x, y). Only for families with no upper bound."""
    c, A, b, upper = lp
    if np.isfinite(upper):
        raise ValueError("sifting needs an optimum with few nonzeros; this LP has upper bounds")
    m, n = A.shape
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "presolve": "off",
        "simplex_strategy": 4,  # primal: the basis stays feasible as columns arrive
        "primal_feasibility_tolerance": tol / 10,
        "dual_feasibility_tolerance": tol / 10,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addRows(m, b, b, 0, np.zeros(m, np.int32), np.zeros(0, np.int32), np.zeros(0))

    def add(costs: np.ndarray, columns: np.ndarray) -> None:
        k = costs.size
        starts, rows = np.arange(k, dtype=np.int32) * m, np.tile(np.arange(m, dtype=np.int32), k)
        highs.addCols(k, costs, np.zeros(k), np.full(k, np.inf), k * m, starts, rows, columns.T.ravel())

    add(np.full(2 * m, 1e4), np.hstack([np.eye(m), -np.eye(m)]))  # elastic columns
    batch = 10 * m
    entering = np.linspace(0, n - 1, batch).astype(int)
    chosen: list[int] = []
    for _ in range(100):
        add(c[entering], A[:, entering])
        chosen += list(entering)
        highs.run()
        solution = highs.getSolution()
        y = np.array(solution.row_dual)
        reduced = c - y @ A
        entering = np.flatnonzero(reduced < -tol)
        if entering.size == 0:
            break
        if entering.size > batch:  # the worst of each block, so that they spread out
            blocks = reduced[entering[: entering.size // batch * batch]].reshape(batch, -1)
            entering = entering[blocks.argmin(axis=1) + np.arange(batch) * blocks.shape[1]]
    x = np.zeros(n)
    np.add.at(x, chosen, np.array(solution.col_value)[2 * m :])
    return x, y
