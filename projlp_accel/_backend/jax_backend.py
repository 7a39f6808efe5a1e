"""JAX: loops and branches become XLA control flow whenever their condition is traced."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.sharding import PartitionSpec

from .base import Array, Backend, BlockStep, State
from .matrices import Dense, Matrix


def _any_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@jax.custom_batching.custom_vmap
def _any_member(condition: Array) -> Array:
    return condition


@_any_member.def_vmap
def _any_member_of_batch(size: int, batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return _any_member(jnp.any(condition)), False


@jax.custom_batching.custom_vmap
def _where_needed(condition: Array, computed: Any, otherwise: Any) -> Any:
    return computed  # With no batch, the branch runs only if the condition holds.


@_where_needed.def_vmap
def _where_needed_in_batch(size: int, batched: list[Any], *inputs: Any) -> tuple[Any, Any]:
    axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
    chosen = jax.vmap(JAX.select, in_axes=axes, axis_size=size)(*inputs)
    return chosen, jax.tree.map(lambda _: True, chosen)


@jax.custom_jvp
def _with_value(changing: Array, value: Array) -> Array:
    return value


@_with_value.defjvp
def _with_value_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _with_value(*primals), tangents[0]


class TracedColumns(Matrix):
    """A generated matrix, given the traced function that makes one column of shape (m, 1)."""

    def __init__(self, column: Callable[[Array], Array], shape: tuple[int, int], like: Array) -> None:
        super().__init__(shape, like)
        self.column = column

    def block(self, start: Any, size: int) -> Array:
        return self.take(start + jnp.arange(size))

    def take(self, indices: Array) -> Array:
        return self._cast(jax.vmap(lambda index: self.column(index)[:, 0], out_axes=1)(indices.astype(int)))


class JaxBackend(Backend):
    compiles = True

    def __init__(self) -> None:
        super().__init__(jnp)

    @property
    def block_entries(self) -> int:  # type: ignore[override]
        return 2**18 if jax.default_backend() == "cpu" else Backend.block_entries

    def device(self, like: Array) -> Any:
        return None  # Arrays made without a device follow the arrays that they meet.

    def widest_float(self, like: Array) -> Any:
        return jax.dtypes.canonicalize_dtype(jnp.float64)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    @contextlib.contextmanager
    def computing(self, like: Array) -> Iterator[None]:
        with (
            jax.default_matmul_precision("highest"),  # No TF32.
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            yield

    def repeat(self, running: Callable[[State], Array], step: Callable[[State], State], state: State) -> State:
        if _any_traced(state):
            return lax.while_loop(running, step, state)
        return super().repeat(running, step, state)

    def iterate(self, times: int, step: Callable[[State], State], state: State) -> State:
        if _any_traced(state):
            return lax.fori_loop(0, times, lambda _, state: step(state), state)
        return super().iterate(times, step, state)

    def vectorise(self, function: Callable[[Array], State]) -> Callable[[Array], State]:
        return jax.vmap(function)

    def perhaps(self, needed: Array, costly: Callable[[], State], otherwise: State) -> State:
        if not isinstance(needed, jax.core.Tracer):
            return super().perhaps(needed, costly, otherwise)
        # Under vmap, cond would run both branches for a condition that differs between members.
        return lax.cond(_any_member(needed), lambda: _where_needed(needed, costly(), otherwise), lambda: otherwise)

    improve = perhaps  # type: ignore[assignment]

    def scan_columns(
        self,
        step: BlockStep[State],
        carry: State,
        A: Matrix,
        vectors: Sequence[Array] = (),
        *,
        only_products: bool = False,
    ) -> tuple[State, tuple[Array, ...]]:
        n, width = A.shape[1], A.width(self.block_entries)
        # Outside jit a scan would compile at every call, and across devices it would move data.
        if n < 2 * width or (
            isinstance(A, Dense) and (only_products or A.whole or not isinstance(A.array, jax.core.Tracer))
        ):
            return step(carry, A.block(0, n), *vectors)

        # A remainder compiles the step a second time.
        width = next((w for w in range(width, width // 2, -1) if n % w == 0), width)

        def visit(carry: State, start: Array, size: int) -> tuple[State, tuple[Array, ...]]:
            pieces = [v if v is None or v.ndim == 0 else lax.dynamic_slice_in_dim(v, start, size) for v in vectors]
            return step(carry, A.block(start, size), *pieces)

        carry, stacked = lax.scan(lambda c, start: visit(c, start, width), carry, jnp.arange(n // width) * width)
        outputs = tuple(output.reshape(-1) for output in stacked)
        if n % width:
            carry, rest = visit(carry, n - n % width, n % width)
            outputs = tuple(jnp.concatenate(pair) for pair in zip(outputs, rest, strict=True))
        return carry, outputs

    def inverse_cholesky(self, matrix: Array) -> Array:
        return solve_triangular(jnp.linalg.cholesky(matrix), self.eye(len(matrix), matrix), lower=True)

    def sum_of_sizes(self, rows: Array) -> Array:
        return sum(jnp.abs(row) for row in rows).astype(jnp.float32)  # type: ignore[union-attr]  # This form fuses.

    def put(self, vector: Array, indices: Array, values: Array) -> Array:
        return vector.at[indices].set(values, indices_are_sorted=True, unique_indices=True)

    def smallest(self, keys: Array, count: int) -> Array:
        shards = self.shards(keys)
        if shards == 1:
            return super().smallest(keys, count)
        # Left to itself, the partitioner gathers all the keys. Each device names its own best.
        mesh, length = jax.typeof(keys).sharding.mesh, keys.shape[0] // shards
        split = PartitionSpec(mesh.axis_names)

        def local_best(local: Array) -> tuple[Array, Array]:
            positions = Backend.smallest(self, local, min(count, length))
            return local[positions], positions + lax.axis_index(mesh.axis_names) * length

        values, positions = jax.shard_map(local_best, mesh=mesh, in_specs=split, out_specs=split)(keys)
        return jnp.sort(positions[self.rank(values, count)])

    def rank(self, keys: Array, count: int) -> Array:
        return lax.top_k(-keys, count)[1].astype(int)  # Fast only because the keys are float32.

    def count_and_sum(self, mask: Array, vector: Array) -> tuple[Array, Array]:
        return jnp.sum(mask, dtype=jnp.int32), jnp.sum(jnp.where(mask, vector, 0.0))

    def locate(self, ordered: Array, values: Array) -> Array:
        return jnp.searchsorted(ordered, values).astype(values.dtype)

    def shards(self, array: Array) -> int:
        devices = max(jax.typeof(array).sharding.mesh.size, 1)
        return devices if array.shape[-1] % devices == 0 else 1

    def constant_copy(self, tree: State) -> State:
        return lax.stop_gradient(tree)

    def with_value(self, changing: Array, value: Array) -> Array:
        return _with_value(changing, lax.stop_gradient(value))

    def only_if(self, condition: Array, value: Array) -> Array:
        return jnp.where(condition, value, lax.stop_gradient(value))

    def slice_columns(self, array: Array, start: Array, size: int) -> Array:
        return lax.dynamic_slice_in_dim(array, start, size, axis=1)


JAX = JaxBackend()
