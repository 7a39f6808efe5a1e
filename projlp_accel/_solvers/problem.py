"""See the package's docstring."""

from .._problem import Status as Status
