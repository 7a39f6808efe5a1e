"""The constraint matrix as a source of column blocks, however it is stored."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .base import Array
from .registry import backend_of

_NARROWEST, _WIDEST = 1024, 16  # Columns in a block; and the fewest rows that a block is sized for.


class Matrix(abc.ABC):
    """A matrix that is read a block of columns at a time. Blocks have the dtype of `like`."""

    #: Into how many parts devices divide the columns.
    shards = 1

    def __init__(self, shape: tuple[int, int], like: Array) -> None:
        self.shape, self.like, self.backend = shape, like, backend_of(like)
        self.on_block: Callable[[int, int], None] | None = None

    @abc.abstractmethod
    def block(self, start: Any, size: int) -> Array:
        """`A[:, start:start + size]`: an array, or a SciPy sparse array."""

    @abc.abstractmethod
    def take(self, indices: Array) -> Array:
        """`A[:, indices]` as a dense array, for sorted indices."""

    def width(self, entries: int) -> int:
        return max(entries // max(self.shape[0], _WIDEST), _NARROWEST)

    def spans(self, entries: int) -> Iterator[tuple[int, int]]:
        n, width = self.shape[1], self.width(entries)
        for start in range(0, n, width):
            if self.on_block is not None:
                self.on_block(start, n)
            yield start, min(width, n - start)

    @property
    def is_small(self) -> bool:
        """Whether a scaled copy costs less than scaling each block at every use."""
        m, n = self.shape
        return self.shards == 1 and (m * n <= 2**21 or n <= 50 * m)

    def dense(self) -> Matrix:
        """The same matrix, with blocks that are never sparse."""
        return self

    def transposed(self) -> Matrix:
        return Dense(self.dense().block(0, self.shape[1]).T)

    def times(self, x: Array) -> Array:
        """`A @ x`."""
        zeros = self.backend.full(self.shape[0], 0.0, self.like)
        return self.backend.scan_columns(
            lambda total, block, part: (total + block @ part, ()), zeros, self, [x], only_products=True
        )[0]

    def price(self, y: Array) -> Array:
        """`y @ A`."""
        return self.backend.scan_columns(lambda _, block: ((), (y @ block,)), (), self, only_products=True)[1][0]

    def map_columns(self, function: Callable[..., Array], *vectors: Array) -> Array:
        """The vector with `function(block, *pieces)` in each block."""
        return self.backend.scan_columns(lambda _, *block: ((), (function(*block),)), (), self, vectors)[1][0]

    def _cast(self, block: Array) -> Array:
        return block if block.dtype == self.like.dtype else self.backend.xp.astype(block, self.like.dtype)


class Dense(Matrix):
    """An array in any memory order, memory-mapped or not. It is never copied whole."""

    def __init__(self, array: Array, like: Array = None, *, whole: bool = False) -> None:
        super().__init__(array.shape, array if like is None else like)
        self.array, self.shards = array, self.backend.shards(array)
        self.whole = whole or self.shards > 1  # Asks a compiler not to cut it into blocks.

    def block(self, start: Any, size: int) -> Array:
        whole = size == self.shape[1]
        return self._cast(self.array if whole else self.backend.slice_columns(self.array, start, size))

    def take(self, indices: Array) -> Array:
        return self._cast(self.backend.take_columns(self.array, indices))

    def transposed(self) -> Matrix:
        return Dense(self.array.T, self.like)


class Sparse(Matrix):
    """A SciPy sparse matrix in compressed-column form."""

    def __init__(self, columns: Any, like: Array) -> None:
        super().__init__(columns.shape, like)
        self.columns = columns

    def width(self, entries: int) -> int:
        return entries // _WIDEST

    def block(self, start: Any, size: int) -> Array:
        return self.columns[:, start : start + size]

    def take(self, indices: Array) -> Array:
        return self.columns[:, indices].toarray(order="C")

    def dense(self) -> Matrix:
        return Generated(lambda start, size: self.block(start, size).toarray(), self.shape, self.like)

    def transposed(self) -> Matrix:
        return Sparse(self.columns.T.tocsc(), self.like)


class Generated(Matrix):
    """A matrix that exists only while `generate(start, size)` returns a block of it."""

    def __init__(self, generate: Callable[[Any, int], Array], shape: tuple[int, int], like: Array) -> None:
        super().__init__(shape, like)
        self.generate = generate

    def block(self, start: Any, size: int) -> Array:
        return self.generate(start, size)

    def take(self, indices: Array) -> Array:
        backend, wanted = self.backend, self.backend.to_host(indices)
        # A call costs about as much as generating two thousand columns, so bridge short gaps.
        cuts = (np.diff(wanted) > 2048) | (np.diff(wanted // self.width(backend.block_entries)) > 0)
        pieces = []
        for run in np.split(wanted, np.flatnonzero(cuts) + 1):
            block = self.block(int(run[0]), int(run[-1] - run[0]) + 1)
            pieces.append(backend.take_columns(block, backend.indices(run - run[0], block)))
        return backend.xp.concat(pieces, axis=1)


class Signed(Matrix):
    """A matrix with each column multiplied by its own factor."""

    def __init__(self, inner: Matrix, signs: Array) -> None:
        super().__init__(inner.shape, inner.like)
        self.inner, self.signs = inner, signs

    def block(self, start: Any, size: int) -> Array:
        return self.inner.dense().block(start, size) * self.signs[start : start + size]

    def take(self, indices: Array) -> Array:
        return self.inner.take(indices) * self.backend.take(self.signs, indices)


class _Joined(Matrix):
    """Matrices side by side, without the copy that concatenating them would take."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self.parts = parts
        self.starts = [0, *np.cumsum([part.shape[1] for part in self.parts]).tolist()]
        super().__init__((parts[0].shape[0], self.starts[-1]), parts[0].like)

    def spans(self, entries: int) -> Iterator[tuple[int, int]]:
        for offset, part in zip(self.starts, self.parts, strict=False):
            yield from ((offset + start, size) for start, size in part.spans(entries))

    def block(self, start: Any, size: int) -> Array:
        index = int(np.searchsorted(self.starts, start, side="right")) - 1
        return self.parts[index].block(start - self.starts[index], size)

    def take(self, indices: Array) -> Array:
        xp, columns = self.backend.xp, None
        for offset, part in zip(self.starts, self.parts, strict=False):
            # Every part is read at every index, so that no shape depends on the values.
            own = part.take(xp.minimum(xp.maximum(indices - offset, 0), part.shape[1] - 1))
            columns = own if columns is None else xp.where(indices >= offset, own, columns)
        return columns

    def dense(self) -> Matrix:
        return _Joined([part.dense() for part in self.parts])


def join(parts: Sequence[Matrix]) -> Matrix:
    joined = _Joined(parts)
    if joined.is_small or joined.backend.compiles:
        return Dense(joined.backend.xp.concat([part.dense().block(0, part.shape[1]) for part in parts], axis=1))
    return joined
