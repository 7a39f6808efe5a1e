"""A stand-in for CuPy that runs on NumPy and counts what a GPU would be charged for.

It drives the real CuPy backend. It refuses silent conversion, host operands and boolean masks,
and it records each function and keyword, so that they can be looked up in the real CuPy.
"""

import collections
import contextlib

import numpy as np

from projlp_accel._backend.cupy_backend import CuPyBackend
from projlp_accel._backend.registry import BACKENDS

counts = collections.Counter()
calls = collections.defaultdict(set)
_NO_LAUNCH = {"reshape", "broadcast_to", "linalg.diagonal", "empty", "finfo", "isdtype"}
_HIDDEN_SYNCHRONISATION = {"nonzero", "clip", "argpartition", "unravel_index", "bincount", "unique_values"}


class _Device(contextlib.AbstractContextManager):
    depth = 0

    def __enter__(self):
        self.depth += 1

    def __exit__(self, *_):
        self.depth -= 1


DEVICE = _Device()


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array met a device array")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value.values if isinstance(value, DeviceArray) else value


def _wrap(value):
    if isinstance(value, tuple):
        return tuple(map(_wrap, value))
    return DeviceArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _launch():
    counts["launches"] += 1
    counts["launches on the wrong device"] += not DEVICE.depth


class DeviceArray:
    __array_ufunc__ = None
    device = DEVICE

    def __init__(self, values):
        self.values, self.shape, self.ndim, self.dtype = values, values.shape, values.ndim, values.dtype

    def __array_namespace__(self, api_version=None):
        return xp

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a host array")

    @property
    def T(self):
        return DeviceArray(self.values.T)

    def get(self):
        counts.update(synchronisations=1, bytes=self.values.nbytes)
        counts["largest transfer"] = max(counts["largest transfer"], self.values.size)
        return self.values.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __getitem__(self, key):
        assert not (isinstance(key, DeviceArray) and key.dtype == bool), "a boolean mask synchronises"
        return _wrap(self.values[_unwrap(key)])

    def __setitem__(self, key, value):
        _launch()
        self.values[_unwrap(key)] = _unwrap(value)


def _operator(name):
    def method(*operands):
        _launch()
        first, *rest = _unwrap(operands)
        return _wrap(getattr(first, name)(*rest))

    return method


for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"):
    for _form in (f"__{_name}__", f"__r{_name}__"):
        setattr(DeviceArray, _form, _operator(_form))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))


class _Namespace:
    def __init__(self, module, prefix=""):
        self._module, self._prefix, self.__name__ = module, prefix, "counting_device"

    def __getattr__(self, name):
        target, path = getattr(self._module, name), self._prefix + name
        assert path not in _HIDDEN_SYNCHRONISATION, f"{path} synchronises on CuPy"
        calls[path] |= set()
        if name == "linalg":
            return _Namespace(target, "linalg.")
        if not callable(target) or isinstance(target, type):
            return target

        def call(*arguments, **keywords):
            calls[path].update(keywords)
            keywords.pop("device", None)
            if name == "asarray":
                return DeviceArray(np.array(getattr(arguments[0], "values", arguments[0]), **keywords))
            if path not in _NO_LAUNCH:
                _launch()
            result = target(*_unwrap(arguments), **keywords)
            return result if name == "isdtype" else _wrap(np.asarray(result) if isinstance(result, int) else result)

        return call


xp = _Namespace(np)
BACKENDS[DeviceArray] = CuPyBackend(xp)
