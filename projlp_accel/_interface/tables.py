"""Read pandas and polars tables a column at a time, so that a column of anything but numbers is refused by name."""

from __future__ import annotations

import decimal
import numbers
import sys
from typing import Any

import numpy as np


def _library(value: Any) -> str:
    for name in ("pandas", "polars"):
        module = sys.modules.get(name)
        if module is not None and isinstance(value, module.DataFrame | module.Series):
            return name
    return ""


def is_table(value: Any) -> bool:
    return bool(_library(value))


def as_numbers(objects: np.ndarray) -> np.ndarray:
    """An array of Python objects as floats, with NaN for None. NumPy would also parse strings and count dates."""
    for kind in set(map(type, objects.flat)):
        if issubclass(kind, np.timedelta64) or not issubclass(
            kind, numbers.Real | decimal.Decimal | np.bool_ | type(None)
        ):
            raise TypeError(f"it holds {kind.__name__} values")
    return objects.astype(float)


def _column(series: Any, library: str) -> np.ndarray:
    if library == "polars":
        polars = sys.modules["polars"]
        if not (series.dtype.is_numeric() or series.dtype in (polars.Boolean, polars.Null)):
            raise TypeError(f"it has dtype {series.dtype}")
        return series.cast(polars.Float64).to_numpy()
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if series.dtype.kind != "O":
        raise TypeError(f"it has dtype {series.dtype}")
    return as_numbers(series.to_numpy(dtype=object, na_value=None))


def read_table(name: str, table: Any) -> np.ndarray:
    """A frame or a series, in float64. Missing values become NaN."""
    library, is_frame = _library(table), len(table.shape) == 2
    if (
        library == "pandas"
        and is_frame
        and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(table.dtypes))
    ):
        return table.to_numpy(dtype=float)  # A transposed frame may have a million columns.
    columns = []
    for series in (
        [table] if not is_frame else table.get_columns() if library == "polars" else (pair[1] for pair in table.items())
    ):
        try:
            columns.append(_column(series, library))
        except TypeError as error:
            which = (
                f"column {series.name!r} of {name}" if is_frame else name + f" ({series.name!r})" * bool(series.name)
            )
            raise TypeError(f"{which} must be real numbers, but {error}; convert or drop it") from None
    return np.array(columns).reshape(-1, table.shape[0]).T if is_frame else columns[0]
