"""The scales and prices that guide a solve, and how the data suggests the first of them."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array, backend_of
from .._problem import Problem

#: Scaled costs beyond this mostly forbid their columns, so the first price ignores them. A scaled limit beyond
#: it mostly stands in for infinity.
_MASK = 1e8
#: The first price is above a usual cost by this share of the digits.
_PRICE_DIGITS = 0.375


class Region(NamedTuple):
    """Elastic columns that keep each entry of (y - centre) @ axes within ±1."""

    axes: Array
    centre: Array
    trusting: Array  # It is a trust region, and no price. Where it binds, the answer is only an estimate.


class Survey(NamedTuple):
    """What an even sample shows of a boxed problem's columns."""

    whitener: Array  # It makes a column as long as its leverage.
    uneven: Array  # Some have far more than the rest.


class Steering(NamedTuple):
    """What guides a solve. None of it has any part in a verdict."""

    row_scale: Array
    price: Array  # Of an elastic column, in scaled units.
    high_price: Array  # One that also reckons with masks, in case the first is too low.
    held_terms: Array  # The size of what columns outside this problem add to each row.
    negligible: Array  # Right-hand sides below this are lost in the rounding of the other rows, and count as zero.
    warm: Array  # The start is a good guess.
    doubt: Array  # About how many columns are not yet where they belong.
    rough: Array  # Only an estimate of y is wanted.
    seeking: Array  # The objective is off, and only the least violation of the rows is wanted.
    jitter: Array  # What a cost is perturbed by to break ties, times its column's width.
    labels: Array | None = None  # Each column's index in the caller's problem, if that is another.
    region: Region | None = None  # Takes the place of the price.
    survey: Survey | None = None

    @property
    def usual_y(self) -> Array:
        """The multipliers at which a row is worth a usual cost."""
        return self._below_the_price(_PRICE_DIGITS)

    @property
    def large_y(self) -> Array:
        """Half-way from the usual multipliers to the price, in digits."""
        return self._below_the_price(_PRICE_DIGITS / 2)

    def _below_the_price(self, digits: float) -> Array:
        return float(backend_of(self.price).xp.finfo(self.price.dtype).eps) ** digits * self.price * self.row_scale


def units_of(xp: Any, sizes: Array) -> Array:
    """How much of each column makes one unit of a scaled row."""
    largest = xp.max(sizes)
    largest = xp.where(largest > 0, largest, 1.0)
    return 1 / xp.where(sizes > 0, xp.maximum(sizes, float(xp.finfo(sizes.dtype).eps) ** 1.5 * largest), largest)


def _row_extremes(problem: Problem) -> tuple[Array, ...]:
    """The ends of each row's range, widened to take in zero; and the size of its faintest nonzero entry."""
    xp, zeros = problem.A.backend.xp, problem.A.backend.xp.zeros_like(problem.low)

    def visit(ends: tuple[Array, ...], _: Any, block: Array) -> tuple[tuple[Array, ...], tuple[()]]:
        faintest = xp.min(xp.where(block == 0, xp.inf, xp.abs(block)), axis=1)
        least, most = xp.minimum(ends[0], xp.min(block, axis=1)), xp.maximum(ends[1], xp.max(block, axis=1))
        return (least, most, xp.minimum(ends[2], faintest)), ()

    return problem.A.dense().scan(visit, (zeros, zeros, zeros + xp.inf))[0]


def _row_scales(problem: Problem) -> tuple[Array, Array]:
    """Also returns each row's negligible right-hand side."""
    xp, low, high = problem.A.backend.xp, problem.low, problem.row_high
    eps, (least, most, faintest) = float(xp.finfo(low.dtype).eps), _row_extremes(problem)
    largest = xp.maximum(most, -least)
    scale, faintest = 1 / xp.where(largest > 0, largest, 1.0), xp.minimum(faintest, largest)
    sides, width = xp.minimum(xp.abs(low), xp.abs(high)), problem.column_high - problem.lower
    size = xp.maximum(
        xp.max(xp.where(sides < xp.inf, sides, 0.0) * scale), xp.max(xp.where(width < xp.inf, width, 0.0))
    )
    # What is a rounded zero beside a row's largest entry is not one beside a kernel's tail.
    negligible = 4 * eps * faintest * xp.minimum(size, 1.0)
    # Where no terms cancel, the right-hand side caps each of them. That tames raw powers on a wide grid.
    cap = xp.where(least >= 0, high, xp.where(most <= 0, -low, 0.0))
    meant = (cap * scale < _MASK) | ((cap < xp.inf) & ((low > 0) | (high < 0)))
    cap = xp.where(meant & (cap > negligible) & xp.all(problem.lower >= 0), cap, 0.0)
    steepest = xp.minimum(eps**-0.75 / xp.where(largest > 0, faintest, 1.0), eps**-2 * scale)
    return xp.where(cap > 0, xp.minimum(xp.max(cap * scale) / cap, steepest), scale), negligible


def first_steering(problem: Problem) -> Steering:
    """Scales from all of a problem's columns, or from a sample."""
    backend, xp, zeros = problem.A.backend, problem.A.backend.xp, problem.A.backend.xp.zeros_like(problem.low)
    eps, zero = float(xp.finfo(zeros.dtype).eps), backend.full((), 0.0, zeros)
    scale, negligible = _row_scales(problem)
    costs = xp.abs(problem.c) * units_of(xp, problem.A.column_sizes(scale))
    prices = []
    for counted in (xp.where(costs < _MASK, costs, 0.0), costs):
        prices.append(
            eps**-_PRICE_DIGITS * xp.sum(counted) / xp.maximum(xp.sum(xp.astype(counted > 0, costs.dtype)), 1.0)
        )
    high_price = xp.where(prices[1] > 0, prices[1], eps**-_PRICE_DIGITS)
    price = xp.where(prices[0] > 0, prices[0], high_price)
    no = backend.flag(False, zeros)
    return Steering(scale, price, high_price, zeros, negligible, no, zero, no, no, zero)
