"""Convex objectives and continuous moment bounds, each beside what one would use otherwise."""

import contextlib
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

import projlp_accel as pa

from .families import tail_bound
from .measure import Timing, environment, print_table, timed

_CAP_SECONDS = 10


def dual_newton(features: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Maximum entropy as a statistician would write it."""
    y = np.zeros(moments.size)
    for _ in range(100):
        scores = y @ features
        p = np.exp(scores - scores.max())
        p /= p.sum()
        mean = features @ p
        if np.abs(mean - moments).max() < 1e-10:
            break
        y += np.linalg.solve((features * p) @ features.T - np.outer(mean, mean), moments - mean)
    return p


def line(name: str, ours: Timing, rival_name: str, rival: Timing, difference: float) -> list[str]:
    return [name, f"{ours.seconds:.3g}", rival_name, f"{rival.seconds:.3g}", f"{difference:.0e}"]


def separable() -> Iterator[list[str]]:
    _, A, b, _ = tail_bound(10**6, 12)
    rival = timed(lambda: dual_newton(A[1:], b[1:]), 3)

    def general() -> np.ndarray:
        return pa.minimize(lambda x: x @ np.log(x), A, b, grad=lambda x: np.log(x) + 1, hess_diag=np.reciprocal).x

    for name, run in (("`maximum_entropy`", lambda: pa.maximum_entropy(A[1:], b[1:]).weights), ("`minimize`", general)):
        ours = timed(run, 3)
        yield line(f"{name}, (1e6, 12)", ours, "dual Newton", rival, np.abs(ours.value / rival.value - 1).max())


def on_the_simplex(name: str, x: cp.Variable, objective: cp.Expression, f: object, **derivatives: object) -> list[str]:
    ours = timed(lambda: pa.minimize(f, np.ones((1, x.size)), [1], **derivatives), 2)

    def clarabel() -> float:
        problem = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1])
        with contextlib.suppress(cp.SolverError):
            problem.solve(cp.CLARABEL, time_limit=_CAP_SECONDS)
        return problem.value if problem.status == cp.OPTIMAL else np.nan

    rival = timed(clarabel, 0)
    return line(name, ours, "Clarabel", rival, abs(ours.value.fun / rival.value - 1) if ours.value.success else np.nan)


def mixture(grid: int) -> list[str]:
    rng, weights = np.random.default_rng(0), cp.Variable(grid, nonneg=True)
    z = rng.choice([0, 3.0], 500, p=[0.8, 0.2]) + rng.standard_normal(500)
    L = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), grid)) ** 2)
    return on_the_simplex(
        f"mixture, 500 × {grid}",
        weights,
        -cp.sum(cp.log(L @ weights)),
        lambda x: -np.log(L @ x).sum(),
        grad=lambda x: -(1 / (L @ x)) @ L,
        hessp=lambda x, d: ((L @ d) / (L @ x) ** 2) @ L,
    )


def design(grid: int, size: int = 6) -> list[str]:
    V, weights = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, grid), size - 1), cp.Variable(grid, nonneg=True)
    products = (V[:, :, None] * V[:, None, :]).reshape(grid, -1)

    def information(x: np.ndarray) -> np.ndarray:
        return (x @ products).reshape(size, size)

    def hessp(x: np.ndarray, d: np.ndarray) -> np.ndarray:
        inverse = np.linalg.inv(information(x))
        return products @ (inverse @ information(d) @ inverse).ravel()

    return on_the_simplex(
        f"D-optimal design, {size} × {grid}",
        weights,
        -cp.log_det(cp.reshape(weights @ products, (size, size), order="C")),
        lambda x: -np.linalg.slogdet(information(x))[1],
        grad=lambda x: -products @ np.linalg.inv(information(x)).ravel(),
        hessp=hessp,
    )


def continuous(count: int) -> list[str]:
    t, powers, jump = np.linspace(0, 1, 10**6), np.arange(1, count + 1), 0.5**0.5
    moments = 1 / (powers + 1)
    ours = timed(
        lambda: pa.continuous_moment_bounds(lambda t: t >= jump, lambda t: t ** powers[:, None], moments, (0, 1)), 2
    )
    rival = timed(lambda: pa.power_moment_bounds(t >= jump, t, moments), 2)
    difference = abs(ours.value.upper / rival.value.upper - 1)
    return line(f"continuous bounds, {count} moments", ours, "a grid of 1e6", rival, difference)


def lines() -> Iterator[list[str]]:
    yield from separable()
    yield from map(continuous, (2, 6, 10))
    yield from map(mixture, (300, 3000))
    yield from map(design, (1000, 10_000))


if __name__ == "__main__":
    print(environment("cvxpy", "clarabel"))
    print_table(["case", "seconds", "beside", "its seconds", "relative difference"], lines())
