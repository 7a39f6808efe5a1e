"""Proofs of infeasibility and unboundedness, checked on the caller's data.

A certificate is accepted only if it is exact for a matrix whose every entry is within a relative
eps^¾ of the caller's (2e-12 in float64). That statement does not depend on units.
"""

from __future__ import annotations

from collections.abc import Callable

from .._backend import Array, backend_of
from ..operators._gram import factor_gram, solve_gram
from .model import Model
from .problem import Problem


def _slack(like: Array) -> float:
    return float(backend_of(like).xp.finfo(like.dtype).eps ** 0.75)


def _first_proof(
    scaled: Array, finish: Callable[[Array], Array], like: Array, wanted: Array, proves: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Try the candidate with ever more of its smallest entries, which may be noise, set to zero.

    `finish` takes it from scaled units to the caller's, where it has the shape of `like`.
    """
    backend = backend_of(scaled)
    xp = backend.xp

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        threshold, unit = state[2], scaled / xp.max(xp.abs(scaled))
        candidate = finish(xp.where(xp.abs(unit) > threshold, unit, 0.0))
        candidate = candidate / xp.max(xp.abs(candidate))
        proven = proves(candidate)
        return xp.where(proven, candidate, 0.0), proven, 30 * threshold

    eps = float(xp.finfo(scaled.dtype).eps)
    first = xp.zeros_like(like), backend.flag(False, scaled), backend.full((), eps, scaled)
    return backend.repeat(lambda state: wanted & ~state[1] & (state[2] < 0.03), attempt, first)[:2]


def find_ray(problem: Problem, model: Model, z: Array, wanted: Array) -> tuple[Array, Array]:
    """Seen from far enough away, a diverging iterate is a direction that the constraints allow."""
    A, backend, rows = problem.A, problem.A.backend, model.rows
    xp, drift = backend.xp, (z - model.corner) * model.ordinary
    drift = xp.where(xp.any(model.bounded & (model.spread(drift) < 0), axis=0), 0.0, drift)

    def straighten(drift: Array) -> Array:
        """Sweep it onto the rows' null space, changing each entry as little as can be for its size."""
        weights = drift * drift
        factor = factor_gram(lambda whitener: rows.gram(weights, whitener), xp.zeros_like(model.b) + model.eps**2.2)
        swept = backend.iterate(2, lambda d: d - weights * rows.price(solve_gram(factor, rows.times(d))), drift)
        return model.unscale(xp.where(swept * drift > model.eps**0.5 * weights, swept, 0.0))

    def proves(ray: Array) -> Array:
        def add(totals: tuple[Array, Array], block: Array, part: Array) -> tuple[tuple[Array, Array], tuple[()]]:
            return (totals[0] + block @ part, totals[1] + abs(block) @ abs(part)), ()

        zeros = xp.zeros_like(problem.low)
        (change, terms), _ = backend.scan_columns(add, (zeros, zeros), A, [ray])
        blocked = xp.isfinite(xp.where(change > 0, problem.row_high, problem.low))
        leaves = xp.any(blocked & (xp.abs(change) > _slack(ray) * terms))
        return ~leaves & (problem.c @ ray < -100 * _slack(ray) * (xp.abs(problem.c) @ xp.abs(ray)))

    return _first_proof(drift, straighten, model.column_scale, wanted, proves)


def find_farkas(problem: Problem, x: Array, y: Array, row_scale: Array, wanted: Array) -> tuple[Array, Array]:
    """The multipliers of the least violation x give v with v·b > v·A·x for every x in the box."""
    A, backend = problem.A, problem.A.backend
    xp, slack = backend.xp, _slack(y)

    def proves(v: Array) -> Array:
        def add(
            totals: tuple[Array, Array], block: Array, x: Array, lower: Array, upper: Array
        ) -> tuple[tuple[Array, Array], tuple[()]]:
            gain, terms = v @ block, xp.abs(v) @ abs(block)
            best = xp.where(gain > 0, xp.inf if upper is None else upper, lower)
            best = xp.where(xp.abs(gain) > slack * terms, best, x)
            return (totals[0] + gain @ best, totals[1] + terms @ xp.abs(best)), ()

        zero = backend.full((), 0.0, v)
        (most, terms), _ = backend.scan_columns(add, (zero, zero), A, [x, problem.lower, problem.upper])
        rhs = xp.where(v > 0, problem.low, xp.where(v < 0, problem.row_high, 0.0))
        return v @ rhs - most > 4 * slack * (terms + xp.abs(v) @ xp.abs(rhs))

    return _first_proof(y / row_scale, lambda v: v * row_scale, y, wanted, proves)
