"""Everything that differs between NumPy, CuPy, JAX and other array libraries."""

from .base import Array, Backend, map_arrays
from .matrices import Dense, Generated, Matrix, Signed, Sparse, join
from .registry import backend_of, is_traced

__all__ = [
    "Array",
    "Backend",
    "Dense",
    "Generated",
    "Matrix",
    "Signed",
    "Sparse",
    "backend_of",
    "is_traced",
    "join",
    "map_arrays",
]
