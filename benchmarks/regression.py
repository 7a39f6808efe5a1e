"""`quantile_fit` beside scikit-learn and statsmodels."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.linear_model import QuantileRegressor
from statsmodels.regression.quantile_regression import QuantReg

import projlp_accel as pa

from .datasets import DATA
from .measure import environment, print_table, timed


def tables() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    if (path := DATA / "tables" / "CPS1988.csv").exists():
        frame = pd.read_csv(path).assign(rownames=1, squared=lambda table: table["experience"] ** 2)
        yield (
            "CPS1988",
            pd.get_dummies(frame.drop(columns="wage"), drop_first=True).to_numpy(float),
            np.log(frame["wage"].to_numpy()),
        )
    rng, n = np.random.default_rng(0), 10**5
    X = np.column_stack([np.ones(n), rng.standard_normal((n, 9)), rng.random((n, 10)) < np.geomspace(0.5, 0.001, 10)])
    yield "synthetic", X, X @ rng.standard_normal(20) + rng.standard_t(3, n)


def line(name: str, X: np.ndarray, y: np.ndarray, q: float) -> list[str]:
    def loss(coef: np.ndarray) -> float:
        return np.maximum(q * (y - X @ coef), (q - 1) * (y - X @ coef)).sum()

    ours = timed(lambda: pa.quantile_fit(X, y, q).coef)
    rivals = (
        timed(
            lambda: QuantileRegressor(quantile=q, alpha=0, fit_intercept=False, solver="highs-ipm").fit(X, y).coef_, 0
        ),
        timed(lambda: QuantReg(y, X).fit(q).params, 1),
    )
    times = [f"{rival.seconds:.3g} ({rival.seconds / ours.seconds:.0f}×)" for rival in rivals]
    excess = max(loss(ours.value) / loss(rival.value) - 1 for rival in rivals)
    return [f"{name} {X.shape}", str(q), f"{ours.seconds:.3g}", *times, f"{excess:.0e}"]


def main() -> None:
    warnings.simplefilter("ignore")  # statsmodels reports its own iteration limit.
    print(environment("scikit-learn", "statsmodels"))
    header = ["data", "q", "ours", "scikit-learn", "statsmodels", "our loss over the best, less 1"]
    print_table(header, (line(*table, q) for table in tables() for q in (0.5, 0.9)))


if __name__ == "__main__":
    main()
