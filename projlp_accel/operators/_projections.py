"""Exact projections: onto the constraint hyperplanes in turn, and onto the cone or a box."""

from __future__ import annotations

from .._backend import Array, backend_of


def sweep_triangle(A: Array) -> Array:
    """T = tril(A Aᵀ), which turns m successive projections into one small solve."""
    backend = backend_of(A)
    triangle = backend.xp.tril(A @ A.T)
    # A zero row defines no hyperplane. Any nonzero pivot makes the sweep pass over it.
    return backend.xp.where(triangle == 0, backend.eye(A.shape[0], A), triangle)


def sweep(x: Array, A: Array, b: Array) -> Array:
    """Project x onto the hyperplane `A[i] @ x == b[i]` of each row, first to last."""
    return x + backend_of(x).xp.linalg.solve(sweep_triangle(A), b - A @ x) @ A


def project_cone(x: Array) -> Array:
    """The nearest point with no negative entry."""
    return backend_of(x).xp.maximum(x, 0.0)


def project_box(x: Array, lower: Array | float, upper: Array | float) -> Array:
    """The nearest point between the bounds, which may be infinite."""
    xp = backend_of(x).xp
    return xp.minimum(xp.maximum(x, lower), upper)  # On CuPy, clip would synchronise.
