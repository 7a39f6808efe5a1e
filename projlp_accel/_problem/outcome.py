"""What a solve is given beside the problem, and what it returns."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array, backend_of


class Status(enum.IntEnum):
    """How a solve ended. Only `OPTIMAL`, `INFEASIBLE` and `UNBOUNDED` are verified claims."""

    OPTIMAL = 0
    INACCURATE = 1
    LIMIT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    INVALID = 5


Status.__module__ = "projlp_accel"  # Pickles then name the public place.


class Cause(enum.IntEnum):
    """What is known of a failure beyond its status. Stored results hold these numbers."""

    NONE = 0
    DIVERGED = 1
    NOT_CONVEX = 2
    NOT_FINITE = 3
    WORKING_SET = 4  # Only in stored results.
    DEPENDENT_ROWS = 5
    NO_VERTEX = 6
    STALLED = 7


def _largest(xp: Any, first: Array, second: Array, third: Array) -> Array:
    return xp.maximum(xp.maximum(first, second), third)


class Errors(NamedTuple):
    """The judge's three relative errors. NaN means that something was not finite."""

    primal: Array
    dual: Array
    gap: Array

    @property
    def worst(self) -> Array:
        return backend_of(self.primal).fused(_largest, *self)


class Start(NamedTuple):
    """A guess at the solution. Without y it is only a point to set out from."""

    x: Array
    y: Array | None


#: Called after each step with the column count and a function that gives the objective and the errors.
#: True asks for a stop.
Watcher = Callable[[int, Callable[[], tuple[Array, Errors]]], bool]


class Settings(NamedTuple):
    tol: Array
    max_steps: Array
    watcher: Watcher | None = None

    def after(self, steps: Array) -> Settings:
        return self._replace(max_steps=self.max_steps - steps)


class Outcome(NamedTuple):
    x: Array
    y: Array
    fun: Array
    status: Array
    cause: Array
    errors: Errors
    farkas: Array  # Zero unless infeasible.
    ray: Array  # Zero unless unbounded.
    steps: Array
