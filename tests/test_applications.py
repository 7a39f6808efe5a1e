"""The applications, against published values and independent solves."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.chebyshev import chebvander
from scipy.special import eval_gegenbauer

import projlp_accel as pa

from .libraries import slow_on_jax
from .oracles import highs_verdict

GRID = -np.cos(np.linspace(0, np.pi, 120_001))


@pytest.mark.parametrize(
    ("function", "degree", "error"),
    [
        (lambda t: np.sin(np.exp(t)), 10, 1.78623400e-6),  # Pachón and Trefethen (2009), as are the next two.
        (lambda t: np.sqrt(t + 1), 10, 0.01978007008380),
        (np.abs, 10, 0.02784511855),
        (np.exp, 3, 0.00552837010869),
        (lambda t: np.abs(t - 0.5), 2, 0.18),
        (lambda t: 1e3 * t + 1e-7 * np.cos(6 * np.arccos(t)), 5, 1e-7),
    ],
)
def test_minimax_errors(function, degree, error):
    fit = pa.minimax_fit(chebvander(GRID, degree), function(GRID))
    assert fit.error == pytest.approx(error, rel=1e-7, abs=1e-12)


def test_the_best_fit_to_a_higher_chebyshev_polynomial_is_zero():
    fit = pa.minimax_fit(chebvander(GRID, 15), np.cos(30 * np.arccos(GRID)))
    assert fit.error == pytest.approx(1)
    assert fit.coef == pytest.approx(np.zeros(16), abs=1e-7)


@pytest.mark.parametrize(
    ("table", "response", "coef"),
    [
        ("engel", "foodexp", [81.4822474, 0.5601806]),
        ("stackloss", "stack.loss", [-39.68985507, 0.83188406, 0.57391304, -0.06086957]),
    ],
)
def test_published_median_fits(data, table, response, coef):
    frame = pd.read_csv(data / "tables" / f"{table}.csv").assign(rownames=1)
    assert pa.l1_fit(frame.drop(columns=response), frame[response]).coef == pytest.approx(coef, abs=1e-7)


def test_raking_matches_the_survey_package(data):
    frame = pd.read_csv(data / "tables" / "apiclus1.csv")
    features = np.array(
        [frame["stype"] == kind for kind in "EHM"] + [frame["sch.wide"] == answer for answer in ("No", "Yes")]
    )
    weights = pa.maximum_entropy(features, np.array([4421, 755, 1018, 1072, 5122]) / 6194, prior=frame["pw"]).weights
    assert weights @ frame["api00"] == pytest.approx(641.23, abs=0.005)


def regression(points=60, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(points), rng.standard_normal((points, 2))])
    return X, X @ [1, 2, 3] + rng.standard_t(3, points), rng.uniform(0.5, 2, points)


def least_check_loss(X, y, q, weights):
    b = (1 - q) * weights @ X
    return -highs_verdict(-y, X.T, b, b, 0, weights)[1] - (1 - q) * weights @ y


@slow_on_jax
def test_fits_on_every_backend(lib):
    X, y, weights = regression()
    *arrays, on_device = lib.all(X, y, weights)
    fits = pa.quantile_fit(*arrays, [0.8, 0.5], weights=on_device)
    assert lib.holds(fits.coef)
    assert lib.get(fits.loss) == pytest.approx([least_check_loss(X, y, q, weights) for q in (0.8, 0.5)], rel=1e-9)
    for side, sign in (("above", 1), ("below", -1)):
        fit = pa.one_sided_l1_fit(*arrays, side)
        assert (sign * (X @ lib.get(fit.coef) - y)).min() == pytest.approx(0, abs=1e-9)
        assert float(fit.loss) == pytest.approx(
            highs_verdict(X.sum(axis=0), X, sign * y, np.inf, -np.inf, np.inf)[1] - sign * y.sum()
        )
    errors = weights * (y - X @ lib.get((fit := pa.minimax_fit(*arrays, weights=on_device)).coef))
    assert np.sort(np.abs(errors))[-4:] == pytest.approx(4 * [float(fit.error)])


@pytest.mark.parametrize("points", [200, 20_000])
@pytest.mark.parametrize("trouble", ["collinear", "ties", "rare dummy", "zero weights"])
def test_awkward_regressions(points, trouble):
    X, y, weights = regression(points)
    if trouble == "collinear":
        X = np.column_stack([X, X[:, 1] - X[:, 2], 0 * y])
    elif trouble == "ties":
        X, y, weights = np.round(X), np.round(y), np.ones(points)
    elif trouble == "rare dummy":
        X, y = np.column_stack([X, np.isin(np.arange(points), [77, 78, 99])]), y + 50 * (np.arange(points) == 77)
    else:
        weights[::2] = 0
    assert pa.quantile_fit(X, y, 0.7, weights=weights).loss == pytest.approx(
        least_check_loss(X, y, 0.7, weights), rel=1e-9
    )


@pytest.mark.parametrize("fit", [pa.minimax_fit, pa.l1_fit, lambda X, y: pa.one_sided_l1_fit(X, y, "above")])
@pytest.mark.parametrize("coef", [[1, 2, 3], [0, 0, 0]])
@pytest.mark.parametrize("points", [3, 30_000])
def test_exact_fits(fit, coef, points):
    X = regression(points)[0]
    assert fit(X, X @ coef).coef == pytest.approx(coef, abs=1e-12)


@pytest.mark.slow
def test_a_fit_is_differentiable():
    X, y, _ = regression()
    fit = pa.quantile_fit(X, y, 0.3)
    basis = np.argsort(np.abs(y - X @ fit.coef))[:3]
    coef, loss = jax.jacrev(lambda y: pa.quantile_fit(X, y, 0.3)[:2])(jnp.asarray(y))
    assert np.asarray(coef)[:, basis] == pytest.approx(np.linalg.inv(X[basis]), abs=1e-7)
    assert np.asarray(loss) == pytest.approx(fit.result.x - 0.7, abs=1e-7)


@slow_on_jax
def test_scarfs_bound_on_every_backend(lib):
    t = np.linspace(0, 400, 801)
    bounds = pa.power_moment_bounds(*lib.all(np.maximum(t - 130, 0), t, [100, 100**2 + 40**2]))
    assert float(bounds.upper) == pytest.approx((100 - 130 + np.hypot(40, 30)) / 2, rel=1e-8)
    assert (np.polyval(lib.get(bounds.upper_certificate)[::-1], t) - np.maximum(t - 130, 0)).min() == pytest.approx(
        0, abs=1e-7
    )
    assert lib.get(bounds.lower_weights) @ t == pytest.approx(100)


@pytest.mark.slow
def test_a_moment_bound_is_differentiable():
    t = np.linspace(0, 10, 101)
    slope = jax.grad(lambda mean: pa.moment_bounds(1.0 * (t >= 5), t, [mean]).upper)(1.0)
    assert slope == pytest.approx(1 / 5)  # Markov's inequality


def test_interval_moments_and_a_bounded_density():
    t = np.linspace(0, 1, 1001)
    assert pa.moment_bounds(t**2, [t], pa.Interval([0.2], [0.4]))[:2] == pytest.approx((0.04, 0.4))
    assert pa.moment_bounds(t, np.zeros((0, 1001)), [], max_weight=0.01)[:2] == pytest.approx((0.0495, 0.9505))


def test_impossible_moments_say_so():
    t = np.linspace(0, 1, 50)
    for call in (lambda: pa.power_moment_bounds(t, t, [0.5, 0.2]), lambda: pa.maximum_entropy([t], [1.5])):
        with pytest.raises(pa.SolveError, match="impossible") as failure:
            call()
        assert failure.value.result.status == pa.Status.INFEASIBLE


@slow_on_jax
def test_capped_maximum_entropy_on_many_points_on_every_backend(lib):
    t = np.linspace(0, 1, 20_000)
    law = np.minimum(np.exp(3 * t), 12.0)
    law /= law.sum()
    found = pa.maximum_entropy(*lib.all(t[None, :], [law @ t]), max_weight=law.max())
    assert lib.get(found.weights) == pytest.approx(law, rel=1e-7)
    assert int(found.result.nit) <= 5


@slow_on_jax
def test_maximum_entropy_with_a_share_of_zero_on_every_backend(lib):
    features, moments, prior = lib.all([[1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]], [0, 0.4], [1, 1, 1, 1, 2, 0])
    assert lib.get(pa.maximum_entropy(features, moments, prior=prior).weights) == pytest.approx(
        [0, 0, 0.4, 0.2, 0.4, 0], abs=1e-8
    )


@pytest.mark.parametrize(("dimension", "bound"), [(8, 240), (24, 196560)])
def test_delsartes_kissing_bound(dimension, bound):
    degrees, index = np.arange(1, 21)[:, None], (dimension - 2) / 2
    found = pa.semi_infinite(
        np.ones(20),
        lambda t: -eval_gegenbauer(degrees, index, t) / eval_gegenbauer(degrees, index, 1),
        np.ones_like,
        (-1, 0.5),
        lower=0,
    )
    assert 1 + found.fun == pytest.approx(bound, rel=1e-7)


def test_tfi2_on_every_backend(lib):
    found = pa.semi_infinite(
        lib.put(1 / np.arange(1.0, 4)), lambda t: lib.xp.stack([t**0, t, t * t]), lib.xp.tan, (0, 1)
    )
    assert float(found.fun) == pytest.approx(0.6490420922, abs=1e-8)
    assert lib.get(found.active_points) == pytest.approx([1 / 3, 1], abs=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_plane_above_a_dome(dimension):
    point = np.array([0.3137, 0.6271, 0.4142])[:dimension]
    found = pa.semi_infinite(
        [1, *point],
        lambda t: np.vstack([np.ones(len(t)), t.T]),
        lambda t: -(t * t).sum(axis=1),
        (0 * point, 0 * point + 1),
    )
    assert found.fun == pytest.approx(-point @ point, abs=1e-7)
    assert found.max_violation <= 3e-8
    assert found.active_points == pytest.approx(point[None], abs=1e-3)


def test_errors():
    X, y, weights = regression()
    for call, message in (
        (lambda: pa.quantile_fit(X, y, 1.5), "q is 1.5"),
        (lambda: pa.l1_fit(X.T, y), "X looks transposed"),
        (lambda: pa.l1_fit(X * [1, np.nan, 1], y), r"X\[0, 1\] is NaN"),
        (lambda: pa.minimax_fit(X, y, weights=-weights), r"weights\[0\]"),
        (lambda: pa.one_sided_l1_fit(X, y, "left"), "side must be"),
        (lambda: pa.semi_infinite([1], np.sin, np.cos, (0, 1)), r"a\(t\) must have shape"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(pa.SolveError, match="Unbounded"):
        pa.semi_infinite([-1], lambda t: (1 + t)[None], np.cos, (0, 1))
