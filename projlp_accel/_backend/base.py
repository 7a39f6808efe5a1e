"""The primitives that the array API lacks, written portably. Subclasses make them fast."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    from .matrices import Matrix

Array: TypeAlias = Any  # The standard defines no common array type.
State = TypeVar("State")
BlockStep: TypeAlias = Callable[..., tuple[State, tuple[Array, ...]]]

_IRRATIONAL_TURNS = 2654435769, 1779033703  # 2³² times the fractional parts of φ and √2


def map_arrays(function: Callable[..., Array], tree: State, *others: State) -> State:
    """Apply `function` to the matching leaves of nested tuples. None stays None."""
    if tree is None:
        return tree
    if not isinstance(tree, tuple):
        return function(tree, *others)
    leaves = [map_arrays(function, *group) for group in zip(tree, *others, strict=True)]
    return type(tree)(*leaves) if hasattr(tree, "_fields") else tuple(leaves)  # type: ignore[return-value]


class Backend:
    """An eager array library on a device where reading a value from Python is costly."""

    #: Matrix entries in one block: enough to keep a GPU busy between launches.
    block_entries = 2**26
    #: Whether a solve is traced into one program, in which no shape may depend on a value.
    compiles = False
    #: Whether a Python branch on a value costs nothing.
    branches_freely = False

    def __init__(self, xp: Any) -> None:
        self.xp = xp

    # Creation

    def device(self, like: Array) -> Any:
        return like.device

    def full(self, shape: int | tuple[int, ...], value: float, like: Array, dtype: Any = None) -> Array:
        dtype = like.dtype if dtype is None else dtype
        return self.xp.full(shape, value, dtype=dtype, device=self.device(like))

    def scratch(self, size: int, like: Array) -> Array:
        """Zeros that are about to be read and written all over."""
        return self.full(size, 0.0, like)

    def constant(self, values: Any, like: Array, dtype: Any = None) -> Array:
        """Host values as an array that lives beside `like`."""
        dtype = like.dtype if dtype is None else dtype
        return self.xp.asarray(values, dtype=dtype, device=self.device(like))

    def flag(self, value: bool, like: Array) -> Array:
        return self.full((), value, like, self.xp.bool)

    def count(self, value: int, like: Array) -> Array:
        return self.full((), int(value), like, self.xp.int32)

    def eye(self, size: int, like: Array) -> Array:
        return self.xp.eye(size, dtype=like.dtype, device=self.device(like))

    def arange(self, size: int, like: Array) -> Array:
        return self.xp.arange(size, device=self.device(like))

    def indices(self, values: Any, like: Array) -> Array:
        return self.constant(values, like, self.arange(0, like).dtype)

    def widest_float(self, like: Array) -> Any:
        known = self.xp.__array_namespace_info__().dtypes(device=self.device(like))
        return known.get("float64", self.xp.float32)

    def to_host(self, array: Array) -> np.ndarray:
        """An explicit copy to the host. Only for arrays whose size does not grow with n."""
        return np.from_dlpack(array, device="cpu")

    @contextlib.contextmanager
    def computing(self, like: Array) -> Iterator[None]:
        """The settings that a solve needs, restored on exit."""
        # Infinite bounds and diverging iterates are part of the method, and never a warning.
        with np.errstate(all="ignore"):
            yield

    # Control flow

    def repeat(self, running: Callable[[State], Array], step: Callable[[State], State], state: State) -> State:
        while running(state):
            state = step(state)
        return state

    def iterate(self, times: int, step: Callable[[State], State], state: State) -> State:
        for _ in range(times):
            state = step(state)
        return state

    def vectorise(self, function: Callable[[Array], State]) -> Callable[[Array], State]:
        """`function` mapped over a first axis. Only for a backend that compiles."""
        raise TypeError(f"{self.xp.__name__} has no batching transformation")

    def perhaps(self, needed: Array, costly: Callable[[], State], otherwise: State) -> State:
        """`costly()` if needed, and never computed if not."""
        return costly() if needed else otherwise

    def select(self, condition: Array, if_true: State, if_false: State) -> State:
        return map_arrays(lambda a, b: self.xp.where(condition, a, b), if_true, if_false)

    def improve(self, needed: Array, improved: Callable[[], State], plain: State) -> State:
        """`improved()` if needed. Doing the work costs a device less than asking the host."""
        return self.select(needed, improved(), plain)

    def small_solve(self, function: Callable[..., State], work: int, *arguments: Any) -> State:
        """Run a solve of `work` multiplications a step wherever that is quickest."""
        return function(*arguments)

    def scan_columns(
        self,
        step: BlockStep[State],
        carry: State,
        A: Matrix,
        vectors: Sequence[Array] = (),
        *,
        only_products: bool = False,
    ) -> tuple[State, tuple[Array, ...]]:
        """Fold `step(carry, block, *pieces)` over A, and join the vectors that it returns.

        Each of `vectors` has one entry a column and is cut to the block, unless it is a scalar.
        `only_products` promises that the step multiplies by the block and never copies it.
        """
        n = A.shape[1]
        joined: tuple[Array, ...] = ()
        for start, size in A.spans(self.block_entries):
            stop = start + size
            pieces = [v if v is None or v.ndim == 0 else v[start:stop] for v in vectors]
            carry, outputs = step(carry, A.block(start, size), *pieces)
            if size == n:
                return carry, outputs
            joined = joined or tuple(self.xp.empty(n, dtype=o.dtype, device=self.device(o)) for o in outputs)
            for whole, output in zip(joined, outputs, strict=True):
                whole[start:stop] = output
        return carry, joined

    def noise(self, size: int, like: Array, salt: int = 0) -> Array:
        """A float32 number in (0, 1] for each index (a Weyl sequence)."""
        xp = self.xp
        turns = xp.arange(size, dtype=xp.uint32, device=self.device(like))
        turns *= self.constant(_IRRATIONAL_TURNS[salt], like, xp.uint32)  # Wraps round, as it should.
        return (xp.astype(turns, xp.float32) + 1.0) * 2.0**-32

    def map_with_noise(self, prepare: Callable[[Array], Callable[[Array], Array]], vector: Array) -> Array:
        """An entrywise `prepare(noise)(vector)`, for noise that may repeat along the vector."""
        return prepare(self.noise(vector.shape[0], vector))(vector)

    # Linear algebra

    def inverse_cholesky(self, matrix: Array) -> Array:
        """The inverse of the Cholesky factor of a matrix with unit diagonal; NaN on failure."""
        xp = self.xp
        try:
            factor = xp.linalg.cholesky(matrix)
            inverse = xp.linalg.inv(factor)
        except np.linalg.LinAlgError:
            return matrix * xp.nan
        # CuPy returns an unfinished factor and says nothing, so judge it by its residual.
        residual = xp.max(xp.abs(factor @ factor.T - matrix))
        return xp.where(residual < xp.finfo(matrix.dtype).eps ** 0.5, inverse, xp.nan)

    def solve(self, matrix: Array, right_side: Array) -> Array:
        """A general solve that, as on JAX, returns no finite value for a singular matrix."""
        try:
            return self.xp.linalg.solve(matrix, right_side)
        except np.linalg.LinAlgError:
            return right_side * self.xp.nan

    def inner(self, left: Array, right: Array) -> Array:
        """The sum of the entrywise product."""
        return self.xp.sum(left * right)

    def sum_of_sizes(self, rows: Array) -> Array:
        """The sum of the absolute values down each column of a few rows, in float32."""
        return self.xp.sum(self.xp.abs(self.xp.astype(rows, self.xp.float32)), axis=0)

    def sparse_product(self, block: Array, nonzero: Array, x: Array) -> Array:
        """`block @ x`, for an x that is zero outside the mask."""
        return block @ x

    def products(self, block: Array, x: Array) -> tuple[Array, Array]:
        """`block @ x`, and the size of its terms: `abs(block) @ abs(x)` or a lower bound on it."""
        return block @ x, abs(block) @ abs(x)

    # Indexing

    def focus(self, wanted: Array, *arrays: Array) -> tuple[Array, ...]:
        """The arrays with some, all or none of the columns that are not wanted left out."""
        return arrays

    def take(self, vector: Array, indices: Array) -> Array:
        return vector if vector is None or vector.ndim == 0 else self.xp.take(vector, indices)

    def take_columns(self, array: Array, indices: Array) -> Array:
        return self.xp.take(array, indices, axis=1)

    def slice_columns(self, array: Array, start: Any, size: int) -> Array:
        return array[:, start : start + size]

    def put(self, vector: Array, indices: Array, values: Array) -> Array:
        """`vector[indices] = values` for sorted, distinct indices. May overwrite `vector`."""
        xp = self.xp
        positions = self.arange(vector.shape[0], vector)
        nearest = xp.minimum(xp.searchsorted(indices, positions), indices.shape[0] - 1)
        return xp.where(xp.take(indices, nearest) == positions, xp.take(values, nearest), vector)

    def negate_where(self, mask: Array, vector: Array) -> Array:
        """May overwrite `vector`."""
        return self.xp.where(mask, -vector, vector)

    def move_to_bounds(self, mask: Array, reduced: Array, x: Array, lower: Array, upper: Array) -> Array:
        """x with each masked entry at the bound that its reduced cost points to."""
        return self.xp.where(mask, self.xp.where(reduced < 0, upper, lower), x)

    def count_and_sum(self, mask: Array, vector: Array) -> tuple[Array, Array]:
        return self.xp.count_nonzero(mask), self.xp.sum(self.xp.where(mask, vector, 0.0))

    def locate(self, ordered: Array, values: Array) -> Array:
        return self.xp.searchsorted(ordered, values)

    def smallest(self, keys: Array, count: int) -> Array:
        """The sorted positions of the `count` smallest keys."""
        # They lie in the groups with the smallest minima, so only those groups need ranking.
        xp, n = self.xp, keys.shape[0]
        width = math.isqrt(n // count)
        if width < 3:
            return xp.sort(self.rank(keys, count))
        padded = xp.concat([keys, self.full(-n % width, math.inf, keys)])
        groups = xp.sort(self.rank(xp.min(xp.reshape(padded, (-1, width)), axis=1), count))
        members = xp.reshape(groups[:, None] * width + self.arange(width, keys), (-1,))
        return xp.sort(xp.take(members, self.rank(xp.take(padded, members), count)))

    def rank(self, keys: Array, count: int) -> Array:
        """The positions of the `count` smallest keys; of equal keys, the first."""
        return self.xp.argsort(keys)[:count]  # CuPy's argpartition sorts too, and synchronises twice.

    def shards(self, array: Array) -> int:
        """Into how many equal parts devices divide the last axis."""
        return 1

    # Derivatives. Only JAX has any.

    def constant_copy(self, tree: State) -> State:
        """The same values, with no derivative."""
        return tree

    def with_value(self, changing: Array, value: Array) -> Array:
        """`value`, with the derivative of `changing`."""
        return value

    def only_if(self, condition: Array, value: Array) -> Array:
        """`value`, with a derivative of zero unless `condition`."""
        return value
