"""What the applications share: running several solves, and raising when one fails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._backend import Array, backend_of, is_traced, map_arrays
from .._interface.types import Result, SolveError
from .._problem import Status


def demand_success(result: Result, explanations: dict[Status, str] | None = None) -> Result:
    """Raise unless the solve succeeded. A traced status can only be left for the caller to read."""
    if not is_traced(result.status) and not result.success:
        explanation = (explanations or {}).get(Status(int(result.status)))
        raise SolveError(explanation or result.message, result)
    return result


def solve_each(solve_one: Callable[[Array, Result | None], Result], values: Array) -> list[Result]:
    """`solve_one(value, previous result)` for each value; on JAX as one batch, to compile once."""
    backend, results = backend_of(values), list[Any]()
    if backend.compiles:
        batch = backend.vectorise(lambda value: solve_one(value, None))(values)
        return [map_arrays(lambda field, k=k: field[k], batch) for k in range(values.shape[0])]  # type: ignore[misc]
    for k in range(values.shape[0]):
        results.append(solve_one(values[k], results[-1] if results else None))
    return results


def representative(results: list[Result]) -> Result:
    """The first result that failed, or else the last."""
    backend, chosen = backend_of(results[0].x), results[-1]
    if backend.compiles:  # Eagerly, any failure has been raised by now.
        for result in reversed(results[:-1]):
            chosen = backend.select(result.success, chosen, result)
    return chosen
