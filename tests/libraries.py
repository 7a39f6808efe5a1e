"""Move test data into an array library and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import array_api_strict
import jax.numpy as jnp
import numpy as np
import pytest

from . import counting_device

NAMES = ("numpy", "jax", "strict", "counting", "cupy")


class Library(NamedTuple):
    name: str
    xp: Any
    put: Callable
    get: Callable

    def all(self, *arrays):
        return [self.put(np.asarray(array, float)) for array in arrays]

    def holds(self, array):
        example = self.put(np.zeros(1))
        return type(array) is type(example) and array.device == example.device and array.dtype == example.dtype


def library(name):
    if name == "strict":  # Its second device refuses every conversion to NumPy.
        xp, (host, device) = array_api_strict, map(array_api_strict.Device, ("CPU_DEVICE", "device1"))
        return Library(name, xp, lambda a: xp.asarray(a, device=device), lambda a: np.asarray(a.to_device(host)))
    if name == "counting":
        return Library(name, counting_device.xp, counting_device.xp.asarray, lambda a: np.asarray(a.values))
    if name == "cupy":
        cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
        if not cupy.is_available():
            pytest.skip("there is no GPU")
        return Library(name, cupy, cupy.asarray, cupy.asnumpy)
    xp = jnp if name == "jax" else np
    return Library(name, xp, xp.asarray, np.asarray)
