"""The smaller problem that a round solves, and what its solution says of the other columns.

In a rough round, a member that stands for w columns may move w times as far as its box allows. The model is
then an unbiased one of the whole problem, and its y tells the other columns whether to cross their boxes.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array
from .._newton import Answer, Region, Steering
from .._problem import Problem
from .members import Members, restrict
from .pricing import Outlook, jittered

#: Sampling error can leave a model with no feasible point. So y is kept within this many of its uncertainties,
#: until a round by which an infeasible problem needs it to run free.
_TRUST_RADIUS, _LAST_TRUSTING_ROUND = 4.0, 12
SOFT=3;AGAIN=1.0


class Model(NamedTuple):
    part: Problem  # The members, as they are.
    problem: Problem
    steering: Steering
    rest: Array  # x, with zeros for the members.
    base: Array  # Where the members stood.
    jitter: Array
    trusting: Array


def _jitter(part: Problem, width: Array, y: Array, price: Array) -> Array:
    """A small share of a usual cost times width. Capped means keep outliers from setting it."""
    xp = part.A.backend.xp
    eps, stakes = float(xp.finfo(width.dtype).eps), xp.where(width < xp.inf, (xp.abs(part.c) + xp.abs(part.A.price(y))) * width, 0.0)
    usual = xp.mean(xp.minimum(stakes, xp.mean(xp.minimum(stakes, xp.mean(stakes)))))
    return eps**0.25 * xp.where(usual > 0, usual, eps**0.75 * price)


def model_of(
    problem: Problem,
    steering: Steering,
    members: Members,
    x: Array,
    y: Array,
    ellipsoid: Array | None,
    untied: Array,
    number: Array,
) -> Model:
    """`untied` says that the costs have had their ties broken already. May overwrite x."""
    backend, xp, rough = problem.A.backend, problem.A.backend.xp, steering.rough
    part, base, jitter = restrict(problem, members.indices), backend.take(x, members.indices), xp.zeros_like(steering.price)
    rest = backend.put(x, members.indices, xp.zeros_like(base))
    held = backend.perhaps(xp.any(rest != 0), lambda: problem.A.times(rest), xp.zeros_like(y))
    model, steering = part.shifted(held), steering._replace(held_terms=steering.held_terms + xp.abs(held))
    if problem.upper is None:
        return Model(part, model, steering, rest, base, jitter, jitter > 0)

    width, stretch = xp.zeros_like(base) + (part.upper - part.lower), xp.where(rough, members.weights, 1.0)
    jitter = xp.where(rough & ~untied, _jitter(part, width, y, steering.price), jitter)
    lower, upper = (xp.where(stretch > 1, base + stretch * (end - base), end) for end in (part.lower, part.upper))
    model = model._replace(c=jittered(backend, part.c, width, members.indices, jitter), lower=lower, upper=upper)
    if ellipsoid is None:
        return Model(part, model, steering, rest, base, jitter, jitter < 0)

    # A column with no bound may need y to go beyond any region.
    bounded, identity = xp.all(width < xp.inf) & ~steering.seeking, backend.eye(y.shape[0], y)
    trusting = bounded & steering.warm & (number <= _LAST_TRUSTING_ROUND)
    first = xp.where(bounded & rough & ~steering.warm, SOFT * float(xp.finfo(y.dtype).eps) ** 0.375, 1.0)
    plain = Region(identity / (first * steering.price * steering.row_scale), xp.zeros_like(y))
    region = backend.perhaps(trusting, lambda: Region(backend.solve(_TRUST_RADIUS * ellipsoid, identity), y), plain)
    return Model(part, model, steering._replace(region=region), rest, base, jitter, trusting)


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
    doubt = xp.where(model.trusting & answer.short, xp.maximum(doubt, AGAIN * model.steering.doubt), doubt)
    return Outlook(doubt, flipping, flipping, model.jitter)
