"""Eight families of wide LPs, and an error check that shares no code with the solver.

Each builder takes (n, m, seed) and returns  min c.x  s.t.  A x = b,  0 <= x <= upper.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander


class WideLP(NamedTuple):
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    upper: float = np.inf


def _chebyshev_rows(t: np.ndarray, m: int) -> np.ndarray:
    return np.ascontiguousarray(chebvander(t, m - 1).T)


def _mixture(t: np.ndarray, seed: int) -> np.ndarray:
    shift = np.random.default_rng(seed).uniform(-0.1, 0.1)
    w = np.exp(-8 * (t + 0.3 + shift) ** 2) + 0.5 * np.exp(-20 * (t - 0.5) ** 2)
    return w / w.sum()


def tail_bound(n: int, m: int, seed: int = 0) -> WideLP:
    """Largest P(T >= 0.4) over all laws on a grid that share m moments."""
    t = np.linspace(-1, 1, n)
    A = _chebyshev_rows(t, m)
    return WideLP(-(t >= 0.4).astype(float), A, A @ _mixture(t, seed))


def basket_option(n: int, m: int, seed: int = 0) -> WideLP:
    """Largest price of a two-asset basket call, given m mixed moments."""
    side = round(n**0.5)
    p, q = (g.ravel() for g in np.meshgrid(*2 * [np.linspace(-1, 1, side)]))
    degrees = [(i, d - i) for d in range(m) for i in range(d + 1)][:m]
    top = max(map(max, degrees))
    Tp, Tq = _chebyshev_rows(p, top + 1), _chebyshev_rows(q, top + 1)
    A = np.stack([Tp[i] * Tq[j] for i, j in degrees])
    w = _mixture(p, seed) * np.exp(-4 * (q - 0.5 * p) ** 2)
    return WideLP(-np.maximum(p + q - 0.2, 0), A, A @ (w / w.sum()))


def no_interior(n: int, m: int, seed: int = 0) -> WideLP:
    """Moments of three atoms: the feasible set is a single point."""
    t = np.linspace(-1, 1, n)
    A = _chebyshev_rows(t, m)
    atoms = (n * (np.array([0.15, 0.5, 0.8]) + np.random.default_rng(seed).uniform(-0.1, 0.1, 3))).astype(int)
    return WideLP(np.sin(3 * t), A, A[:, atoms] @ np.array([0.2, 0.5, 0.3]))


def minimax(n: int, m: int, seed: int = 0) -> WideLP:
    """Dual of the best uniform polynomial fit to a function with a kink."""
    t = np.linspace(-1, 1, n // 2)
    f = np.abs(t - np.random.default_rng(seed).uniform(-0.3, 0.3))
    V = _chebyshev_rows(t, m - 1)
    A = np.vstack([np.hstack([V, -V]), np.ones(2 * t.size)])
    return WideLP(np.concatenate([-f, f]), A, np.eye(m)[-1])


def markov(n: int, m: int, seed: int = 0) -> WideLP:
    """Markov's moment problem: the density is also bounded above."""
    t = np.linspace(-1, 1, n)
    A = _chebyshev_rows(t, m)
    w = _mixture(t, seed)
    return WideLP(-np.maximum(t - 0.2, 0), A, A @ w, 1.5 * w.max())


def quantile(n: int, m: int, seed: int = 0) -> WideLP:
    """Dual of a 0.7-quantile regression with heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    A[0] = 1
    response = rng.standard_normal(m) @ A + rng.standard_t(3, n) * (1 + 0.3 * np.abs(A[1]))
    return WideLP(-response, A, 0.3 * A.sum(axis=1), 1.0)


def gaussian(n: int, m: int, seed: int = 0) -> WideLP:
    """Dense random columns with no order among them."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return WideLP(rng.standard_normal(m) @ A + rng.uniform(0.1, 1, n), A, A @ rng.uniform(0, 1, n) / n**0.5)


def knapsack(n: int, m: int, seed: int = 0) -> WideLP:
    """Relaxed multi-knapsack with every capacity used in full."""
    rng = np.random.default_rng(seed)
    A = rng.uniform(0, 1000, (m, n))
    return WideLP(-(A.mean(axis=0) + rng.uniform(0, 500, n)), A, 0.25 * A.sum(axis=1), 1.0)


FAMILIES: dict[str, Callable[..., WideLP]] = {
    f.__name__: f for f in (tail_bound, basket_option, no_interior, minimax, markov, quantile, gaussian, knapsack)
}


def shuffled(lp: WideLP, seed: int = 0) -> WideLP:
    order = np.random.default_rng(seed).permutation(lp.c.size)
    return lp._replace(c=lp.c[order], A=np.take(lp.A, order, axis=1))


def worst_error(lp: WideLP, x: object, y: object) -> float:
    return max(errors(lp, np.asarray(x, float), np.asarray(y, float)).values())


def errors(lp: WideLP, x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """Relative errors of a primal point x and row multipliers y, from the raw data alone."""
    s = lp.c - y @ lp.A
    inside = np.clip(x, 0, lp.upper)
    boxed = np.isfinite(lp.upper)
    primal_value = float(lp.c @ inside)
    dual_value = float(lp.b @ y + (lp.upper * np.minimum(s, 0).sum() if boxed else 0))
    return {
        "primal": float(np.abs(lp.A @ inside - lp.b).max() / (1 + np.abs(lp.b).max())),
        "dual": 0.0 if boxed else float(max(0, -s.min()) / (1 + np.abs(lp.c).max())),
        "gap": abs(primal_value - dual_value) / (1 + abs(primal_value) + abs(dual_value)),
    }
