"""Solve a few problems on every device, and verify each answer on the host with plain NumPy."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._applications.raking import maximum_entropy
from .._backend import Array, backend_of
from .._interface.solve import solve
from .._interface.types import Result, SolveError
from .devices import Device, UnavailableError, devices

_ROWS, _ACCURACY = 12, 1e-6

#: A name, the arrays, the solve, and the error of its x and y.
Case = tuple[str, tuple[np.ndarray, ...], Callable[..., Result], Callable[[np.ndarray, np.ndarray], float]]


def _cases(n: int) -> Iterator[Case]:
    t = np.linspace(-1, 1, n)
    A = np.cos(np.arange(_ROWS)[:, None] * np.arccos(t))
    law = np.exp(-4 * t * t) / np.exp(-4 * t * t).sum()
    b, c, cap = A @ law, -np.maximum(t - 0.2, 0), float(1.5 * law.max())

    def lp_error(x: np.ndarray, y: np.ndarray, upper: float) -> float:
        # A probability is at most 1, so this is a true lower bound on the optimum.
        reduced = np.minimum(c - y @ A, 0)
        bound = b @ y + max(upper * reduced.sum(), reduced.min())
        return max(np.abs(A @ x - b).max(), abs(c @ x - bound), -x.min(), x.max() - upper)

    def entropy_error(x: np.ndarray, y: np.ndarray) -> float:
        return max(np.abs(A @ x - b).max(), np.abs(np.exp(y @ A - 1) / n - x).sum())

    yield "moment bound", (c, A, b), solve, lambda x, y: lp_error(x, y, 1.0)
    yield "bounded density", (c, A, b), lambda c, A, b: solve(c, A, b, 0.0, cap), lambda x, y: lp_error(x, y, cap)
    yield "maximum entropy", (A[1:], b[1:]), lambda *data: maximum_entropy(*data).result, entropy_error


def _one_pass(A: Array) -> float:
    """The seconds that it takes to read A once, as `y @ A`: the limit on any solve."""
    backend, seconds = backend_of(A), []
    with backend.computing(A):
        y = backend.full(A.shape[0], 1.0, A)
        for _ in range(5):
            began = time.perf_counter()
            float((y @ A)[-1])  # Waits for the device.
            seconds.append(time.perf_counter() - began)
    return min(seconds)


def _check_case(device: Device, case: Case) -> dict[str, Any]:
    name, arrays, run, error_of = case
    data, seconds = [device.put(array) for array in arrays], []
    for _ in range(2):  # The first run also compiles.
        began = time.perf_counter()
        try:
            found = run(*data)
        except SolveError as failure:
            found = failure.result
        success = bool(found.success)  # Waits for the device.
        seconds.append(time.perf_counter() - began)
    error = float(error_of(*(backend_of(part).to_host(part) for part in (found.x, found.y))))
    passed = success and error <= _ACCURACY and found.x.device == data[0].device
    return {
        "device": device.name,
        "problem": name,
        "passed": passed,
        "error": error,
        "first_seconds": seconds[0],
        "seconds": seconds[1],
        "passes": seconds[1] / _one_pass(next(array for array in data if array.ndim == 2)),
    }


def check_backend(backend: str, columns: int) -> dict[str, Any]:
    try:
        with devices(backend) as (version, found):
            return {
                "backend": backend,
                "version": version,
                "runs": [_check_case(d, case) for d in found for case in _cases(columns)],
            }
    except UnavailableError as error:
        return {"backend": backend, "unavailable": str(error), "runs": []}


def describe(report: dict[str, Any]) -> str:
    if "unavailable" in report:
        return f"{report['backend']}: {report['unavailable']}"
    template = (
        "  {device}  {problem:16} {verdict:6} error {error:.0e}  {seconds:7.3f} s = {passes:.0f} passes over A"
        " (first run {first_seconds:.3f} s)"
    )
    lines = [template.format(verdict="ok" if run["passed"] else "FAILED", **run) for run in report["runs"]]
    return "\n".join([f"{report['backend']} {report['version']}", *lines])
