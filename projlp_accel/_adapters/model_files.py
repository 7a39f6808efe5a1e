"""Read MPS and LP files. HiGHS parses them, and has no other part in a solve."""

from __future__ import annotations

import codecs
import gzip
import re
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class LinearModel(NamedTuple):
    """Optimise `c @ x + offset` over low ≤ A x ≤ high and lower ≤ x ≤ upper."""

    c: np.ndarray
    A: Any
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float
    maximise: bool
    names: list[str]


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # Only names and comments can be affected.
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a") + "\n"


def read_model(path: Path) -> LinearModel:
    """Raises ValueError, with a one-line message, for anything but a readable linear program."""
    try:
        import highspy
        import scipy.sparse
    except ImportError:
        raise ValueError(
            "reading model files needs highspy and SciPy: install this package with its 'files' extra"
        ) from None
    text, suffix = _text(path), Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".mps", ".lp"):
        raise ValueError(f"cannot tell the format of {path}: its name must end in .mps or .lp, with or without .gz")
    # HiGHS accepts a file that was cut short, and that would be a different problem.
    last_word = "ENDATA" if suffix == ".mps" else "End"
    if not re.search(rf"(?im)^\s*{last_word}\b", text):
        raise ValueError(
            f"cannot read {path}: it has no {last_word} line, so it is cut short or not an {suffix[1:].upper()} file"
        )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + suffix)
        copy.write_text(text, encoding="utf-8", newline="\n")
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
    lp = highs.getLp()
    if failed or not lp.num_col_:
        raise ValueError(f"cannot read {path}: it is not a valid {suffix[1:].upper()} file")
    if discrete := sum(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        raise ValueError(f"{path} has {discrete} integer variables; this solver handles only continuous ones")
    if highs.getHessianNumNz():
        raise ValueError(f"{path} has a quadratic objective; the command solves only linear programs")
    A = scipy.sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), shape=(lp.num_row_, lp.num_col_)
    )
    c, low, high, lower, upper = (
        np.array(v, float) for v in (lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    )
    return LinearModel(
        c, A, low, high, lower, upper, lp.offset_, lp.sense_ == highspy.ObjSense.kMaximize, list(lp.col_names_)
    )
