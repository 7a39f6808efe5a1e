"""The paper's claims, as properties of the operators on every backend."""

import itertools

import numpy as np
import pytest

from projlp_accel import operators as op
from projlp_accel._problem import Dense
from projlp_accel.operators._metric import metric_of

SMOOTHINGS = [op.quadratic_smoothing, op.contractive_smoothing, op.sqrt_smoothing]
each_smoothing = pytest.mark.parametrize("smoothing", SMOOTHINGS)


def draw(seed, m=4, n=12):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return rng.standard_normal(n), rng.uniform(0.1, 1, n), A, A @ rng.uniform(0, 1, n)


@pytest.mark.parametrize("seed", range(3))
def test_sweep_equals_the_projections_row_by_row(lib, seed):
    x, _, A, b = draw(seed)
    A[2], b[2] = 0, 0
    expected = x.copy()
    for row, value in zip(A, b, strict=True):
        expected += (value - row @ expected) / (row @ row or 1) * row
    assert lib.get(op.sweep(*lib.all(x, A, b))) == pytest.approx(expected, abs=1e-12)


def test_cone_and_box_projections(lib):
    x, lower, upper = lib.all([-2, 0.5, 3], [-1, -np.inf, 0], [np.inf, 0, 1])
    assert lib.get(op.project_cone(x)).tolist() == [0, 0.5, 3]
    assert lib.get(op.project_box(x, lower, upper)).tolist() == [-1, 0, 1]


def test_smoothings_match_their_definitions(lib):
    (u,) = lib.all([-1e9, -0.1, 0.1, 2.0])
    assert lib.get(op.quadratic_smoothing(u, 0.2)[0]) == pytest.approx([0, 0.0125, 0.1125, 2])
    assert lib.get(op.contractive_smoothing(u, 0.2)[0]) == pytest.approx([0, 0, 0.02, 0.8 * 1.9])
    values, mirrored = (lib.get(op.sqrt_smoothing(v, 0.2)[0]) for v in (u, -u))
    assert values * mirrored == pytest.approx(4 * [0.04], rel=1e-14)


@pytest.mark.parametrize("smoothing", [None, *SMOOTHINGS])
def test_maps_are_nonexpansive_and_example_2_5_contracts(lib, smoothing):
    beta, keywords = (None, {}) if smoothing is None else (0.3, {"smoothing": smoothing})
    for seed in range(5):
        (x, *problem), other = draw(seed), 3 * draw(seed + 100)[0]
        images = [lib.get(op.fixed_point_map(*lib.all(point, *problem), 0.1, beta, **keywords)) for point in (x, other)]
        limit = 0.7 if smoothing is op.contractive_smoothing else 1.0
        assert np.linalg.norm(images[0] - images[1]) <= limit * np.linalg.norm(x - other)


@each_smoothing
def test_jacobian_matches_finite_differences_and_newton_inverts_it(lib, smoothing):
    x, c, A, b = lib.all(*draw(1))
    direction, lower, upper = lib.all(draw(2)[0], np.tile([0, -np.inf], 6), np.repeat([1, np.inf], 6))
    box = {"lower": lower, "upper": upper, "smoothing": smoothing}
    ahead, behind = (
        point - op.fixed_point_map(point, c, A, b, 0.1, 0.4, **box)
        for point in (x + 1e-6 * direction, x - 1e-6 * direction)
    )
    slope = op.smooth_box(op.sweep(x, A, b), 0.4, **box)[1]
    product = op.jacobian_product(direction, A, slope)
    assert lib.get(product) == pytest.approx(lib.get(ahead - behind) / 2e-6, abs=1e-7)
    assert lib.get(op.newton_step(product + 0.01 * direction, A, slope, 0.01)) == pytest.approx(lib.get(direction))


def newton_residuals(lib, problem, alpha, beta, smoothing, warm_up=300):
    x, c, A, b = lib.all(*problem)
    for _ in range(warm_up):
        x = op.fixed_point_map(x, c, A, b, alpha, beta, smoothing=smoothing)
    sizes = []
    for _ in range(8):
        residual = op.fixed_point_map(x, c, A, b, alpha, beta, smoothing=smoothing) - x
        sizes.append(np.linalg.norm(lib.get(residual)))
        x = x + op.newton_step(residual, A, smoothing(op.sweep(x, A, b), beta)[1])
    return sizes, lib.get(smoothing(op.sweep(x, A, b), beta)[0])


@pytest.mark.parametrize("smoothing", SMOOTHINGS[1:])
def test_newton_ends_superlinearly(lib, smoothing):
    sizes = [size for size in newton_residuals(lib, draw(3), 0.05, 0.1, smoothing, warm_up=15)[0] if size > 1e-14]
    ratios = [later / earlier for earlier, later in itertools.pairwise(sizes)]
    assert sizes[-1] < 1e-7
    assert ratios[-1] < 0.01 * max(ratios[0], 0.1)


@pytest.mark.parametrize("b", [[1.0], [1.0, 1.0]], ids=["simplex", "no interior point"])
def test_error_vanishes_with_alpha(lib, b):
    A, errors = np.array([[1.0, 1, 1], [1, 2, 3]])[: len(b)], []
    for alpha in (0.3, 0.1, 0.01):
        _, z = newton_residuals(lib, (np.eye(3)[0], [1.0, 2, 3], A, b), alpha, alpha**2, op.contractive_smoothing, 100)
        errors.append(np.abs(z - [1, 0, 0]).max())
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.1


@pytest.mark.parametrize("decay", [0, 2, 6, 11])
def test_a_metric_makes_rows_orthonormal_however_they_are_conditioned(decay):
    rng = np.random.default_rng(decay)
    mix = np.linalg.qr(rng.standard_normal((6, 6)))[0] * np.logspace(0, -decay, 6)
    A, weights = mix @ rng.standard_normal((6, 50)), rng.uniform(0.5, 2, 50)
    metric = None
    for _ in range(3):
        metric = metric_of(Dense(A), weights, metric)
    whitened = metric.whitener @ A
    assert (whitened * weights) @ whitened.T == pytest.approx(np.eye(6), abs=max(1e-9, 10.0 ** (decay - 15)))
