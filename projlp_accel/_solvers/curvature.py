"""What a Newton step needs of a convex objective: its curvature, and a safe step length."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array, backend_of
from .problem import Objective

_MOST_CONJUGATE_STEPS = 400


class Curvature(NamedTuple):
    diagonal: Array  # Exact if the objective is separable; otherwise good for preconditioning.
    stiffness: Array  # How much the gradient changes when x moves as far as it has room to.
    coupled: Array  # Whether the Hessian has more than this diagonal.
    negative: Array


def hessian_product(objective: Objective, x: Array, gradient: Array, room: Array) -> Callable[[Array], Array]:
    """d ↦ H d. Differences of the gradient stay within `room` of x, and so inside the bounds."""
    xp, product, diagonal = backend_of(x).xp, objective.product, objective.diagonal
    if product is not None:
        return lambda direction: product(x, direction)
    if diagonal is not None:
        entries = diagonal(x)
        return lambda direction: entries * direction

    def difference(direction: Array) -> Array:
        reach = xp.max(xp.abs(direction) / room)
        length = xp.where(reach > 0, float(xp.finfo(x.dtype).eps ** (1 / 3)) / reach, 0.0)
        change = objective.gradient(x + length * direction) - gradient
        return change / xp.where(reach > 0, length, 1.0)

    return difference


def probe_curvature(objective: Objective, x: Array, gradient: Array, room: Array, movable: Array) -> Curvature:
    """Two products tell a diagonal Hessian from any other, and then they give it exactly."""
    backend = backend_of(x)
    xp, eps = backend.xp, float(backend.xp.finfo(x.dtype).eps)
    times = hessian_product(objective, x, gradient, room)
    noise = xp.astype(backend.noise(x.shape[0], x), x.dtype) - 0.5
    signs = xp.where(noise > 0, noise + 0.5, noise - 0.5)
    if objective.diagonal is not None and objective.product is None:
        first = second = xp.where(movable, times(xp.ones_like(x)), 0.0)
    else:
        first, second = (xp.where(movable, times(xp.where(movable, d, 0.0)) / d, 0.0) for d in (room, room * signs))
    exact = objective.product is not None or objective.diagonal is not None
    blur = 0.0 if exact else 10 * eps ** (2 / 3) * xp.abs(gradient) / room
    mismatch = xp.abs(first - second) - blur
    coupled = xp.any(mismatch > (eps**0.5 if exact else eps**0.2) * (xp.abs(first) + xp.abs(second)))
    if objective.diagonal is not None:
        diagonal = xp.where(movable, objective.diagonal(x), 0.0)
        negative = diagonal < 0
    else:
        # Each probe sums a row of H. Weighted by `room`, that is a bound on what the row can do.
        diagonal = xp.where(coupled, xp.abs(second), first)
        negative = diagonal < -blur
    energy = xp.abs(diagonal) * room * room
    significant = energy > eps**0.5 * xp.max(energy + xp.abs(gradient) * room)
    diagonal = xp.maximum(diagonal, 0.0)
    return Curvature(diagonal, diagonal * room, coupled, xp.any(negative & significant))


class _Search(NamedTuple):
    dx: Array
    dy: Array
    residual: Array
    direction: Array
    energy: Array
    count: Array
    negative: Array


def conjugate_gradients(
    hessian: Callable[[Array], Array],
    barrier: Array,
    project: Callable[[Array], tuple[Array, Array, Array]],
    start: tuple[Array, Array, Array],
    accuracy: float,
) -> tuple[Array, Array, Array]:
    """Solve (H + barrier) dx - Bᵀ dy = g from a point that already satisfies the rows.

    `start` holds dx, dy and that equation's residual. `project(r)` solves the same system with H
    replaced by its diagonal, within the null space of B, and returns dx, dy and Bᵀ dy.
    Also returns whether H showed negative curvature.
    """
    dx, dy, residual = start
    backend = backend_of(dx)
    xp, eps = backend.xp, float(backend.xp.finfo(dx.dtype).eps)

    def step(search: _Search) -> _Search:
        direction, curved = search.direction, hessian(search.direction)
        image = curved + barrier * direction
        negative = direction @ curved < -(eps**0.25) * (
            xp.abs(direction) @ (xp.abs(curved) + barrier * xp.abs(direction))
        )
        bend = direction @ image
        length = xp.where(bend > 0, search.energy / bend, 0.0)
        residual = search.residual - length * image
        descent, dy, priced = project(residual)
        residual = residual + priced  # Keeps the residual small, and the projection accurate.
        energy = xp.where(bend > 0, descent @ residual, 0.0)
        direction_next = descent + (energy / search.energy) * direction
        dx = search.dx + length * direction
        return _Search(dx, search.dy + dy, residual, direction_next, energy, search.count + 1, negative)

    descent, shift, priced = project(residual)
    residual = residual + priced
    first = _Search(
        dx, dy + shift, residual, descent, descent @ residual, backend.count(0, dx), backend.flag(False, dx)
    )
    most = min(_MOST_CONJUGATE_STEPS, 3 * dx.shape[0] + 10)
    last = backend.repeat(
        lambda s: (s.energy > accuracy**2 * first.energy) & (s.count < most) & ~s.negative, step, first
    )
    return last.dx, last.dy, last.negative


class _Trial(NamedTuple):
    length: Array
    excess: Array
    first_change: Array
    count: Array


def trusted_length(
    objective: Objective, x: Array, gradient: Array, dx: Array, length: Array, bend: Array
) -> tuple[Array, Array]:
    """Shorten a step until it goes little past the minimum along it, whose slope starts at -`bend`.

    Gradients decide, because differences of f are lost to rounding long before convergence. Also
    returns how the gradient changed over the unshortened step.
    """
    backend = backend_of(x)
    xp = backend.xp
    noise = float(16 * xp.finfo(x.dtype).eps) * (xp.abs(gradient) @ xp.abs(dx))

    def attempt(last: _Trial) -> _Trial:
        length = xp.where(
            last.count > 0, last.length * xp.minimum(xp.maximum(last.excess**-0.5, 0.1), 0.7), last.length
        )
        change = xp.where(dx != 0, objective.gradient(x + length * dx) - gradient, 0.0)
        rise = change @ dx - noise
        excess = xp.where(xp.isfinite(rise), xp.where(rise > 0, rise / (1.2 * bend), 0.0), xp.inf)
        return _Trial(length, excess, backend.select(last.count > 0, last.first_change, change), last.count + 1)

    first = _Trial(length, backend.full((), xp.inf, x), xp.zeros_like(x), backend.count(0, x))
    last = backend.repeat(lambda trial: (trial.excess > 1) & (trial.count < 40), attempt, first)
    return last.length, last.first_change
