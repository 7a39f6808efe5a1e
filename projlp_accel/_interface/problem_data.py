"""The arrays of a call: read, checked, and made into a problem for the solvers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._problem import INFINITE_BOUND, Dense, Generated, Matrix, Problem, Sparse
from .._solve import RowPattern
from . import checks
from .arrays import Place, is_foreign, is_sparse, read, shape_of
from .types import Columns, Interval


class Names(NamedTuple):
    """What the caller calls each array."""

    c: str = "c"
    A: str = "A"
    low: str = "b"
    high: str = "b"
    lower: str = "lower"
    upper: str = "upper"


class Arrays(NamedTuple):
    """As read, before conversion: host values can still be inspected, even under jit."""

    c: Any  # None for a convex objective.
    A: Any
    low: Any
    high: Any  # None if the rows are equations.
    lower: Any
    upper: Any


def read_arrays(c: Any, A: Any, b: Any, lower: Any, upper: Any, *, linear: bool) -> tuple[Arrays, Names]:
    if len(shape := shape_of(A)) == 2:
        checks.require_size("A", shape, min(shape) if linear else shape[0])
    names = Names(low="b.low", high="b.high") if isinstance(b, Interval) else Names()
    low, high = (read(names.low, b.low), read(names.high, b.high)) if isinstance(b, Interval) else (read("b", b), None)
    arrays = Arrays(
        read("c", c) if linear else None, read("A", A), low, high, read("lower", lower), read("upper", upper)
    )
    if any(isinstance(a, Columns) or is_sparse(a) for a in arrays._replace(A=None)):
        raise TypeError("only A may be a sparse matrix or Columns; c, b and the bounds must be dense")
    if linear and arrays.A.shape == (0,) and arrays.c.ndim == 1:
        arrays = arrays._replace(A=np.zeros((0, arrays.c.shape[0]), np.float32))
    _check_shapes(arrays, names)
    return arrays, names


def _check_shapes(arrays: Arrays, names: Names) -> None:
    shape = tuple(arrays.A.shape)
    if len(shape) != 2:
        hint = "; for a single row write A[None, :]" if len(shape) == 1 else ""
        raise ValueError(f"A must have two dimensions (rows, columns); got shape {shape}{hint}")
    m, n = shape
    if (
        m != n
        and (arrays.c is None or arrays.c.shape == (m,))
        and (arrays.low.shape == (n,) or (arrays.c is not None and not arrays.low.ndim))
    ):
        sizes = f"b has shape {tuple(arrays.low.shape)}" + (
            "" if arrays.c is None else f" and c has shape {tuple(arrays.c.shape)}"
        )
        raise ValueError(
            f"A has shape {shape}, but {sizes}. A looks transposed: it needs a row for each constraint; try A.T"
        )
    if n == 0:
        raise ValueError(f"A must have at least one column; got shape {shape}")
    for name, array, size, of, scalar in (
        (names.c, arrays.c, n, "column", False),
        (names.low, arrays.low, m, "row", arrays.high is not None or m == 1),
        (names.high, arrays.high, m, "row", True),
        (names.lower, arrays.lower, n, "column", True),
        (names.upper, arrays.upper, n, "column", True),
    ):
        if array is not None:
            checks.require_vector(name, array, size, f"{of} of A (shape {shape})", scalar=scalar)


def check_limits(arrays: Arrays, names: Names, place: Place | None) -> None:
    """Check b and the bounds: those on the host or, given their place, all of them."""
    for pair, labels in ((arrays[2:4], names[2:4]), (arrays[4:], names[4:])):
        if place is not None:
            pair = place.convert(pair[0]), None if pair[1] is None else place.convert(pair[1])
        elif any(map(is_foreign, pair)):
            continue
        if pair[1] is None:
            checks.require_finite(labels[0], pair[0])
        else:
            checks.require_range((labels[0], labels[1]), *pair)


def blame(arrays: Arrays, names: Names, problem: Problem, place: Place) -> None:
    """Raise an error that names the bad entry. A solve notices one in passing, and only then pays to find it."""
    check_limits(arrays, names, place)
    checks.require_finite(names.c, problem.c)
    checks.require_finite_matrix(names.A, problem.A)


def _everywhere(array: Any, test: Any) -> bool:
    """Whether `test` is known to hold for every entry, without reading a device or a tracer."""
    return not is_foreign(array) and bool(np.all(test(array)))


def row_pattern(arrays: Arrays) -> RowPattern:
    low, high = arrays.low, arrays.high
    if high is None:
        return RowPattern(ranged=False, side=1)
    no_low, no_high = _everywhere(low, lambda v: v <= -INFINITE_BOUND), _everywhere(high, lambda v: v >= INFINITE_BOUND)
    all_low, all_high = _everywhere(low, lambda v: v > -INFINITE_BOUND), _everywhere(high, lambda v: v < INFINITE_BOUND)
    known = not is_foreign(high) and _everywhere(
        low, lambda v: (v <= -INFINITE_BOUND) | (high >= INFINITE_BOUND) | (v == high)
    )
    return RowPattern(ranged=not (no_low or no_high or known), side=1 if all_low else -1 if all_high else 0)


def _generated(columns: Columns, place: Place) -> Matrix:
    def generate(start: int, size: int) -> Array:
        block = read("A.block(start, size)", columns.block(start, size))
        check_block(columns, block, start, size)
        return place.convert(block)

    return Generated(generate, columns.shape, place.like)


def check_block(columns: Columns, block: Array, start: Any, size: int) -> None:
    if tuple(block.shape) != (columns.shape[0], size):
        raise ValueError(
            f"A.block({start}, {size}) must have shape {(columns.shape[0], size)}; got shape {tuple(block.shape)}"
        )


def as_matrix(A: Any, place: Place) -> Matrix:
    if A.shape[0] == 0:  # One row of zeros spares every solver the empty case.
        return Dense(place.backend.full((1, A.shape[1]), 0.0, place.like))
    if isinstance(A, Columns):
        return _generated(A, place)
    if is_sparse(A):
        import scipy.sparse

        if place.owns(np.zeros(0)):
            return Sparse(
                scipy.sparse.csc_array(
                    A, dtype=place.like.dtype, copy=A.format == "csc" and not A.has_canonical_format
                ),
                place.like,
            )
        if math.prod(A.shape) > 10**8:
            raise ValueError(
                f"A is sparse with shape {A.shape}, too large to densify on a device; use NumPy arrays, or Columns"
            )
    # An eager backend casts A a block at a time.
    return (
        Dense(A, place.like) if place.owns(A) and not place.backend.compiles else Dense(place.convert(A), divided=True)
    )


def as_problem(arrays: Arrays, place: Place, temperature: Any) -> Problem:
    backend, like, (m, n) = place.backend, place.like, arrays.A.shape
    zeros = backend.full(max(m, 1), 0.0, like)

    def rows(end: Any) -> Array:
        return zeros if m == 0 else place.convert(end) if end.ndim else zeros + place.convert(end)

    # The values of host arrays may shape an eager solve. A compiled one must depend on shapes alone.
    def inspectable(array: Any) -> bool:
        return not (backend.compiles and array.ndim)

    equations = arrays.high is None or (
        inspectable(arrays.low) and not is_foreign(arrays.high) and _everywhere(arrays.low, lambda v: v == arrays.high)
    )
    unbounded = inspectable(arrays.upper) and _everywhere(arrays.upper, lambda v: v >= INFINITE_BOUND)
    ends = arrays.lower, arrays.upper
    boxed = all(not end.ndim and _everywhere(end, lambda v: abs(float(v)) < INFINITE_BOUND) for end in ends)
    return Problem(
        c=backend.full(n, 0.0, like) if arrays.c is None else place.convert(arrays.c),
        A=as_matrix(arrays.A, place),
        low=rows(arrays.low),
        high=None if equations else rows(arrays.high),
        lower=place.convert(arrays.lower),
        upper=None if unbounded else place.convert(arrays.upper),
        boxed=backend.flag(True, like) if boxed else None,
        temperature=None if temperature is None else place.convert(temperature),
    )
