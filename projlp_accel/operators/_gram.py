"""Factor the m × m matrix A W Aᵀ + diag(ρ) that every Newton step solves with."""

from __future__ import annotations

from collections.abc import Callable

from .._backend import Array, backend_of


def factor_gram(gram: Callable[[Array | None], Array], ridge: Array, caution: Array | float = 1.0) -> Array:
    """Return F with Fᵀ F = (A W Aᵀ + diag(ridge))⁻¹, given `gram(T)` = (T A) W (T A)ᵀ.

    The rows of F A are orthonormal in the metric W, so a sweep over them is an exact projection.
    Forming the Gram matrix squares the condition number. Where that costs too many digits, the
    first factor whitens the rows and a second recovers the digits (Cholesky QR, twice).
    """
    backend = backend_of(ridge)
    xp, size = backend.xp, ridge.shape[0]
    eps = xp.finfo(ridge.dtype).eps
    identity = backend.eye(size, ridge)
    shift = identity * (caution * float(4 * eps * size**0.5))

    def inverse_root(matrix: Array) -> tuple[Array, Array]:
        scale = xp.linalg.diagonal(matrix) ** -0.5
        inverse = backend.inverse_cholesky(matrix * scale * scale[:, None] + shift)
        return inverse * scale, xp.max(xp.abs(inverse))

    plain = gram(None)
    # Beyond this spread of eigenvalues, refining a solve would no longer converge.
    ridge = ridge + float(eps**1.15) * xp.linalg.diagonal(plain)
    first, growth = inverse_root(plain + identity * ridge)
    return backend.improve(
        growth > float(0.1 * eps**-0.35),
        lambda: inverse_root(gram(first) + (first * ridge) @ first.T)[0] @ first,
        first,
    )


def whitened_gram(columns: Array, whitener: Array | None) -> Array:
    columns = columns if whitener is None else whitener @ columns
    return columns @ columns.T


def factor_columns(columns: Array, ridge: Array) -> Array:
    """`factor_gram` for columns that are weighted already."""
    return factor_gram(lambda whitener: whitened_gram(columns, whitener), ridge)


def solve_gram(factor: Array, right_side: Array) -> Array:
    return (factor @ right_side) @ factor
