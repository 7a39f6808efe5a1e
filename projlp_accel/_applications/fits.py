"""Minimax, L1 and quantile fits. Each is solved through its dual, which is wide.

The least-squares fit is subtracted first, so that the tolerance is relative to the residual and
not to the data. The dual's row multipliers are then minus the remaining coefficients.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._backend import Array
from .._interface import checks
from .._interface.arrays import Place, gather, on_their_device
from .._interface.solve import solve
from .._interface.types import Result
from .._problem import Dense, Status
from ..operators._metric import exact_metric, multipliers
from .outcomes import demand_success, representative, solve_each


class MinimaxFit(NamedTuple):
    coef: Array
    error: Array
    result: Result


class Fit(NamedTuple):
    coef: Array
    loss: Array
    result: Result


class _Centred(NamedTuple):
    place: Place
    X: Array
    weights: Array | None
    base: Array  # The least-squares coefficients, with no derivative: the dual carries all of it.
    residual: Array

    def weigh(self, vector: Array) -> Array:
        return vector if self.weights is None else self.weights * vector


def _least_squares(X: Array, y: Array, place: Place) -> Array:
    xp, rows = place.backend.xp, Dense(X.T)
    metric = exact_metric(rows, xp.ones_like(y), xp.ones_like(X[0, :]))
    if checks.first_true(~xp.isfinite(y @ X)) is not None:
        checks.require_finite("X", X)
    coef = multipliers(metric, y @ X)
    return coef + multipliers(metric, (y - X @ coef) @ X)


def _centre(X: Any, y: Any, weights: Any, q: Any = None) -> tuple[_Centred, Array]:
    place, arrays = gather(X=X, y=y, weights=weights, **({} if q is None else {"q": q}), constants=("q",))
    X, y, weights = arrays["X"], arrays["y"], arrays["weights"]
    if X is None or y is None or X.ndim != 2 or 0 in X.shape:
        raise ValueError(
            f"X must have shape (points, coefficients), with y given; got shape {getattr(X, 'shape', None)}"
        )
    hint = "; X looks transposed" if tuple(y.shape) == (X.shape[1],) else ""
    checks.require_vector("y", y, X.shape[0], f"row of X (shape {tuple(X.shape)}{hint})")
    checks.require_finite("y", y)
    if weights is not None:
        checks.require_vector("weights", weights, X.shape[0], "row of X")
        checks.require_weights("weights", weights)
    base = _least_squares(*place.backend.constant_copy((X, y)), place)
    return _Centred(place, X, weights, base, y - X @ base), arrays.get("q")


@on_their_device
def minimax_fit(X: Any, y: Any, *, weights: Any = None) -> MinimaxFit:
    """Minimise the largest `weights * abs(y - X @ coef)`. X has shape (points, coefficients)."""
    data, _ = _centre(X, y, weights)
    backend, xp, (points, size) = data.place.backend, data.place.backend.xp, data.X.shape
    basis, residual = data.weigh(data.X.T), data.weigh(data.residual)
    A = xp.concat([xp.concat([basis, -basis], axis=1), backend.full((1, 2 * points), 1.0, residual)])
    found = demand_success(solve(xp.concat([-residual, residual]), A, backend.eye(size + 1, residual)[-1, :]))
    error = xp.max(xp.abs(residual + found.y[:size] @ basis))
    return MinimaxFit(data.base - found.y[:size], backend.with_value(-found.fun, error), found)


def _quantiles(data: _Centred, q: Array) -> Fit:
    backend, xp, X, residual = data.place.backend, data.place.backend.xp, data.X, data.residual
    checks.require("q", q, (q > 0) & (q < 1), "strictly between 0 and 1")
    if q.ndim > 1 or 0 in q.shape:
        raise ValueError(f"q must be a number or a non-empty vector; got shape {tuple(q.shape)}")
    # The dual puts a share 1 - q of each weight on the points above the fit.
    costs, totals, upper = (
        -residual,
        data.weigh(xp.ones_like(residual)) @ X,
        1.0 if data.weights is None else data.weights,
    )

    def solve_one(level: Array, previous: Result | None) -> Result:
        return solve(costs, X.T, (1 - level) * totals, 0.0, upper, warm_start=previous)

    def finish(level: Array, found: Result) -> tuple[Array, Array]:
        left = residual + X @ demand_success(found).y
        loss = xp.sum(data.weigh(xp.maximum(level * left, (level - 1) * left)))
        return data.base - found.y, backend.with_value(-found.fun - (1 - level) * xp.sum(data.weigh(residual)), loss)

    if q.ndim == 0:
        found = solve_one(q, None)
        return Fit(*finish(q, found), found)
    order = xp.argsort(q)  # So that each solve starts from its neighbour.
    levels, back = xp.take(q, order), xp.argsort(order)
    results = solve_each(solve_one, levels)
    coefs, losses = zip(*(finish(levels[k], found) for k, found in enumerate(results)), strict=True)
    return Fit(xp.take(xp.stack(coefs), back, axis=0), xp.take(xp.stack(losses), back), representative(results))


@on_their_device
def quantile_fit(X: Any, y: Any, q: Any, *, weights: Any = None) -> Fit:
    """Minimise the summed check loss of `y - X @ coef` at the quantile q. X holds any intercept.

    For a vector q, `coef` has a row and `loss` an entry for each quantile.
    """
    if q is None:
        raise TypeError("q must be a number or a vector; got None")
    data, q = _centre(X, y, weights, q)
    return _quantiles(data, q)


@on_their_device
def l1_fit(X: Any, y: Any, *, weights: Any = None) -> Fit:
    """Minimise the sum of `weights * abs(y - X @ coef)`."""
    median = quantile_fit(X, y, 0.5, weights=weights)
    return median._replace(loss=2 * median.loss)


@on_their_device
def one_sided_l1_fit(X: Any, y: Any, side: str, *, weights: Any = None) -> Fit:
    """The L1 fit that stays `"above"` or `"below"` every point."""
    if not isinstance(side, str) or side not in ("above", "below"):
        raise ValueError(f"side must be 'above' or 'below'; got {side!r}")
    (data, _), sign = _centre(X, y, weights), 1.0 if side == "above" else -1.0
    backend, xp, X, residual = data.place.backend, data.place.backend.xp, data.X, sign * data.residual
    found = solve(-residual, X.T, data.weigh(xp.ones_like(residual)) @ X)
    demand_success(found, {Status.UNBOUNDED: f"no combination of the columns of X lies {side} y at every point"})
    loss = xp.sum(data.weigh(xp.abs(residual + X @ found.y)))
    return Fit(data.base - sign * found.y, backend.with_value(-found.fun - xp.sum(data.weigh(residual)), loss), found)
