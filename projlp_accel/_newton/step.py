"""One Newton step on the recentred, smoothed projection equation.

For a column at distance p from a bound with multiplier v, the paper's fixed point p = φ(p - σ v), with the
square-root smoothing of width β² = σ μ, says that p v = μ. Beside B z = b and c - Bᵀy = v, Newton's method on it
is one sweep in the metric p / v. That is done twice: to see how far μ can fall, and for the step itself.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._problem import Errors
from ..operators._metric import Metric, metric_of, sweep_in_metric
from ..operators._smoothings import sqrt_pair
from .curvature import Bend
from .form import Form
from .start import Point, Scales

#: A column is drawn to its last value as if it had a bound a thousand times its size away. That serves
#: columns with no bound, and lets an unbounded problem diverge quickly.
_RECENTRING = 1e-6
#: A step may go this many times as far as the first bound in its way. The smoothed projection brings back the few
#: columns that cross, which would otherwise hold up all the rest.
_OVERSTEP = 1.5
#: A step shorter than this shows that the smoothing is too narrow for the way to go. It then grows by this factor.
_JAMMED, _WIDENING = 0.05, 4.0


class Iterate(NamedTuple):
    point: Point
    metric: Metric
    mu: Array
    closing: Array  # The share of each distance that an unsmoothed step would add: near -1 if it is going to zero.
    shrink: Array  # The share of μ that such a step would leave.
    length: Array  # Of the last step; 1 is a full one.
    unmet: Array  # The share of the first residuals that is left.
    moved: Array | None  # The last step's largest relative change. Only a temperature needs it.
    secant: Array | None  # Curvature that f lacks here but showed along the last steps.
    concave: Array | None  # f showed negative curvature.


def first_iterate(form: Form, point: Point, metric: Metric, scales: Scales) -> Iterate:
    xp, one = form.xp, form.xp.ones_like(scales.mu)
    moved = None if form.temperature is None else one
    secant, concave = (None, None) if form.problem.objective is None else (xp.zeros_like(point.z), one < 0)
    return Iterate(point, metric, scales.mu, xp.zeros_like(point.distance), one, one, one, moved, secant, concave)


def _metric(form: Form, scales: Scales, now: Iterate, stiffness: Array) -> Metric:
    xp, firmness = form.xp, form.rounding / (form.xp.abs(now.point.y) + scales.y)

    def ridge(squares: Array) -> Array:
        """Keeps rounding, in rows that are dependent, from moving y far."""
        return firmness * (form.fixed_terms + xp.sqrt(now.mu * squares))

    return metric_of(form.rows, xp.where(form.movable, 1 / stiffness, 0.0), now.metric, ridge)


def step(form: Form, scales: Scales, now: Iterate) -> Iterate:
    xp, rows, (z, y, distance, multiplier) = form.xp, form.rows, now.point
    gradient, nearness = form.gradient(z), form.present / distance
    missing, astray = form.b - rows.times(z), form.spread(z) - form.ends - distance
    ratio, products, size = (
        multiplier * nearness,
        distance * multiplier,
        xp.abs(z) + scales.z * (now.mu / scales.mu) ** 0.4,
    )
    # The second pull keeps rounding, in reduced costs that are zero, from moving z far.
    barrier = (
        form.total(ratio) + (_RECENTRING * now.mu / size + form.magnitudes.price(form.rounding * xp.abs(y))) / size
    )
    bend = None if now.secant is None else Bend(form, z, size, gradient, barrier + now.secant)
    metric = _metric(form, scales, now, barrier if bend is None else bend.stiffness)
    downhill = rows.price(y) - gradient - form.net(ratio * astray)

    def direction(force: Array, final: bool) -> tuple[Array, Array, Array]:
        """The changes in z and y, and the relative change in each distance."""
        dz, dy = sweep_in_metric(rows, metric, metric.weights * force, missing)
        if bend is not None:
            dz, dy = bend.couple(metric, force, missing, dz, dy, final)
        return dz, dy, (form.spread(dz) + astray) * nearness

    # With no smoothing, a multiplier's relative change is -1 less its distance's.
    closing = direction(downhill, final=False)[2]
    primal, dual = -1 / xp.minimum(xp.min(closing), -1.0), 1 / xp.maximum(xp.max(closing) + 1, 1.0)
    first_order = products * closing
    second_order = first_order * closing
    gained = (primal - dual - primal * dual) * xp.sum(first_order) - primal * dual * xp.sum(second_order)
    shrink = xp.maximum(1 - dual + gained / (form.sides * now.mu), 0.0)
    target = xp.minimum(xp.maximum(shrink * shrink, 1e-4), 1.0) * now.mu
    # A trial that was blocked early says little about the curvature of the path.
    faith = xp.minimum(3 * xp.minimum(primal, dual), 1.0)
    if form.temperature is not None:
        faith, target = xp.where(target > form.temperature, faith, 0.0), xp.maximum(target, form.temperature)
    wanted = target + faith * (first_order + second_order)

    drag = xp.minimum(target, scales.mu) * scales.drag
    dz, dy, rate = direction(downhill + form.net(wanted * nearness) - drag, final=True)
    inverse = nearness / (multiplier + form.absent)
    multiplier_rate = wanted * inverse - rate - form.present
    # f is known only within the bounds.
    leeway = _OVERSTEP if bend is None else 1 - xp.minimum(xp.maximum(shrink, 1e-4), 0.02)
    primal, dual = (-leeway / xp.minimum(xp.min(r), -leeway) for r in (rate, multiplier_rate))
    secant, concave = None, None
    if bend is not None:
        primal, secant = bend.trusted_length(dz, xp.minimum(primal, dual), now.secant)
        dual, concave = primal, bend.concave
    length, stretch, pressure = xp.minimum(primal, dual), 1 + primal * rate, 1 + dual * multiplier_rate
    aimed = now.mu + length * (target - now.mu)
    if bend is None:  # Every pair whose product would fall short is put on the path.
        smoothing = xp.where(length < _JAMMED, _WIDENING * aimed, aimed)
        least = sqrt_pair(stretch - pressure, smoothing * inverse + form.absent)
        stretch, pressure = xp.maximum(stretch, least[0]), xp.maximum(pressure, least[1])
    point = Point(z + primal * dz, y + dual * dy, distance * stretch, multiplier * pressure)
    mu = xp.sum(point.distance * point.multiplier) / form.sides
    mu, unmet = xp.where(mu == 0, aimed, mu), now.unmet * (1 - length)  # Zero if no column has a bound.
    moved = None if now.moved is None else xp.maximum(xp.max(xp.abs(rate)), xp.max(xp.abs(dz) / size))
    return Iterate(point, metric, mu, closing, shrink, length, unmet, moved, secant, concave)


def progress(form: Form, now: Iterate) -> tuple[Array, Errors]:
    """The objective and the iteration's own residuals, for whoever watches. They decide nothing."""
    xp, (z, y, _, multiplier), scale = form.xp, now.point, form.steering.row_scale
    x, gradient, priced, tiny = form.x_of(z), form.gradient(z), form.rows.price(y), xp.finfo(z.dtype).smallest_normal
    row_terms = (xp.abs(form.rows.A.times(x)) + xp.abs(form.b)) * scale
    column_terms = (xp.abs(gradient) + xp.abs(priced) + form.total(multiplier)) * form.own
    primal = xp.max(xp.abs(form.rows.times(z) - form.b) * scale) / (xp.max(row_terms) + float(tiny))
    dual = xp.max(xp.abs(gradient - priced - form.net(multiplier)) * form.own) / (xp.max(column_terms) + float(tiny))
    gap = now.mu * form.sides
    return form.problem.value(x), Errors(primal, dual, gap / (gap + xp.abs(gradient) @ xp.abs(z)))
