"""How the pickles in `format_1` were made: by this script, with commit 22ee7d7 on the path.

Never run it against a later commit. A new stored format gets a new folder and a script of its own.
"""

import pickle
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import projlp_accel as pa

t, history = np.linspace(0, 10, 11), []
X, y = np.column_stack([t**0, t]), 1 + 2 * t + (t == 4)
try:
    pa.moment_bounds(t, t, 11)
except pa.SolveError as error:
    failure = error

objects = {
    "optimal": pa.solve([1, 2, 3], [[1, 1, 1]], [1], callback=history.append),
    "infeasible": pa.solve([1, 1], [[1, 1]], [-1]),
    "unbounded": pa.solve([-1, 0], [[1, -1]], [0]),
    "limit": pa.solve([1, 2, 3], [[1, 1, 1]], [1], max_iter=1),
    "not_convex": pa.minimize(lambda x: -x @ x + 0.1 * x[0], [[1, 1, 1]], [1], grad=lambda x: [0.1, 0, 0] - 2 * x),
    "jax": pa.solve(jnp.array([1.0, 2, 3]), [[1, 1, 1]], [1]),
    "progress": history,
    "linprog": pa.linprog([-1, -2], [[1, 1]], [4], bounds=(0, 3)),
    "moment_bounds": pa.moment_bounds(t >= 5, t, 1),
    "maximum_entropy": pa.maximum_entropy([[1, 1, 0]], [0.5]),
    "minimax_fit": pa.minimax_fit(X, y),
    "quantile_fit": pa.quantile_fit(X, y, 0.5),
    "semi_infinite": pa.semi_infinite([1], lambda t: 1, lambda t: t, (0, 1)),
    "solve_error": failure,
    "regressor": pa.QuantileRegressor(alpha=0).fit(t[:, None], y),
}
for name, value in objects.items():
    (Path(__file__).parent / "format_1" / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
