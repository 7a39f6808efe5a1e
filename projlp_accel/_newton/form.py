"""The problem as Newton's method sees it: B z = b, with z between bounds.

z is x, then a slack for each row if any is an interval, then two elastic columns for each row. At a
price, those supply whatever a row lacks. So there is always a feasible point, and |y| stays below that price.
"""

from __future__ import annotations

from .._backend import Array
from .._problem import Dense, Matrix, Problem
from ..operators._metric import rounding, whitened_diagonal
from .steering import Steering, units_of


class Extended:
    """B: the matrix A, then the slack and elastic columns. A large A is never copied."""

    def __init__(self, A: Matrix, ranged: bool, axes: Array | None, minus: float = -1.0) -> None:
        """`minus` is the factor of the columns that take from a row."""
        self.backend, self.xp, (self.m, self.n) = A.backend, A.backend.xp, A.shape
        self.A, self.axes, self.slacks, self.minus, self.stored = A, axes, int(ranged), minus, None
        self.shape = self.m, self.n + A.shards * self.m * (self.slacks + 2)
        # One product is quicker than three, until the diagonal blocks are large.
        if isinstance(A, Dense) and A.is_small and self.m <= 100:
            identity = A.backend.eye(self.m, A.like)
            elastic = identity if axes is None else axes
            parts = [A.whole(), *[minus * identity] * ranged, elastic, minus * elastic]
            self.stored = Dense(self.xp.concat(parts, axis=1), one_block=True)

    def absolute(self) -> Extended:
        """|B|, whose products are the terms of B's."""
        return Extended(self.A.absolute(), bool(self.slacks), None if self.axes is None else abs(self.axes), 1.0)

    def append(self, head: Array, *tails: Array) -> Array:
        """Each shard gets room for the tails, so that no entry of the head changes device."""
        xp, shards = self.xp, self.A.shards
        parts = [xp.broadcast_to(head, (self.n,)), *(xp.broadcast_to(tail, (self.m,)) for tail in tails)]
        if shards == 1:
            return xp.concat(parts)
        tail = xp.concat(parts[1:])[None, :]
        padded = xp.concat([tail, xp.zeros_like(xp.broadcast_to(tail, (shards - 1, tail.shape[1])))])
        return xp.reshape(xp.concat([xp.reshape(parts[0], (shards, -1)), padded], axis=1), (-1,))

    def detach(self, joined: Array) -> tuple[Array, Array]:
        """The head, and the tails as rows."""
        xp, shards = self.xp, self.A.shards
        if shards == 1:
            return joined[: self.n], xp.reshape(joined[self.n :], (-1, self.m))
        parts, length = xp.reshape(joined, (shards, -1)), self.n // shards
        return xp.reshape(parts[:, :length], (-1,)), xp.reshape(parts[0, length:], (-1, self.m))

    def times(self, z: Array) -> Array:
        if self.stored is not None:
            return self.stored.array @ z
        head, tails = self.detach(z)
        activity = self.A.times(head) + self.supplied(tails)
        return activity + self.minus * tails[0, :] if self.slacks else activity

    def supplied(self, tails: Array) -> Array:
        """What the elastic columns add to each row."""
        amounts = tails[-2, :] + self.minus * tails[-1, :]
        return amounts if self.axes is None else self.axes @ amounts

    def price(self, y: Array) -> Array:
        if self.stored is not None:
            return y @ self.stored.array
        elastic = y if self.axes is None else y @ self.axes
        return self.append(self.A.price(y), *[self.minus * y] * self.slacks, elastic, self.minus * elastic)

    def gram(self, weights: Array, whitener: Array | None) -> tuple[Array, Array]:
        if self.stored is not None:
            return self.stored.gram(weights, whitener)
        head, tails = self.detach(weights)
        (gram, squares), diagonal = self.A.gram(head, whitener), self.xp.sum(tails, axis=0)
        if self.axes is not None:
            elastic = tails[-2, :] + tails[-1, :]
            diagonal, whitened = tails[0, :] * self.slacks, self.axes if whitener is None else whitener @ self.axes
            gram, squares = gram + (whitened * elastic) @ whitened.T, squares + (self.axes * self.axes) @ elastic
        return gram + whitened_diagonal(whitener, diagonal), squares + diagonal


class Form:
    """Arrays about the sides of a box have shape (2, size), or (size,) if no column has an upper bound."""

    def __init__(self, problem: Problem, steering: Steering, *, elastic: bool = True) -> None:
        self.problem, self.steering, self.backend = problem, steering, problem.A.backend
        self.xp = xp = self.backend.xp
        self.eps, ranged, zero = (
            float(xp.finfo(problem.low.dtype).eps),
            problem.high is not None,
            xp.zeros_like(steering.price),
        )
        self.rounding = rounding(zero)
        self.rows = rows = Extended(problem.A.compact(), ranged, steering.region and steering.region.axes)
        self.magnitudes = rows.absolute()
        low, high = (xp.where(xp.abs(end) < steering.negligible, 0.0, end) for end in (problem.low, problem.row_high))
        self.b = xp.zeros_like(low) if ranged else low
        self.fixed_terms = xp.abs(self.b) + steering.held_terms
        # A convex f or a temperature sets no scale for a price. Then elastic columns only serve to seek feasibility.
        most = zero + xp.inf if problem.is_linear and elastic else xp.where(steering.seeking, xp.inf, zero)
        self.sizes = rows.A.column_sizes(steering.row_scale)
        if steering.region is None:
            # No y within the price can outweigh a larger cost, so capping it changes nothing but the start.
            limit = (2 * rows.m) * steering.price * self.sizes
            capped = xp.where(self.sizes > 0, xp.minimum(xp.maximum(problem.c, -limit), limit), problem.c)
            self.cost = self.extend(
                capped if problem.is_linear else problem.c, zero, steering.price * steering.row_scale
            )
        else:
            offset = steering.region.centre @ steering.region.axes
            self.cost = rows.append(problem.c, *[zero] * ranged, 1 + offset, 1 - offset)
        self.lower = self.extend(problem.lower, low, zero)
        self.upper = self.extend(zero + problem.column_high, high, most)
        self.movable = self.lower < self.upper
        self.own = self.extend(zero + 1, zero + 1, zero) * xp.astype(
            self.movable, zero.dtype
        )  # Movable and not elastic.
        self.side = None if problem.upper is None and not ranged else self.backend.constant([[1.0], [-1.0]], zero)
        ends = self.lower if self.side is None else xp.stack([self.lower, -self.upper])
        self.bounded = xp.isfinite(ends) & self.movable
        self.ends, self.present = xp.where(self.bounded, ends, 0.0), xp.astype(self.bounded, zero.dtype)
        self.absent, self.sides = 1 - self.present, xp.maximum(xp.sum(self.present), 1.0)
        self.temperature = None if problem.temperature is None else xp.where(steering.seeking, 0.0, problem.temperature)

    def extend(self, column: Array, slack: Array, elastic: Array) -> Array:
        return self.rows.append(column, *[slack] * (self.problem.high is not None), elastic, elastic)

    def spread(self, z: Array) -> Array:
        """A change in z, as a change in the distance to each side."""
        return z if self.side is None else self.side * z

    def net(self, forces: Array) -> Array:
        return forces if self.side is None else forces[0, :] - forces[1, :]

    def total(self, values: Array) -> Array:
        return values if self.side is None else values[0, :] + values[1, :]

    def either(self, flags: Array) -> Array:
        return flags if self.side is None else flags[0, :] | flags[1, :]

    def of_objective(self, vector: Array) -> Array:
        """A derivative of f, as a vector over z. Fixed columns may sit where f has none."""
        zero = self.xp.zeros_like(self.steering.price)
        return self.xp.where(self.movable & ~self.steering.seeking, self.extend(vector, zero, zero), 0.0)

    def x_of(self, z: Array) -> Array:
        return self.problem.clip(self.rows.detach(z)[0])

    def gradient(self, z: Array) -> Array:
        if self.problem.objective is None:
            return self.cost
        return self.cost + self.of_objective(self.problem.gradient(self.x_of(z)))


def column_units(form: Form) -> Array:
    xp, scale, region = form.xp, form.steering.row_scale, form.steering.region
    elastic = scale if region is None else Dense(region.axes).column_sizes(scale)
    return xp.where(form.movable, form.extend(units_of(xp, form.sizes), 1 / scale, 1 / elastic), 1.0)
