"""A scikit-learn estimator for quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._applications.fits import quantile_fit
from .._applications.labels import labels_of, match_all
from .._interface import checks
from .._interface.arrays import is_sparse, shape_of
from .._interface.linprog import scipy_keywords


class QuantileRegressor(RegressorMixin, BaseEstimator):
    """Minimise the mean pinball loss plus `alpha` times the L1 norm of `coef_`.

    The parameters and their defaults are those of `sklearn.linear_model.QuantileRegressor`. Every `solver`
    selects this package's, and `solver_options` are read as `linprog` reads its `options`.

    Example:
        >>> print(QuantileRegressor(alpha=0).fit([[0], [1], [2]], [1, 3, 5]).coef_.round(6))
        [2.]
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.quantile, self.alpha, self.fit_intercept = quantile, alpha, fit_intercept
        self.solver, self.solver_options = solver, solver_options

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"solver": "highs", "solver_options": None} | state)  # Stored format 1 lacks these.

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> QuantileRegressor:
        if checks.number("quantile", self.quantile, positive=True) >= 1:
            raise ValueError(f"quantile must be strictly between 0 and 1; got {self.quantile}")
        alpha = checks.number("alpha", self.alpha)
        controls = scipy_keywords(self.solver, self.solver_options, ("solver", "solver_options"))
        del controls["method"]
        if len(shape := shape_of(X)) == 2:  # The penalty adds two points for each feature.
            checks.require_size("X", shape, shape[1] if alpha else min(shape))
        y, sample_weight = match_all("X", labels_of(X), y=y, sample_weight=sample_weight)
        X, y = validate_data(self, X, y, accept_sparse=["csr", "csc", "coo"], y_numeric=True, dtype=np.float64)
        (points, features), weights = X.shape, np.ones(X.shape[0])
        if sample_weight is not None:
            weights = (
                weights * sample_weight
                if np.isscalar(sample_weight)
                else check_array(sample_weight, ensure_2d=False, dtype=np.float64)
            )
            checks.require_vector("sample_weight", weights, points, "sample")
            checks.require_weights("sample_weight", weights)
        design = np.column_stack([X.toarray() if is_sparse(X) else X, np.ones((points, int(bool(self.fit_intercept))))])
        if alpha:  # At any quantile, the check losses of +t and -t add up to |t|.
            penalty = np.eye(features, design.shape[1])
            design, y = np.vstack([design, penalty, -penalty]), np.concatenate([y, np.zeros(2 * features)])
            weights = np.concatenate([weights, np.full(2 * features, alpha * weights.sum())])
        fit = quantile_fit(
            design, y, self.quantile, weights=weights if alpha or sample_weight is not None else None, **controls
        )
        coef = fit.coef[:features]
        if alpha:  # Where the penalty's own points are fitted exactly, the coefficient is zero.
            shares = fit.result.x[points : points + features] / weights[-1]
            coef = np.where((shares > 1e-9) & (shares < 1 - 1e-9), 0.0, coef)
        self.coef_, self.intercept_, self.n_iter_ = (
            coef,
            float(fit.coef[-1]) if self.fit_intercept else 0.0,
            fit.result.nit,
        )
        return self

    def predict(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False) @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
