"""Turn an elementwise function of arrays into the C source of one kernel, by running it on symbols.

So a kernel has no second copy of the mathematics. NumPy's rules give each value its dtype, as CuPy's do.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .base import map_arrays

_C_TYPES = {"bool": "bool", "int32": "int", "int64": "long long", "float32": "float", "float64": "double"}
_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "equal": "==", "not_equal": "!="}
_INFIX |= {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_INFIX |= {"bitwise_and": "&", "bitwise_or": "|"}
_CODE = {name: f"{{0}} {symbol} {{1}}" for name, symbol in _INFIX.items()} | {
    **{name: f"{name}({{0}})" for name in ("sqrt", "isfinite", "isinf")},
    "absolute": "fabs({0})",
    "negative": "-{0}",
    "invert": "!{0}",  # Of flags only.
    "power": "pow({0}, {1})",
    "copysign": "copysign({0}, {1})",
    "maximum": "({0} >= {1} || {0} != {0}) ? {0} : {1}",  # Unlike fmax, this keeps a NaN.
    "minimum": "({0} <= {1} || {0} != {0}) ? {0} : {1}",
}
_SPECIAL = {"True": "1", "False": "0", "inf": "(1.0 / 0.0)", "-inf": "(-1.0 / 0.0)", "nan": "(0.0 / 0.0)"}
_WRAPPING_PRODUCT = "(unsigned long long){0} * (unsigned long long){1}"  # In C, signed integers must not overflow.


class Source(NamedTuple):
    inputs: str
    outputs: str
    body: str
    used: list[int]  # Which leaves of the arguments the kernel reads.
    results: Any  # The function's result, with each array replaced by its place among the outputs.


class _Trace:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.used: dict[int, str] = {}

    def read(self, value: Any, dtype: np.dtype) -> str:
        if not isinstance(value, _Symbol):
            code = _SPECIAL.get(repr(value), repr(value))
        elif value.leaf is None:
            code = value.name
        else:
            self.used[value.leaf], code = f"{np.dtype(value.kind).name} {value.name}", value.name
        return f"(({_C_TYPES[dtype.name]}){code})"

    def compute(self, code: str, dtype: np.dtype) -> _Symbol:
        name = f"value{len(self.lines)}"
        self.lines.append(f"const {_C_TYPES[dtype.name]} {name} = {code};")
        return _Symbol(self, name, dtype)


def kind_of(value: Any) -> Any:
    """A dtype; or for a Python number, which takes the precision of what it meets, its type."""
    if isinstance(value, _Symbol):
        return value.kind
    return type(value) if type(value) in (int, float) else np.dtype(getattr(value, "dtype", bool))


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, trace: _Trace, name: str, kind: Any, leaf: int | None = None) -> None:
        self.trace, self.name, self.kind, self.dtype, self.leaf = trace, name, kind, np.dtype(kind), leaf

    def __bool__(self) -> bool:
        raise TypeError("a fused function cannot branch on an array")

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, /, *inputs: Any, **_: Any) -> _Symbol:
        *dtypes, result = ufunc.resolve_dtypes((*map(kind_of, inputs), None))
        code = _WRAPPING_PRODUCT if ufunc is np.multiply and result.kind == "i" else _CODE[ufunc.__name__]
        return self.trace.compute(code.format(*map(self.trace.read, inputs, dtypes)), result)

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Any, ...], __: Any) -> _Symbol:
        if function is np.astype:
            return self.trace.compute(self.trace.read(self, np.dtype(arguments[1])), np.dtype(arguments[1]))
        if function is not np.where:
            return NotImplemented
        dtype = np.result_type(*(kind() if isinstance(kind, type) else kind for kind in map(kind_of, arguments[1:])))
        parts = map(self.trace.read, arguments, (np.dtype(bool), dtype, dtype))
        return self.trace.compute("{} ? {} : {}".format(*parts), dtype)


def source_of(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Source:
    """For `function(xp, *arguments)`. None and Python's flags among the arguments are fixed in the source."""
    trace, places = _Trace(), itertools.count()
    outputs: list[str] = []

    def symbol(leaf: Any) -> Any:
        place = next(places)
        return leaf if isinstance(leaf, bool) else _Symbol(trace, f"given{place}", kind_of(leaf), place)

    def output(value: _Symbol) -> int:
        place = len(outputs)
        outputs.append(f"{value.dtype.name} result{place}")
        trace.lines.append(f"result{place} = {trace.read(value, value.dtype)};")
        return place

    results = map_arrays(output, function(np, *map_arrays(symbol, arguments)))
    return Source(", ".join(trace.used.values()), ", ".join(outputs), "\n".join(trace.lines), list(trace.used), results)
