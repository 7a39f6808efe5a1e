"""The paper's own methods."""

from .paper import SMOOTHINGS, solve_as_in_paper

__all__ = ["SMOOTHINGS", "solve_as_in_paper"]
