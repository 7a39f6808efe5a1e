"""Continuous moment problems against closed forms; atoms; raking; and labels."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import roots_jacobi

import projlp_accel as pa
from benchmarks import field

EDGE = np.pi / 2


def powers(count):
    return lambda t: t ** np.arange(1, count + 1)[:, None]


def check_atoms(atoms, points, weights):
    assert atoms.points == pytest.approx(np.array(points), abs=1e-5)
    assert atoms.weights == pytest.approx(weights, abs=1e-5)


@pytest.mark.parametrize("event", [np.greater_equal, np.greater])
def test_cantelli_and_markov(event):
    cantelli, tail = (
        pa.continuous_moment_bounds(lambda t: event(t, EDGE), powers(2), [0, 1], (-9, 9)),
        1 / (1 + EDGE**2),
    )
    assert (cantelli.lower, cantelli.upper) == pytest.approx((0, tail), rel=1e-7)
    check_atoms(cantelli.upper_atoms, [-1 / EDGE, EDGE], [1 - tail, tail])
    t = np.r_[np.linspace(-9, 9, 10**5), np.nextafter(EDGE, 9)]
    assert (np.polyval(cantelli.upper_certificate[::-1], t) - event(t, EDGE)).min() >= -1e-12
    markov = pa.continuous_moment_bounds(lambda t: event(t, EDGE), powers(1), [0.3], (0, 1000))
    check_atoms(markov.upper_atoms, [0, EDGE], [1 - 0.3 / EDGE, 0.3 / EDGE])


def test_scarfs_bound():
    found = pa.continuous_moment_bounds(lambda t: np.maximum(t - 130, 0), powers(2), [100, 11_600], (0, 1000))
    assert found.upper == pytest.approx(10, rel=1e-7)
    check_atoms(found.upper_atoms, [80, 180], [0.8, 0.2])


@pytest.mark.parametrize("count", [3, 4, 7, 9, 10])
def test_gauss_radau_and_lobatto_rules(count):
    degrees = np.arange(1, count + 1)
    moments, k = (degrees % 2 == 0) / (degrees + 1), count // 2
    found = pa.continuous_moment_bounds(lambda t: t ** (count + 1), powers(count), moments, (-1, 1))
    if count % 2:
        rules = roots_jacobi(k + 1, 0, 0)[0], np.r_[-1, roots_jacobi(k, 1, 1)[0], 1]
    else:
        rules = np.r_[-1, roots_jacobi(k, 0, 1)[0]], np.r_[roots_jacobi(k, 1, 0)[0], 1]
    for nodes, atoms, bound in zip(rules, found[2:4], found[:2], strict=True):
        weights = np.linalg.solve(nodes ** np.arange(nodes.size)[:, None], np.r_[1, moments][: nodes.size])
        check_atoms(atoms, nodes, weights)
        assert bound == pytest.approx(weights @ nodes ** (count + 1), rel=1e-6)


@pytest.mark.parametrize("mean", [[0.3137, 0.6271], [0.3137, 0.6271, 0.4142]])
def test_jensen_and_the_corners_of_a_box(mean):
    box = np.zeros(len(mean)), np.ones(len(mean))
    found = pa.continuous_moment_bounds(lambda t: (t * t).sum(axis=1), lambda t: t.T, mean, box)
    assert (found.lower, found.upper) == pytest.approx((np.dot(mean, mean), sum(mean)), rel=1e-6)
    check_atoms(found.lower_atoms, [mean], [1])


def test_interval_moments_and_impossible_ones():
    found = pa.continuous_moment_bounds(np.square, powers(1), pa.Interval([0.2], [0.4]), (0, 1))
    assert found[:2] == pytest.approx((0.04, 0.4))
    with pytest.raises(pa.SolveError, match="impossible"):
        pa.continuous_moment_bounds(np.sin, powers(2), [0.5, 0.2499], (0, 1))
    narrow = pa.continuous_moment_bounds(np.sin, powers(2), [EDGE / 2, EDGE**2 / 4 + 1e-9], (0, 1))
    assert narrow[:2] == pytest.approx(2 * [np.sin(EDGE / 2)])


def test_atoms_on_a_grid_print_briefly():
    t = np.linspace(-5, 5, 100_001)
    found = pa.power_moment_bounds(t >= 2, t, [0, 1], vertex=True)
    check_atoms(found.upper_atoms, [45_000, 70_000], [0.8, 0.2])
    assert found.lower_atoms.points.size <= 3
    assert "0.8 at 45000, 0.2 at 70000" in repr(found)
    assert len(repr(found)) < 250


def test_a_cap_on_weights_is_met_exactly_beside_redundant_margins():
    features = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 1, 1], [1, 0, 1, 0, 0], [0, 1, 0, 1, 1]])
    weights = pa.maximum_entropy(features, [0.6, 0.4, 0.7, 0.3], max_weight=0.4).weights
    assert weights.max() == 0.4
    assert weights == pytest.approx([0.4, 0.2, 0.3, 0.05, 0.05])


def test_raking_errors_are_in_the_callers_terms():
    frame = pd.DataFrame({"urban": [1.0, 1, 0, 0], "rural": [0.0, 0, 1, 1], "male": [1.0, 0, 1, 0]}).T
    with pytest.raises(pa.SolveError, match="features 'urban', 'rural' together"):
        pa.maximum_entropy(frame, [0.6, 0.6, 0.5])
    with pytest.raises(pa.SolveError, match="population totals"):
        pa.maximum_entropy(frame, [510, 490, 500])
    with pytest.raises(pa.SolveError, match="max_weight"):
        pa.maximum_entropy(frame, [0.5, 0.5, 0.5], max_weight=0.2)


@pytest.mark.parametrize("rare", [False, True])
def test_maximum_entropy_on_many_points(rare):
    """It starts from a sample, which may miss a rare level."""
    t = np.linspace(-4, 4, 100_000)
    features = np.array([t, t * t, (np.arange(t.size) == 54_321) if rare else t**3])
    law = np.exp([0.5, -1, 0.1] @ features)
    law /= law.sum()
    found = pa.maximum_entropy(features, features @ law)
    assert found.weights / law == pytest.approx(1, rel=1e-8)
    assert rare or found.result.nit <= 4


def test_maximum_entropy_with_kernels_and_tiny_weights():
    lp = field.gaussian_kernels(1000, 11)
    weights = pa.maximum_entropy(lp.A[1:], lp.low[1:]).weights
    assert -weights @ np.log(weights) == pytest.approx(6.783301369, rel=1e-9)
    t = np.linspace(-15, 15, 3001)
    law = np.exp(-t * t / 2) / np.exp(-t * t / 2).sum()
    assert pa.maximum_entropy([t, t * t], [0, law @ (t * t)]).weights / law == pytest.approx(1, rel=1e-8)


def test_labels_are_matched_or_refused():
    people = pd.DataFrame({"urban": [1.0, 1, 0, 0], "male": [1.0, 0, 1, 0]}, index=list("abcd"))
    prior = pd.Series([4.0, 3, 2, 1], index=list("dcba"))
    found = pa.maximum_entropy(people.T, pd.Series({"male": 0.3, "urban": 0.8}), prior=prior)
    assert found.weights == pytest.approx(
        pa.maximum_entropy(people.T.to_numpy(), [0.8, 0.3], prior=[1, 2, 3, 4]).weights
    )
    ends = pa.Interval({"male": 0, "urban": 1}, pd.Series({"male": 1, "urban": 1}))
    assert pa.moment_bounds(prior, people.T, ends)[:2] == pytest.approx((1, 2))
    assert pa.l1_fit(people[["urban"]], prior, weights=prior).coef == pytest.approx([2])
    with pytest.raises(ValueError, match="moments lacks 'urban'; the rows of features lacks 'city'"):
        pa.maximum_entropy(people.T, pd.Series({"male": 0.3, "city": 0.8}))
    with pytest.raises(ValueError, match="y lacks 'a', 'b'"):
        pa.minimax_fit(people, prior.reset_index(drop=True))


T = np.linspace(0, 1, 30)
X = np.vander(T, 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda **k: pa.moment_bounds(T**3, T, 0.3, **k),
        lambda **k: pa.power_moment_bounds(T**3, T, [0.3], **k),
        lambda **k: pa.continuous_moment_bounds(np.exp, powers(1), [0.3], (0, 1), **k),
        lambda **k: pa.maximum_entropy(T, 0.3, **k),
        lambda **k: pa.minimax_fit(X, T**3, **k),
        lambda **k: pa.l1_fit(X, T**3, **k),
        lambda **k: pa.one_sided_l1_fit(X, T**3, "below", **k),
        lambda **k: pa.quantile_fit(X, T**3, [0.3, 0.6], **k),
        lambda **k: pa.semi_infinite([1, 0.5], lambda t: np.stack([t**0, t]), np.sin, (0, 1), **k),
    ],
)
def test_every_application_takes_the_controls(call, capsys):
    history = []
    assert call(tol=1e-6, verbose=True, callback=history.append, time_limit=60).result.success
    assert history
    assert "OPTIMAL" in capsys.readouterr().out
    for limit in ({"max_iter": 1}, {"time_limit": 0}):
        with pytest.raises(pa.SolveError, match="Stopped"):
            call(**limit)
