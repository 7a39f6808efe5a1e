"""PyTorch: the same answers, and gradients that pass its own check."""

import numpy as np
import pytest

import projlp_accel as pa
from benchmarks.families import quantile, tail_bound

from .oracles import judged

torch = pytest.importorskip("torch", reason="PyTorch is not installed")
RNG = np.random.default_rng(4)
A, C, X, Y = (RNG.standard_normal(shape) for shape in ((2, 5), 5, (9, 2), 9))
MIDDLE, T = A @ np.full(5, 0.5), np.linspace(0, 1, 6)


def tensors(*arrays):
    return [torch.tensor(array, dtype=torch.float64, requires_grad=True) for array in arrays]


def solved(c, A, low, high, lower, upper, temperature=0.0):
    return pa.solve(c, A, pa.Interval(low, high), lower, upper, temperature=temperature)[:3]


def projected(target, b):
    return pa.minimize(lambda x: (x - target) @ (x - target), np.ones((1, 3)), b, grad=lambda x: 2 * (x - target))[:3]


PROBLEM = C, A, MIDDLE - 0.1, MIDDLE + np.array([0.1, 50]), np.zeros(5), np.ones(5)
CASES = {
    "solve": (solved, *PROBLEM),
    "temperature": (solved, *PROBLEM, 0.05),
    "tall": (
        lambda c, b: pa.linprog(c, np.tile(X, (12, 1)), b, bounds=(None, None)).x,
        C[:2],
        1 + np.arange(108.0) / 9,
    ),
    "minimize": (projected, [0.9, 0.5, -0.4], [1.0]),
    "quantile_fit": (lambda X, y, q: pa.quantile_fit(X, y, q)[:2], X, Y, 0.3),
    "minimax_fit": (lambda X, y: pa.minimax_fit(X, y)[:2], X, Y),
    "one_sided_l1_fit": (lambda y: pa.one_sided_l1_fit(np.c_[X[:, 0], Y**0], y, "above")[:2], Y),
    "power_moment_bounds": (lambda *data: pa.power_moment_bounds(*data)[:4], T**3, T, [0.3]),
    "maximum_entropy": (lambda f, m, prior: pa.maximum_entropy(f, m, prior=prior).weights, [T], [0.3], 1 + T),
}


@pytest.mark.parametrize("name", CASES)
def test_gradcheck(name):
    function, *arrays = CASES[name]
    assert torch.autograd.gradcheck(function, tensors(*map(np.array, arrays)), fast_mode=True)


def test_float32_keeps_its_dtype():
    c = torch.tensor([0.3, -0.2, 0.5, 0.1], requires_grad=True)
    found = pa.solve(c, torch.ones(1, 4), torch.tensor([2.0]), 0, 1, temperature=0.1)
    found.x[0].backward()
    assert found.x.dtype == c.grad.dtype == torch.float32
    assert c.grad.numpy() == pytest.approx([-0.663, 0.124, 0.161, 0.378], abs=1e-3)


@pytest.mark.parametrize("family", [tail_bound, quantile])
def test_a_wide_problem(family):
    lp = family(100_000, 6)
    c, A, b = tensors(*lp[:3])
    found = pa.solve(c, A, b, 0, lp.upper)
    found.fun.backward()
    assert judged(lp, found, lambda part: part.detach().numpy()) < 1e-7
    assert b.grad.numpy() == pytest.approx(found.y.detach().numpy())


def test_what_has_no_derivative_says_so():
    c, b = tensors([1.0, 2, 3], [1.0])
    with pytest.raises(RuntimeError, match="no second derivative"):
        torch.autograd.grad(pa.solve(c, np.ones((1, 3)), b).fun, c, create_graph=True)
    with pytest.raises(TypeError, match="vertex=True"):
        pa.solve(c, np.ones((1, 3)), b, vertex=True)
    with pytest.raises(RuntimeError, match="INFEASIBLE has no derivative"):
        pa.solve(c, np.ones((1, 3)), -b).x.sum().backward()
    with pytest.raises(TypeError, match="has no derivative"):
        pa.semi_infinite(b, lambda t: 1, lambda t: t, (0, 1))
