"""What can be checked of the CuPy path without a GPU. None of this is a GPU run."""

import functools
import inspect

import numpy as np
import pytest

import projlp_accel as pa
from benchmarks.families import quantile, tail_bound
from projlp_accel._backend import backend_of, cupy_backend
from projlp_accel._solvers import working_set

from . import counting_device
from .counting_device import counts
from .libraries import library

DEVICE = library("counting")
OVERHEAD = 8  # Synchronisations that a solve makes once.


@pytest.fixture
def rounds(monkeypatch):
    seen, step = [], working_set.step
    monkeypatch.setattr(working_set, "step", lambda *arguments: seen.append(1) or step(*arguments))
    counts.clear()
    return seen


@pytest.mark.parametrize("family", [tail_bound, quantile])
@pytest.mark.parametrize("inner", ["host", "device"])
def test_synchronisations_and_transfers(family, inner, rounds, monkeypatch):
    if inner == "device":
        monkeypatch.setattr(cupy_backend, "_HOST_WORK", 0)
    n = 10**6
    lp = family(n, 6)
    found = pa.solve(*DEVICE.all(*lp[:3]), 0, lp.upper)
    assert found.success
    assert (
        counts["synchronisations"] <= 3 * len(rounds) + (found.nit + 2 * len(rounds)) * (inner == "device") + OVERHEAD
    )
    assert counts["largest transfer"] < (n / 20 if inner == "host" else 10)
    assert counts["launches on the wrong device"] == 0


def test_a_newton_step_on_the_device(rounds):
    data, totals = DEVICE.all(*tail_bound(500, 6)[:3]), []
    for steps in (3, 4):
        counts.clear()
        pa.solve(*data, max_iter=steps)
        totals.append(counts.copy())
    assert (totals[1] - totals[0])["synchronisations"] == 1
    assert (totals[1] - totals[0])["launches"] <= 400


def test_a_silently_failed_cholesky_is_caught(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", np.tril)  # What CuPy may leave behind.
    (matrix,) = DEVICE.all([[1, 2], [2, 1]])
    assert np.isnan(DEVICE.get(backend_of(matrix).inverse_cholesky(matrix))).all()


def test_every_function_and_keyword_exists_in_cupy(monkeypatch):
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    import array_api_compat.cupy

    monkeypatch.setattr(cupy_backend, "_HOST_WORK", 0)
    c, A, b = DEVICE.all(*quantile(20_000, 3)[:3])
    X, y, positive, small, negative = A[:, :200].T, c[:200], abs(c[:200]), b / 100, -b
    counts.clear()
    pa.solve(c, A, b, 0, 1, warm_start=pa.solve(c, A, b, 0, 1))
    pa.solve(c, A, negative)
    pa.solve(y, X.T, small, 0, 1, temperature=0.1)
    pa.solve(y, X.T, small, 0, 1, method="newton", max_iter=3)
    pa.linprog(b, X, positive, bounds=(-1, 1))
    pa.quantile_fit(X, y, [0.3, 0.6])
    pa.minimax_fit(X, y)
    pa.power_moment_bounds(y, y, [0.0, 1.0])
    pa.maximum_entropy(y, 0.0)
    assert counts["launches on the wrong device"] == 0
    assert len(counting_device.calls) > 40
    for path, keywords in counting_device.calls.items():
        target = functools.reduce(getattr, path.split("."), array_api_compat.cupy)
        if keywords:
            assert keywords <= set(inspect.signature(target).parameters), path
    assert all(hasattr(cupy.ndarray, name) for name in ("get", "device", "T", "__abs__", "__matmul__", "__setitem__"))
    assert hasattr(cupy.cuda.Device, "__enter__")
