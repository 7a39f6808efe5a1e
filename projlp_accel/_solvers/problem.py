"""What the solvers take and return."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array, Matrix


class Status(enum.IntEnum):
    """How a solve ended. Only `OPTIMAL`, `INFEASIBLE` and `UNBOUNDED` are verified claims."""

    OPTIMAL = 0
    INACCURATE = 1
    LIMIT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    INVALID = 5


class Cause(enum.IntEnum):
    """What is known of a failure beyond its status."""

    NONE = 0
    DIVERGED = 1
    NOT_CONVEX = 2
    NOT_FINITE = 3
    WORKING_SET = 4


class Objective(NamedTuple):
    """A convex function of x. Either kind of curvature may be missing."""

    value: Callable[[Array], Array]
    gradient: Callable[[Array], Array]
    diagonal: Callable[[Array], Array] | None
    product: Callable[[Array, Array], Array] | None


class Problem(NamedTuple):
    """Minimise c·x, or `objective`, over low ≤ A x ≤ high and lower ≤ x ≤ upper.

    None marks what is known to be absent before any value is seen, so that its cost is not paid.
    """

    c: Array  # Zeros if there is an objective.
    A: Matrix
    low: Array
    high: Array | None  # None: the rows are equations.
    lower: Array  # A scalar or a vector.
    upper: Array | None  # None: no column has an upper bound.
    temperature: Array | None = None
    objective: Objective | None = None

    @property
    def row_high(self) -> Array:
        return self.low if self.high is None else self.high

    @property
    def width(self) -> Array:
        return (math.inf if self.upper is None else self.upper) - self.lower

    @property
    def is_linear(self) -> bool:
        return self.objective is None and self.temperature is None

    def clip(self, x: Array) -> Array:
        xp = self.A.backend.xp
        x = xp.maximum(x, self.lower)
        return x if self.upper is None else xp.minimum(x, self.upper)


class Errors(NamedTuple):
    """Relative errors. `measures` defines what they are relative to."""

    primal: Array
    dual: Array
    gap: Array


class Start(NamedTuple):
    """A guess at the solution. Without y it is only a point to set out from."""

    x: Array
    y: Array | None


#: Told the objective, the errors and the column count after each step. True asks for a stop.
Watcher = Callable[[Array, Errors, int], bool]


class Settings(NamedTuple):
    tol: Array
    max_steps: Array
    watcher: Watcher | None = None


class Units(NamedTuple):
    """The sizes that the data sets for each kind of quantity, once the rows are scaled."""

    row_scale: Array
    rhs_small: Array
    rhs_typical: Array
    rhs_large: Array
    cost_small: Array
    cost_typical: Array
    cost_large: Array


class Attempt(NamedTuple):
    """An audited point, on which no verdict has been passed yet."""

    x: Array
    y: Array
    fun: Array
    errors: Errors
    ray: Array
    has_ray: Array
    steps: Array
    cause: Array
    halted: Array  # By the watcher or by the step limit.
    units: Units
    balance: Array  # A typical scaled x over a typical scaled reduced cost.


def blank_attempt(problem: Problem, columns: int) -> Attempt:
    """Gives a loop its shapes before the first attempt has been made."""
    backend, like = problem.A.backend, problem.low
    x, y, zero = (backend.full(shape, 0.0, like) for shape in (columns, like.shape[0], ()))
    no, count = backend.flag(False, like), backend.count(0, like)
    return Attempt(x, y, zero, Errors(zero, zero, zero), x, no, count, count, no, Units(y, *6 * [zero]), zero)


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
    units: Units
    balance: Array  # A typical scaled x over a typical scaled reduced cost.
