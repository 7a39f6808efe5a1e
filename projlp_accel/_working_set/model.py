"""The smaller problem that a round solves, and what its solution says of the other columns.

In a rough round, a member that stands for w columns may move w times as far as its box allows. The model is
then an unbiased one of the whole problem, and its y tells the other columns whether to cross their boxes.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._newton import Answer, Region, Steering
from .._problem import Problem
from ..operators._metric import metric_of, multipliers, whiten
from .members import Members, restrict
from .pricing import Outlook, jittered

#: Sampling error can leave a model with no feasible point. So y is kept within this many of its uncertainties,
#: until a round by which an infeasible problem needs it to run free.
_TRUST_RADIUS, _LAST_TRUSTING_ROUND = 4.0, 12


class Model(NamedTuple):
    part: Problem  # The members, as they are.
    problem: Problem
    steering: Steering
    rest: Array  # x, with zeros for the members.
    base: Array  # Where the members stood.
    jitter: Array
    trusting: Array


def first_jitter(sample: Problem, steering: Steering) -> Array:
    """A small share of a usual reduced cost times width. On a fine grid those are far below the costs."""
    A, xp = sample.A, sample.A.backend.xp
    width = xp.zeros_like(sample.c) + (sample.column_high - sample.lower)
    eps, width = float(xp.finfo(width.dtype).eps), xp.where(width < xp.inf, width, 0.0)

    def usual_stake(costs: Array) -> Array:
        stakes = xp.abs(costs) * width  # Capped means keep outliers from setting it.
        return xp.mean(xp.minimum(stakes, xp.mean(xp.minimum(stakes, xp.mean(stakes)))))

    metric = metric_of(A, xp.ones_like(width))
    cost, reduced = usual_stake(sample.c), usual_stake(sample.c - A.price(multipliers(metric, A.times(sample.c))))
    # Where the boxed columns cost nothing, the other costs give a scale, but only roughly.
    guess = eps**0.5 * steering.price * xp.mean(width * A.column_sizes(steering.row_scale))
    return eps**0.25 * xp.where(
        cost > 0, xp.where((reduced > eps**0.5 * cost) & (reduced < cost), reduced, cost), guess
    )


def model_of(
    problem: Problem,
    steering: Steering,
    members: Members,
    x: Array,
    y: Array,
    ellipsoid: Array | None,
    number: Array,
    was_short: Array,
) -> Model:
    """May overwrite x."""
    backend, xp, rough = problem.A.backend, problem.A.backend.xp, steering.rough
    part, base, jitter = (
        restrict(problem, members.indices),
        backend.take(x, members.indices),
        xp.zeros_like(steering.price),
    )
    rest = backend.put(x, members.indices, xp.zeros_like(base))
    held = backend.perhaps(xp.any(rest != 0), lambda: problem.A.times(rest), xp.zeros_like(y))
    model, steering = part.shifted(held), steering._replace(held_terms=steering.held_terms + xp.abs(held))
    if problem.upper is None:
        return Model(part, model, steering, rest, base, jitter, jitter > 0)

    width, stretch = xp.zeros_like(base) + (part.upper - part.lower), xp.where(rough, members.weights, 1.0)
    lower, upper = (xp.where(stretch > 1, base + stretch * (end - base), end) for end in (part.lower, part.upper))
    labels = members.indices if steering.labels is None else backend.take(steering.labels, members.indices)
    model, jitter = model._replace(lower=lower, upper=upper), xp.where(rough, steering.jitter, jitter)
    if ellipsoid is None:  # In an exact round, a pool breaks the ties for its own rough rounds, in the same way.
        steering = steering._replace(labels=labels, jitter=steering.jitter - jitter)
    model = model._replace(c=jittered(backend, part.c, width, labels, jitter))
    if ellipsoid is None:
        return Model(part, model, steering, rest, base, jitter, jitter < 0)

    # A column with no bound may need y to go beyond any region.
    bounded, identity = xp.all(width < xp.inf) & ~steering.seeking, backend.eye(y.shape[0], y)
    trusting = bounded & steering.warm & (number <= _LAST_TRUSTING_ROUND)
    usual = steering.usual_y(float(xp.finfo(y.dtype).eps))
    price = xp.where(bounded & rough & ~steering.warm, _TRUST_RADIUS * usual, steering.price * steering.row_scale)

    def trust() -> Region:
        # Where the rows are dependent or seldom touched, the ellipsoid alone would let y go very far.
        # Among ties it can also keep y from where it must go, which shows as rows that are not met.
        widest = usual + xp.abs(y)
        whitener = backend.perhaps(~was_short, lambda: whiten(ellipsoid, identity, widest**-2), identity * widest)

        def past_the_jitter() -> Array:
            # The ellipsoid is as narrow as the broken ties, so it would shut out the y of the true costs.
            ties = 10 * steering.jitter / xp.mean(width * part.A.column_sizes(steering.row_scale)) * steering.row_scale
            return whiten(None, whitener.T @ whitener, ties * ties).T

        return Region(backend.perhaps(~rough, past_the_jitter, backend.solve(whitener, identity)) / _TRUST_RADIUS, y)

    region = backend.perhaps(trusting, trust, Region(identity / price, xp.zeros_like(y)))
    return Model(part, model, steering._replace(region=region, labels=None), rest, base, jitter, trusting)


def aftermath(model: Model, members: Members, answer: Answer) -> Outlook:
    """The sampling error of what the members did is how many columns the next round must set right."""
    xp, m, weights = model.part.A.backend.xp, model.part.A.shape[0], members.weights
    nearest = model.problem.nearest_bound(answer.x)
    free = xp.astype(nearest != answer.x, weights.dtype)
    crossed = xp.astype(nearest != model.base, weights.dtype) * (1 - free)
    moved = crossed + free * xp.minimum(m / xp.maximum(xp.sum(free), 1.0), 1.0)
    doubt = xp.sqrt(m * (moved @ (weights * (weights - 1))))
    # Where the model moved few columns, a flip of every violator would swamp the rows.
    flipping = model.steering.rough & (crossed @ xp.minimum(weights - 1, 1.0) > m)
    doubt = xp.where(model.trusting & answer.short, xp.maximum(doubt, model.steering.doubt), doubt)
    return Outlook(doubt, model.steering.rough, flipping, model.jitter)
