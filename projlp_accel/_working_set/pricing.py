"""One pass over the columns, to give each a key: its reduced cost over the uncertainty of that reduced cost."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array, backend_of
from .._problem import Problem
from ..operators._metric import rounding
from .members import scatter
from .uncertainty import random_signs, row_groups, squared_lengths


class Outlook(NamedTuple):
    """What the last round leads the next to expect."""

    doubt: Array  # How many columns it left astray.
    rough: Array  # If so, they need not show as violators.
    flipping: Array  # Columns cross their boxes when their reduced costs say so.
    jitter: Array  # What each cost was perturbed by, times its column's width.


class Gauge(NamedTuple):
    """What a pass multiplies the columns by."""

    rows: Array  # y alone; or y, a row for its rounding, and probes of the uncertainty.
    scale: Array  # Of the reduced costs. It keeps them within float32.


class _Columns(NamedTuple):
    c: Array
    x: Array | None  # None: all are on their lower bounds.
    lower: Array
    upper: Array | None
    labels: Array | None


def jittered(xp: Any, c: Array, width: Array, labels: Array, jitter: Array) -> Array:
    """Costs with their ties broken. Among ties, y says nothing of which columns should cross."""
    return c + xp.astype(scatter(xp, labels), c.dtype) * xp.where(width > 0, jitter * 2.0**-32 / width, 0.0)


def _keys(
    xp: Any, columns: _Columns, priced: Array, scale: Array, blur: Array, variance: Array | None, outlook: Outlook
) -> tuple[Array, ...]:
    """The keys; and with upper bounds, x after any crossings. `blur` is what rounding may do to a scaled cost."""
    (c, x, lower, upper, labels), single = columns, xp.float32
    if upper is None:
        margins = xp.astype((c - priced) * scale, single)
        margins = margins if x is None else xp.where(x == lower, margins, -xp.abs(margins))
    else:
        width = upper - lower
        reduced = jittered(xp, c - priced, width, labels, outlook.jitter)
        wanted = xp.minimum(xp.maximum(xp.copysign(scale * xp.inf, -reduced), lower), upper)  # Quicker than `where`.
        x = xp.where(outlook.flipping & (width < xp.inf), wanted, x)
        margins = xp.abs(xp.astype(reduced * scale, single)) * (1 - 2 * xp.astype(x != wanted, single))
        margins = margins + xp.astype(xp.where(width > 0, 0 * scale, xp.inf), single)  # Fixed columns come last.
    # The small terms keep exact ties in random order, and give an empty column a key.
    keys = margins + xp.abs(xp.astype(blur, single))
    if variance is not None:
        keys = (keys + xp.copysign(xp.astype(0 * scale + 1e-25, single), keys)) / (
            xp.sqrt(xp.astype(variance, single)) + 1e-20
        )
    return (keys,) if upper is None else (keys, x)


def gauge_of(y: Array, probes: Array, unit: Array) -> Gauge:
    """`unit` is a usual uncertainty."""
    backend = backend_of(y)
    # With signs at random, a product is about as large as its terms. That tells a violator from a tie's rounding.
    blur = y * backend.constant(rounding(y) * random_signs(y.shape[0]), y)
    return Gauge(backend.xp.concat([y[None, :], blur[None, :] / unit, probes / unit]), 1 / unit)


def plain_gauge(y: Array, row_scale: Array) -> Gauge:
    """One that takes every column to be as uncertain as the next, and to have the largest terms."""
    xp = backend_of(y).xp
    terms = xp.sum(xp.abs(y) / row_scale)
    return Gauge(y, 1 / xp.where(terms > 0, terms, 1.0))


def price(problem: Problem, x: Array, gauge: Gauge, outlook: Outlook, labels: Array | None) -> tuple[Array, Array]:
    """Every column's key, a float32 that is negative for a violator; and x after any crossings. May overwrite x."""
    backend, xp, (rows, scale) = problem.A.backend, problem.A.backend.xp, gauge

    def products(block: Array) -> tuple[Array, Array, Array | None]:
        if rows.ndim == 1:
            return rows @ block, backend.full((), rounding(x), x), None
        first, *more = row_groups(problem, rows)
        variance = squared_lengths(more, block) if more else None
        both = first @ block
        own = backend.squares(both[2:, :], 0)
        return both[0, :], both[1, :], own if variance is None else own + variance

    def visit(_: tuple[()], start: Any, block: Array, *vectors: Array) -> tuple[tuple[()], tuple[Array, ...]]:
        columns, (priced, blur, variance) = _Columns(*vectors), products(block)
        if columns.upper is not None and columns.labels is None:
            columns = columns._replace(labels=start + backend.arange(columns.c.shape[0], x))
        return (), backend.fused(_keys, columns, priced, scale, blur, variance, outlook)

    resting = problem.upper is None and not backend.compiles and not xp.any(xp.isinf(problem.lower))
    columns = _Columns(problem.c, None if resting else x, problem.lower, problem.upper, labels)
    _, (keys, *moved) = problem.A.scan(visit, (), *columns, only_products=True)
    return keys, backend.overwrite(x, moved[0]) if moved else x
