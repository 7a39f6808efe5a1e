"""The sweep in a metric W. Once the rows are orthonormal in it, one sweep is an exact projection."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from .._backend import Array, backend_of


class Rows(Protocol):
    def times(self, x: Array) -> Array: ...
    def price(self, y: Array) -> Array: ...
    def gram(self, weights: Array, whitener: Array) -> tuple[Array, Array]: ...


class Metric(NamedTuple):
    weights: Array  # How readily each entry moves.
    whitener: Array  # G, such that the rows of G A are orthonormal under those weights.


def rounding(array: Array) -> float:
    """The relative error to expect of a long sum: a hundred eps in float64, and eight in float32."""
    return float(backend_of(array).xp.finfo(array.dtype).eps) ** 0.87


def whitened_diagonal(whitener: Array, diagonal: Array) -> Array:
    root = whitener * diagonal**0.5
    return root @ root.T  # BLAS does half the work for a product of this form.


def whiten(whitener: Array, gram: Array, ridge: Array) -> Array:
    """A better G, given (G A) W (G A)ᵀ and a ridge to add to the diagonal of A W Aᵀ.

    A Gram matrix squares the condition number. Formed from rows that the last G has whitened
    already, it has only the change in W to absorb, so that one Cholesky factor is as good as a QR.
    """
    backend, size = backend_of(gram), gram.shape[0]
    gram = gram + whitened_diagonal(whitener, ridge)
    shift = 4 * float(backend.xp.finfo(gram.dtype).eps) * size**0.5
    return backend.inverse_cholesky(gram + backend.eye(size, gram) * (gram * shift)) @ whitener


def metric_of(rows: Rows, weights: Array, whitener: Array, ridge: Array | float = 0.0) -> Metric:
    """The ridge always covers the rounding error of the rows, which may be dependent or empty."""
    xp = backend_of(weights).xp
    gram, squares = rows.gram(weights, whitener)
    ridge = ridge + rounding(gram) ** 2 * squares
    return Metric(weights, whiten(whitener, gram, xp.where(ridge > 0, ridge, 1.0)))


def restrict_metric(rows: Rows, metric: Metric, kept: Array) -> Metric:
    """The metric in which only the kept entries move. It leaves alone the directions that they do not span."""
    backend, xp = backend_of(metric.weights), backend_of(metric.weights).xp
    weights, eps = xp.where(kept, metric.weights, 0.0), float(xp.finfo(metric.weights.dtype).eps)
    gram, squares = rows.gram(weights, metric.whitener)
    shares, axes = backend.eigh(gram)

    def pseudo_inverse() -> Array:
        # The whitener magnifies rounding along what is not spanned. So rebuild it from a root of the Gram matrix.
        root = backend.solve(metric.whitener, axes * xp.sqrt(xp.where(shares > eps**0.75, shares, 0.0)))
        scale = xp.where(squares > 0, squares**-0.5, 0.0)
        left, values = backend.svd(root * scale[:, None])
        return (left * xp.where(values > rounding(gram) * values[0], 1 / values, 0.0)).T * scale

    return Metric(weights, backend.perhaps(shares[0] < 0.01, pseudo_inverse, (axes * shares**-0.5).T @ metric.whitener))


def fresh_metric(rows: Rows, weights: Array, row_scale: Array) -> Metric:
    """With no earlier whitener to build on, it takes two passes."""
    backend = backend_of(weights)
    first = Metric(weights, backend.eye(row_scale.shape[0], weights) * row_scale)
    return backend.iterate(2, lambda metric: metric_of(rows, *metric), first)


def exact_metric(rows: Rows, weights: Array, row_scale: Array) -> Metric:
    """Where the rows are dependent, its sweep is the least-squares one."""
    return restrict_metric(rows, fresh_metric(rows, weights, row_scale), weights > 0)


def multipliers(metric: Metric, missing: Array) -> Array:
    """(A W Aᵀ)⁻¹ `missing`."""
    return (metric.whitener @ missing) @ metric.whitener


def sweep_in_metric(rows: Rows, metric: Metric, x: Array, b: Array) -> tuple[Array, Array]:
    """The nearest point to x with A x = b, and the multipliers of the rows that put it there."""
    y = multipliers(metric, b - rows.times(x))
    return x + metric.weights * rows.price(y), y
