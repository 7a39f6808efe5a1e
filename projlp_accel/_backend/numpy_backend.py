"""NumPy: branches are free, so skip whatever work can be skipped."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .base import Array, Backend, State
from .quick_numpy import QuickNumPy

_NOISE_PERIOD = 32749  # It fits the cache, and is prime so as not to lock onto a period in the data.


@functools.lru_cache(maxsize=8)
def _identity(size: int, dtype: np.dtype) -> np.ndarray:
    identity = np.eye(size, dtype=dtype)
    identity.setflags(write=False)
    return identity


def _triangular_inverse(lower: np.ndarray) -> np.ndarray:
    """NumPy has only the general inverse, which does eight times the work."""
    half = len(lower) // 2
    if half < 24:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    top = inverse[:half, :half] = _triangular_inverse(lower[:half, :half])
    bottom = inverse[half:, half:] = _triangular_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


class NumPyBackend(Backend):
    #: Enough for BLAS to use its threads, while a block's vectors stay in the cache.
    block_entries = 20 * 2**15
    branches_freely = True

    def __init__(self) -> None:
        super().__init__(QuickNumPy())

    def device(self, like: Array) -> Any:
        return None

    def full(self, shape: int | tuple[int, ...], value: float, like: Array, dtype: Any = None) -> Array:
        dtype = like.dtype if dtype is None else dtype
        if shape == ():
            return np.dtype(dtype).type(value)
        # Pages of zeros take no memory until they are written.
        return np.full(shape, value, dtype) if value else np.zeros(shape, dtype)

    def scratch(self, size: int, like: Array) -> Array:
        return np.full(size, 0.0, like.dtype)  # Unlike lazy zeros, this gets huge pages and few faults.

    def widest_float(self, like: Array) -> Any:
        return np.float64

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def select(self, condition: Array, if_true: State, if_false: State) -> State:
        return if_true if condition else if_false

    def improve(self, needed: Array, improved: Callable[[], State], plain: State) -> State:
        return improved() if needed else plain

    def eye(self, size: int, like: Array) -> Array:
        return _identity(size, like.dtype) if size <= 256 else super().eye(size, like)

    def map_with_noise(self, prepare: Callable[[Array], Callable[[Array], Array]], vector: Array) -> Array:
        result, whole = np.empty_like(vector), vector.size - vector.size % _NOISE_PERIOD
        if whole:
            function = prepare(self.noise(_NOISE_PERIOD, vector))
            for start in range(0, whole, _NOISE_PERIOD):
                result[start : start + _NOISE_PERIOD] = function(vector[start : start + _NOISE_PERIOD])
        result[whole:] = super().map_with_noise(prepare, vector[whole:])
        return result

    def inverse_cholesky(self, matrix: Array) -> Array:
        try:
            return _triangular_inverse(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            return np.full_like(matrix, np.nan)

    def inner(self, left: Array, right: Array) -> Array:
        return np.vdot(left, right)

    def sum_of_sizes(self, rows: Array) -> Array:
        sizes = rows.astype(np.float32)
        return np.add.reduce(np.abs(sizes, out=sizes), 0)

    def sparse_product(self, block: Array, nonzero: Array, x: Array) -> Array:
        if np.count_nonzero(nonzero) <= x.size // 64:  # Gathering a column costs as much as reading 64.
            block, x = self.focus(nonzero, block, x)
        return block @ x

    def products(self, block: Array, x: Array) -> tuple[Array, Array]:
        nonzero = x != 0
        part = max(x.size // 32, 1024)
        if np.count_nonzero(nonzero) <= part:
            return super().products(*self.focus(nonzero, block, x))
        # abs(block) costs three times the product, and a part of the sum is a valid bound.
        part = part if x.size > 16384 else x.size
        return block @ x, abs(block[:, :part]) @ abs(x[:part])

    def focus(self, wanted: Array, *arrays: Array) -> tuple[Array, ...]:
        (kept,) = wanted.nonzero()
        if 4 * kept.size > wanted.size:
            return arrays
        kept = kept if kept.size else np.zeros(1, kept.dtype)  # An empty array has no maximum.
        return tuple(a if a is None or a.ndim == 0 else a[:, kept] if a.ndim == 2 else a[kept] for a in arrays)

    def take(self, vector: Array, indices: Array) -> Array:
        return vector if vector is None or vector.ndim == 0 else vector[indices]

    def take_columns(self, array: Array, indices: Array) -> Array:
        # np.take would first copy an array that is not in C order.
        return np.take(array, indices, axis=1) if array.flags.c_contiguous else np.ascontiguousarray(array[:, indices])

    def put(self, vector: Array, indices: Array, values: Array) -> Array:
        vector[indices] = values
        return vector

    def negate_where(self, mask: Array, vector: Array) -> Array:
        vector[mask.nonzero()] *= -1
        return vector

    def move_to_bounds(self, mask: Array, reduced: Array, x: Array, lower: Array, upper: Array) -> Array:
        (moved,), x = mask.nonzero(), x.copy()
        x[moved] = np.where(reduced[moved] < 0, self.take(upper, moved), self.take(lower, moved))
        return x

    def count_and_sum(self, mask: Array, vector: Array) -> tuple[Array, Array]:
        chosen = vector[mask.nonzero()]
        return np.int64(chosen.size), chosen.sum()

    def smallest(self, keys: Array, count: int) -> Array:
        stride = count // 64 | 1
        if keys.size > 16 * count and stride > 1:
            # A threshold read off a thin sample spares a partition of all the keys.
            rank = 2 * count // stride
            (near,) = (keys <= np.partition(keys[::stride], rank)[rank]).nonzero()
            if near.size >= count:
                return np.sort(near[np.argpartition(keys[near], count - 1)[:count]])
        return np.sort(np.argpartition(keys, count - 1)[:count])


NUMPY = NumPyBackend()
