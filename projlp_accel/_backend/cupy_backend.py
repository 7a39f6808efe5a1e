"""CuPy: every call is a kernel launch, and every Python branch waits for the device."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .base import Array, Backend, State, map_arrays


def _move_together(tree: State, xp: Any, move: Callable[[Array], Array], target: Any) -> State:
    """Move all the arrays of a tree from library `xp` to `target` in one transfer."""
    leaves: list[Array] = []
    map_arrays(leaves.append, tree)
    flat = move(xp.concat([xp.reshape(xp.astype(leaf, xp.float64), (-1,)) for leaf in leaves]))
    start = 0

    def unpack(leaf: Array) -> Array:
        nonlocal start
        start += (size := math.prod(leaf.shape))
        name = next(
            name for name in ("bool", "int32", "int64", "float32", "float64") if leaf.dtype == getattr(xp, name)
        )
        return target.astype(target.reshape(flat[start - size : start], leaf.shape), getattr(target, name))

    return map_arrays(unpack, tree)


class CuPyBackend(Backend):
    @contextlib.contextmanager
    def computing(self, like: Array) -> Iterator[None]:
        # CuPy allocates results on the current device, not on the device of the operands.
        with like.device, super().computing(like):
            yield

    def widest_float(self, like: Array) -> Any:
        return self.xp.float64

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    def where_quickest(self, entries: int, function: Callable[..., State], *arguments: Any) -> State:
        if entries > self.host_entries:
            return function(*arguments)
        result = function(*_move_together(arguments, self.xp, self.to_host, np))
        return _move_together(map_arrays(np.asarray, result), np, self.xp.asarray, self.xp)

    def inverse_cholesky(self, matrix: Array) -> Array:
        # CuPy reports no failure, but the pivot at which it stopped is not positive.
        xp, factor = self.xp, self.xp.linalg.cholesky(matrix)
        return xp.where(xp.min(xp.linalg.diagonal(factor)) > 0, xp.linalg.inv(factor), xp.nan)

    def nonzero(self, mask: Array) -> Array:
        return self.xp.flatnonzero(mask)

    def put(self, vector: Array, indices: Array, values: Array) -> Array:
        vector[indices] = values
        return vector
