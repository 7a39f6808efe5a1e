"""From a caller's problem to its verdict. The same code runs eagerly and traced."""

from .dispatch import Recipe, WideSolver, solve_problem, solve_wide
from .tall import RowPattern, is_tall
from .vertex import to_vertex

__all__ = ["Recipe", "RowPattern", "WideSolver", "is_tall", "solve_problem", "solve_wide", "to_vertex"]
