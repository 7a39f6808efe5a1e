"""The scaled constraint matrix with its logical columns, as the products that Newton needs."""

from __future__ import annotations

from .._backend import Array, Matrix
from ..operators._gram import whitened_gram


class StoredRows:
    """A small matrix, scaled once and kept."""

    def __init__(self, A: Matrix, row_scale: Array, column_scale: Array, logical: Array) -> None:
        self.xp = xp = A.backend.xp
        self.n = A.shape[1]
        scaled = A.dense().block(0, self.n) * row_scale[:, None] * column_scale
        self.matrix = xp.concat([scaled, logical], axis=1)
        self.sizes = xp.abs(self.matrix)

    def append(self, head: Array, tail: Array, filler: float) -> Array:
        return self.xp.concat([head, tail])

    def detach(self, joined: Array) -> tuple[Array, Array]:
        return joined[: self.n], joined[self.n :]

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def price(self, y: Array) -> Array:
        return y @ self.matrix

    def products(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """`times(x)` and `price(y)`, and the size of the terms in each."""
        return self.matrix @ x, y @ self.matrix, self.sizes @ self.xp.abs(x), self.xp.abs(y) @ self.sizes

    def gram(self, weights: Array, whitener: Array | None) -> Array:
        return whitened_gram(self.matrix * self.xp.sqrt(weights), whitener)


class StreamedRows:
    """A large matrix, scaled a block at a time so that it is never copied."""

    def __init__(self, A: Matrix, row_scale: Array, column_scale: Array, logical: Array) -> None:
        self.A, self.backend = A, A.backend
        self.row_scale, self.column_scale, self.logical = row_scale, column_scale, logical

    def append(self, head: Array, tail: Array, filler: float) -> Array:
        """Each shard gets room for the tail, so that no entry of the head changes device."""
        xp, shards = self.backend.xp, self.A.shards
        tails = xp.concat([tail[None, :], self.backend.full((shards - 1, tail.shape[0]), filler, tail)])
        return xp.reshape(xp.concat([xp.reshape(head, (shards, -1)), tails], axis=1), (-1,))

    def detach(self, joined: Array) -> tuple[Array, Array]:
        xp, length = self.backend.xp, self.A.shape[1] // self.A.shards
        parts = xp.reshape(joined, (self.A.shards, -1))
        return xp.reshape(parts[:, :length], (-1,)), parts[0, length:]

    def times(self, x: Array) -> Array:
        head, tail = self.detach(x)
        return self.row_scale * self.A.times(head * self.column_scale) + self.logical @ tail

    def price(self, y: Array) -> Array:
        unscaled = y * self.row_scale
        return self.append(self.A.price(unscaled) * self.column_scale, y @ self.logical, 0.0)

    def products(self, x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        head, tail = self.detach(x)
        unscaled = y * self.row_scale

        def add(
            totals: tuple[Array, Array], block: Array, part: Array, scale: Array
        ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            sizes, part = abs(block), part * scale
            totals = totals[0] + block @ part, totals[1] + sizes @ abs(part)
            return totals, ((unscaled @ block) * scale, (abs(unscaled) @ sizes) * scale)

        zeros, logical = self.backend.xp.zeros_like(y), abs(self.logical)
        (activity, row_terms), (priced, column_terms) = self.backend.scan_columns(
            add, (zeros, zeros), self.A, [head, self.column_scale]
        )
        return (
            activity * self.row_scale + self.logical @ tail,
            self.append(priced, y @ self.logical, 0.0),
            row_terms * self.row_scale + logical @ abs(tail),
            self.append(column_terms, abs(y) @ logical, 0.0),
        )

    def gram(self, weights: Array, whitener: Array | None) -> Array:
        xp = self.backend.xp
        head, tail = self.detach(xp.sqrt(weights))

        def add(total: Array, block: Array, root: Array) -> tuple[Array, tuple[()]]:
            return total + whitened_gram(block * root * self.row_scale[:, None], whitener), ()

        roots = head * self.column_scale
        return self.backend.scan_columns(add, whitened_gram(self.logical * tail, whitener), self.A.dense(), [roots])[0]


Rows = StoredRows | StreamedRows
