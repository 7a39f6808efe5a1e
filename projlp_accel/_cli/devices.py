"""Find the devices of each backend, and say plainly when there are none."""

from __future__ import annotations

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array

BACKENDS = ("numpy", "jax", "cupy")


class UnavailableError(Exception):
    """A backend cannot run here."""


class Device(NamedTuple):
    name: str
    put: Callable[[np.ndarray], Array]


def _cupy_devices(cupy: Any) -> list[Device]:
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        raise UnavailableError(
            f"CuPy is installed, but there is no usable CUDA driver or GPU ({str(error).split(':')[0]})"
        ) from None

    def put(index: int, array: np.ndarray) -> Array:
        with cupy.cuda.Device(index):
            return cupy.asarray(array)

    return [
        Device(f"cuda:{k} {cupy.cuda.runtime.getDeviceProperties(k)['name'].decode()}", functools.partial(put, k))
        for k in range(count)
    ]


@contextlib.contextmanager
def devices(backend: str) -> Iterator[tuple[str, list[Device]]]:
    """The backend's version and devices, with float64 available while the context lasts."""
    try:
        module = importlib.import_module(backend)
    except ImportError:
        extra = "'jax' extra" if backend == "jax" else "'cuda12' or 'cuda13' extra"
        raise UnavailableError(f"{backend} is not installed; install this package with its {extra}") from None
    if backend == "jax":
        with module.enable_x64(True):
            yield (
                module.__version__,
                [Device(str(d), functools.partial(module.device_put, device=d)) for d in module.local_devices()],
            )
    else:
        yield module.__version__, _cupy_devices(module) if backend == "cupy" else [Device("cpu", np.asarray)]
