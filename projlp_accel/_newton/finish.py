"""The finish: the paper's step with no smoothing.

Columns that are closing on a bound go exactly onto it, which is Method 2.1's projection. Then one solve on
the free columns zeroes their reduced costs, and one sweep satisfies the rows.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from ..operators._metric import Metric, metric_of, multipliers, restrict_metric, sweep_in_metric
from ..operators._projections import project_box
from .form import Form

#: The share of any reduced cost that y may give up, to stay near a guess.
_MOST_GIVEN_UP = 0.8


class Candidate(NamedTuple):
    x: Array
    y: Array
    elastic: Array  # What the elastic columns supply to each row.


def project(form: Form, z: Array, closing: Array) -> tuple[Array, Array]:
    """z with each closing distance set to zero, and which columns stay free. Those may be beyond their bounds."""
    xp = form.xp
    if form.side is None:
        rests = closing < -0.5
        return xp.where(rests, form.lower, z), form.movable & ~rests
    rests = xp.minimum(closing[0, :], closing[1, :]) < -0.5
    return xp.where(rests, xp.where(closing[0, :] < closing[1, :], form.lower, form.upper), z), form.movable & ~rests


def candidate(form: Form, z: Array, y: Array) -> Candidate:
    xp, tails = form.xp, form.rows.detach(z)[1]
    x, y = (xp.where(xp.isfinite(part), part, 0.0) for part in (form.rows.detach(z)[0], y))
    return Candidate(form.problem.clip(x), form.problem.admissible(y), form.rows.supplied(tails))


def _unless_cancelled(form: Form, new: Array, old: Array) -> Array:
    """Zeros for the entries that cancelled. The judge needs them exact."""
    return form.xp.where(form.xp.abs(new) < 1e-3 * form.xp.abs(new - old), 0.0, new)


def _correction(form: Form, face: Metric, reduced: Array) -> Array:
    """The change in y that takes these reduced costs off the free columns."""
    return multipliers(face, form.rows.times(face.weights * reduced))


def _towards(form: Form, face: Metric, free: Array, y: Array, guess: Array) -> Array:
    """A move of y towards the guess that leaves it optimal. There is one only where y is not unique.

    The steps end at the centre of the optimal multipliers. For a working set that may be far from the centre for all
    the columns, and on another side in each round, so the rounds would not settle.
    """
    xp, rows = form.xp, form.rows
    way = guess - y
    way, reduced = way - _correction(form, face, rows.price(way)), form.cost - rows.price(y)
    given_up = xp.where(form.movable & ~free & (reduced != 0), rows.price(way) / reduced, 0.0)
    return way * (_MOST_GIVEN_UP / xp.maximum(xp.max(given_up), _MOST_GIVEN_UP))


def finish(form: Form, metric: Metric, z: Array, free: Array, y: Array, guess: Array | None = None) -> Candidate:
    """`guess` is the y that the solve began from."""
    backend, xp, rows = form.backend, form.xp, form.rows
    face, gradient = restrict_metric(rows, metric, free), form.gradient(z)
    gradient = xp.where(free, gradient, 0.0)

    def settle(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        z, y = pair
        return sweep_in_metric(rows, face, z, form.b)[0], y + _correction(form, face, gradient - rows.price(y))

    def tidied(y: Array) -> Array:
        """Zeros for the entries that are lost beside the others, and for rows that are between their ends."""
        effect = xp.abs(y) / form.steering.row_scale
        lost = effect < 8 * form.eps * xp.max(effect)
        return xp.where(lost if form.problem.high is None else lost | rows.detach(free)[1][0, :], 0.0, y)

    if guess is not None:
        y = y + backend.perhaps(form.steering.warm, lambda: _towards(form, face, free, y, guess), xp.zeros_like(y))
    new_z, new_y = backend.iterate(2, settle, (z, y))
    # Where the free columns barely span the rows, those sweeps magnify rounding. A blunt one takes that out again.
    blunt = metric_of(rows, face.weights)
    new_z = sweep_in_metric(rows, blunt, new_z, form.b)[0]
    new_z, new_y = _unless_cancelled(form, new_z, z), tidied(_unless_cancelled(form, new_y, y))
    # A column in a kernel's tail may need a tiny entry after all. Then it alone has a large relative error.
    reduced = gradient - rows.price(new_y)
    large = xp.abs(reduced) > form.eps**0.5 * (xp.abs(gradient) + form.magnitudes.price(xp.abs(new_y)))
    new_y = new_y + tidied(_correction(form, face, xp.where(large, reduced, 0.0)))
    # With no costs, no multiplier is needed, unless to show why the rows cannot be met.
    new_y = xp.where(xp.any(form.cost * form.own != 0) | xp.any(gradient != 0), new_y, 0.0)
    return candidate(form, project_box(new_z, form.lower, form.upper), new_y)


def ray(form: Form, z: Array, size: Array) -> Array:
    """Seen from far enough away, a diverging iterate is a direction that the constraints allow."""
    xp, rows = form.xp, form.rows
    growth = xp.where(xp.isinf(xp.where(z > 0, form.upper, form.lower)), xp.abs(z) / size, 0.0)
    drift = xp.where(growth > xp.sqrt(xp.max(growth)), z / xp.max(growth), 0.0)
    face = metric_of(rows, drift * drift)
    swept = form.backend.iterate(3, lambda d: sweep_in_metric(rows, face, d, xp.zeros_like(form.b))[0], drift)
    direction = rows.detach(xp.where(swept / drift > 1e-3, swept, 0.0))[0]
    largest = xp.max(xp.abs(direction))
    return direction / xp.where(largest > 0, largest, 1.0)
