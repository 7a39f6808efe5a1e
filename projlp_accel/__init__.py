"""Linear and convex programs with many variables and few constraints, on NumPy, CuPy and JAX."""

from . import operators
from ._interface.solve import minimize, solve
from ._interface.types import Columns, Interval, Progress, Result, SolveError
from ._solvers.problem import Status
