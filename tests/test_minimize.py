"""Convex objectives and temperature, checked against CVXPY and the optimality conditions."""

import tracemalloc

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import projlp_accel as pa
from benchmarks.families import gaussian, quantile, tail_bound

RNG = np.random.default_rng(0)
N = 40
A = np.vstack([np.ones(N), RNG.standard_normal((3, N))])
B = A @ RNG.dirichlet(np.ones(N))
C, PRIOR = RNG.standard_normal(N), RNG.dirichlet(np.ones(N))
DENSE, THIN, DESIGN = RNG.standard_normal((N, N)), RNG.standard_normal((3, N)), RNG.standard_normal((4, N))

#: The objective for JAX and for CVXPY, and the lower bound.
OBJECTIVES = {
    "kl": (lambda x: x @ jnp.log(x / PRIOR), lambda x: cp.sum(cp.rel_entr(x, PRIOR)), 0),
    "burg": (lambda x: -jnp.log(x).sum(), lambda x: -cp.sum(cp.log(x)), 0),
    "least norm": (lambda x: x @ x, cp.sum_squares, -np.inf),
    "huber": (
        lambda x: jnp.where(abs(x - C) < 0.1, (x - C) ** 2, 0.2 * abs(x - C) - 0.01).sum(),
        lambda x: cp.sum(cp.huber(x - C, 0.1)),
        -np.inf,
    ),
    "linear": (lambda x: C @ x, lambda x: C @ x, 0),
    "dense quadratic": (lambda x: ((DENSE @ x) ** 2).sum() + C @ x, lambda x: cp.sum_squares(DENSE @ x) + C @ x, 0),
    "low-rank quadratic": (lambda x: ((THIN @ x) ** 2).sum() + C @ x, lambda x: cp.sum_squares(THIN @ x) + C @ x, 0),
    "zero at the optimum": (lambda x: ((THIN @ x) ** 2).sum(), lambda x: cp.sum_squares(THIN @ x), -np.inf),
    "log-sum-exp": (lambda x: jax.nn.logsumexp(20 * DENSE @ x), lambda x: cp.log_sum_exp(20 * DENSE @ x), 0),
    "design": (
        lambda x: -jnp.linalg.slogdet((DESIGN * x) @ DESIGN.T)[1],
        lambda x: -cp.log_det(DESIGN @ cp.diag(x) @ DESIGN.T),
        0,
    ),
}


def reference(name):
    _, expression, lower = OBJECTIVES[name]
    x = cp.Variable(N, nonneg=lower == 0)
    return cp.Problem(cp.Minimize(expression(x)), [A @ x == B]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("curvature", ["differences", "hessp"])
def test_objectives_on_numpy(name, curvature):
    f, _, lower = OBJECTIVES[name]
    gradient = jax.jit(jax.grad(f))

    def grad(x):
        assert x.min() >= lower
        return np.asarray(gradient(x))

    hessp = jax.jit(lambda x, d: jax.jvp(gradient, (x,), (d,))[1]) if curvature == "hessp" else None
    found = pa.minimize(f, A, B, lower, grad=grad, hessp=hessp)
    assert found.success
    assert found.fun == pytest.approx(reference(name), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", ["kl", pytest.param("design", marks=pytest.mark.slow)])
def test_jax_needs_only_f(name):
    found = pa.minimize(OBJECTIVES[name][0], A, B)
    assert found.success
    assert float(found.fun) == pytest.approx(reference(name), rel=1e-6)


def test_every_backend(lib):
    found = pa.minimize(
        lambda x, t: (x - t) @ (x - t),
        *lib.all([[1, 1, 1]], [1]),
        0,
        0.6,
        args=tuple(lib.all([0.9, 0.5, -0.4])),
        grad=lambda x, t: 2 * (x - t),
    )
    assert lib.holds(found.x)
    assert lib.get(found.x) == pytest.approx([0.6, 0.4, 0], abs=1e-8)


def test_a_separable_objective_needs_two_products_a_step_undeclared():
    (_, rows, b, _), products = tail_bound(20_000, 6), []
    found = pa.minimize(
        lambda x: x @ np.log(x), rows, b, grad=lambda x: np.log(x) + 1, hessp=lambda x, d: products.append(1) or d / x
    )
    assert found.success
    assert np.exp(found.y @ rows - 1) == pytest.approx(found.x, rel=1e-6)
    assert len(products) <= 2 * (found.nit + 1)


@pytest.mark.parametrize("H", [-np.eye(3), np.diag([1.0, -1, 1]), np.array([[1.0, 3, 0], [3, 1, 0], [0, 0, 1]])])
def test_negative_curvature_is_reported(H):
    found = pa.minimize(lambda x: x @ H @ x + 0.1 * x[0], [[1, 1, 1]], [1], grad=lambda x: 2 * H @ x + [0.1, 0, 0])
    assert found.status == pa.Status.INVALID
    assert "negative curvature" in found.message


def test_failures():
    square = {"f": lambda x: x @ x, "A": [[1, 1]], "grad": lambda x: 2 * x}
    assert pa.minimize(**square, b=[-1]).status == pa.Status.INFEASIBLE
    assert pa.minimize(**square | {"grad": lambda x: x * np.nan}, b=[1]).status == pa.Status.INVALID
    assert (
        pa.minimize(lambda x: -x[0], [[1, -1]], [0], grad=lambda x: np.array([-1.0, 0])).status == pa.Status.INACCURATE
    )
    with pytest.raises(TypeError, match="grad is required"):
        pa.minimize(**square | {"grad": None}, b=[1])
    with pytest.raises(ValueError, match=r"grad must return an array of shape \(2,\)"):
        pa.minimize(**square | {"grad": lambda x: 1.0}, b=[1])


def test_temperature_on_every_backend(lib):
    c, rows, b, _ = quantile(60, 4)
    found = pa.solve(*lib.all(c, rows, b), 0, 1, temperature=0.1)
    x, y = lib.get(found.x), lib.get(found.y)
    assert found.success
    assert c - y @ rows == pytest.approx(0.1 / x - 0.1 / (1 - x), abs=1e-8)
    assert rows @ x == pytest.approx(b)


def test_temperature_tends_to_the_exact_solution():
    lp = gaussian(100, 4)
    exact = pa.solve(*lp[:3]).fun
    for temperature in (1e2, 1e-2, 1e-5, 1e-9):
        found = pa.solve(*lp[:3], temperature=temperature)
        assert found.success
        assert 0 < found.fun - exact <= 100 * temperature + 1e-7


@pytest.mark.parametrize("copies", [1, 60])
def test_temperature_repels_from_the_ends_of_an_interval(copies):
    rows = np.tile([[1.0, 1], [1, -1]], (copies, 1))
    found = pa.solve([1, 2], rows, pa.Interval(-1, 2), -np.inf, temperature=0.3)
    assert found.success
    assert found.y == pytest.approx(0.3 / (rows @ found.x + 1) - 0.3 / (2 - rows @ found.x), abs=1e-8)
    assert found.y @ rows == pytest.approx([1, 2])


@pytest.mark.parametrize("curvature", ["hessp", "differences"])
@pytest.mark.parametrize(("grid", "value"), [(300, 439.04573328), (3000, None)])
def test_a_mixture_likelihood_needs_few_hessian_products(grid, value, curvature):
    rng, products = np.random.default_rng(0), []
    z = rng.choice([0, 3.0], 500, p=[0.8, 0.2]) + rng.standard_normal(500)
    L = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), grid)) ** 2)

    def hessp(x, d):
        products.append(1)
        return ((L @ d) / (L @ x) ** 2) @ L

    keywords = {"grad": lambda x: -(1 / (L @ x)) @ L, "hessp": hessp if curvature == "hessp" else None}
    found = pa.minimize(lambda x: -np.log(L @ x).sum(), np.ones((1, grid)), [1], **keywords)
    assert found.success
    assert ((1 / (L @ found.x)) @ L).max() == pytest.approx(500, rel=1e-8)  # Kiefer and Wolfowitz's condition.
    assert value is None or found.fun == pytest.approx(value, rel=1e-9)
    assert len(products) < 2000


def test_a_design_whose_first_model_has_many_solutions():
    V = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 10_000), 5)

    def variances(x, d=None):
        inverse = np.linalg.inv((V.T * x) @ V)
        return ((V @ (inverse if d is None else inverse @ (V.T * d) @ V @ inverse)) * V).sum(axis=1)

    def f(x):
        return -np.linalg.slogdet((V.T * x) @ V)[1]

    found = pa.minimize(f, np.ones((1, len(V))), [1], grad=lambda x: -variances(x), hessp=variances, max_iter=400)
    assert found.success
    assert variances(found.x).max() == pytest.approx(6, rel=1e-8)  # The equivalence theorem.


@pytest.mark.parametrize(
    ("grad", "hess_diag"),
    [
        (np.log, lambda x: 1 / x),
        (lambda x: -1 / x, lambda x: x**-2),
        (lambda x: x - 1e-5, np.ones_like),
        (lambda x: np.log(x) + 1e5 * x, lambda x: 1 / x + 1e5),
    ],
)
def test_a_separable_objective_streams_in_few_steps_and_vectors(grad, hess_diag):
    _, rows, b, _ = tail_bound(400_000, 4)
    rows = pa.Columns(lambda start, size, A=rows: A[:, start : start + size], rows.shape)
    tracemalloc.start()
    found = pa.minimize(np.sum, rows, b, grad=grad, hess_diag=hess_diag)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.success
    assert found.nit <= 25
    assert peak < 16 * found.x.nbytes
