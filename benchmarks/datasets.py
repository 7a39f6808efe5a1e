"""Outside data, which lives beside the checkout and is never part of it."""

import csv
import os
from pathlib import Path

import projlp_accel as pa
from projlp_accel._adapters.model_files import LinearModel, read_model

DATA = Path(os.environ.get("PROJLP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def netlib_optima(folder: str) -> dict[str, float]:
    """The optimum of each LP in the folder; infinite if it is infeasible."""
    with (DATA / folder / "index.csv").open() as index:
        return {row["name"]: float(row["optimum"].replace("infeasible", "inf")) for row in csv.DictReader(index)}


def solve_netlib(folder: str, name: str) -> tuple[LinearModel, pa.Result]:
    lp = read_model(DATA / folder / f"{name}.mps.gz")
    return lp, pa.solve(lp.c, lp.A, pa.Interval(lp.low, lp.high), lp.lower, lp.upper)
