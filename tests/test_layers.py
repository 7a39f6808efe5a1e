"""Thousands of sparsemax, softmax and top-k layers, and their gradients, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

import projlp_accel as pa

SIZE, COUNT = 10, 500
PROBE = np.arange(SIZE) / SIZE


def threshold(mass, total, low, high):
    for _ in range(200):
        middle = (low + high) / 2
        low, high = np.where(mass(middle).sum(axis=1, keepdims=True) > total, (middle, high), (low, middle))
    return low


def sparsemax(z):
    top = z.max(axis=1, keepdims=True)
    gap = z - threshold(lambda t: np.maximum(z - t, 0), 1, top - 1, top)
    return np.maximum(gap, 0), 1.0 * (gap > 0), np.abs(gap).min(axis=1) > 1e-3


def soft_top_3(z):
    def share(t):
        s = (t - z) / 0.1
        small = 2 / (2 + np.abs(s) + np.hypot(2, s))
        return np.where(s > 0, small, 1 - small)

    top = z.max(axis=1, keepdims=True)
    x = share(threshold(share, 3, top - 100, top + 100))
    return x, 10 / (x**-2 + (1 - x) ** -2), True


def top_3(z):
    ordered = np.sort(z, axis=1)
    return 1.0 * (z >= ordered[:, [-3]]), 0 * z + 1e-300, ordered[:, -3] - ordered[:, -4] > 1e-2


def ones(z):
    return jnp.ones((1, SIZE), z.dtype)


#: The layer; and x, the slopes of x in z at a fixed y, and which cases are away from a kink.
LAYERS = {
    "sparsemax": (lambda z: pa.minimize(lambda x: 0.5 * jnp.sum((x - z) ** 2), ones(z), [1]), sparsemax),
    "softmax": (
        lambda z: pa.minimize(lambda x: x @ jnp.log(x) - z @ x, ones(z), [1]),
        lambda z: (softmax(z, axis=1), softmax(z, axis=1), True),
    ),
    "soft top 3": (lambda z: pa.solve(-z, ones(z), [3], 0, 1, temperature=0.1), soft_top_3),
    "top 3": (lambda z: pa.solve(-z, ones(z), [3], 0, 1), top_3),
}


@pytest.mark.parametrize(
    ("dtype", "accuracy"), [(np.float32, 2e-3), pytest.param(np.float64, 1e-8, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", LAYERS)
def test_values_and_gradients_plain_shifted_and_masked(name, dtype, accuracy):
    (layer, closed_form), rng = LAYERS[name], np.random.default_rng(0)
    plain = rng.standard_normal((COUNT, SIZE)) * rng.choice([0.3, 1, 4], (COUNT, 1))
    masked = np.where(rng.permuted(np.tile(np.arange(SIZE) < 3, (COUNT, 1)), axis=1), -1e9, plain)
    z = np.concatenate([plain, plain + 100, plain - 1000, masked]).astype(dtype)

    def loss(z):
        found = layer(z)
        return found.x @ PROBE.astype(dtype), found

    with jax.enable_x64(dtype == np.float64):
        gradient, found = jax.tree.map(np.asarray, jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(z))
    x, slopes, smooth = closed_form(z.astype(float))
    expected = slopes * (PROBE - (slopes @ PROBE / slopes.sum(axis=1))[:, None])
    assert found.success.all()
    assert np.abs(found.x - x).max(axis=1)[smooth].max() < accuracy
    assert np.abs(gradient - expected).max(axis=1)[smooth].max() < 5 * accuracy
