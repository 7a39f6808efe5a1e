"""Parse the command line and run `demo`, `solve` or `check`."""

from __future__ import annotations

import argparse
import json
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._applications.moments import power_moment_bounds
from .._problem import Status
from .check import check_backend, describe
from .devices import BACKENDS, UnavailableError, devices
from .solve_file import printable, solve_file

_ERROR = 1  # argparse takes 2.
_EXIT_CODES = {Status.OPTIMAL: 0, Status.INFEASIBLE: 3, Status.UNBOUNDED: 4, Status.LIMIT: 5, Status.INACCURATE: 6}
_EPILOG = "exit codes: 0 optimal, 1 error, 2 usage, 3 infeasible, 4 unbounded, 5 limit, 6 inaccurate"

#: The exit code, the figures for --json, and the text for people.
Report = tuple[int, Any, str]


def _demo(options: argparse.Namespace) -> Report:
    grid, moments = np.linspace(-6, 6, 1_000_001), np.array([0.0, 1, 0, 3, 0, 15])
    with devices(options.backend) as (_, (device, *_)):
        began = time.perf_counter()
        bounds = power_moment_bounds(*map(device.put, (1.0 * (grid >= 2), grid, moments)))
        figures = {"lower": float(bounds.lower), "upper": float(bounds.upper), "seconds": time.perf_counter() - began}
    text = (
        "X lies in [-6, 6] and shares its first six moments with a standard normal.\n"
        f"Over all such distributions on {grid.size:,} points,\n\n"
        f"    {figures['lower']:.6f} <= P(X >= 2) <= {figures['upper']:.6f}\n\n"
        f"The normal itself gives {math.erfc(2**0.5) / 2:.6f}."
        f" Both bounds took {figures['seconds']:.2f} s on {options.backend}."
    )
    return 0, figures, text


def _solve(options: argparse.Namespace) -> Report:
    status, figures, text = solve_file(options)
    return _EXIT_CODES.get(status, _ERROR), figures, text


def _check(options: argparse.Namespace) -> Report:
    if options.columns < 100:
        raise ValueError(f"--columns must be at least 100; got {options.columns}")
    reports = [
        check_backend(backend, options.columns) for backend in ([options.backend] if options.backend else BACKENDS)
    ]
    if options.backend and "unavailable" in reports[0]:
        raise UnavailableError(reports[0]["unavailable"])
    passed = all(run["passed"] for report in reports for run in report["runs"])
    return 0 if passed else _ERROR, reports, "\n".join(map(describe, reports))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="projlp-accel", description="Linear programs with many variables and few constraints.", epilog=_EPILOG
    )
    commands, parsers = parser.add_subparsers(required=True, metavar="COMMAND"), {}
    for name, run, summary in (
        ("demo", _demo, "bound a tail probability from six moments"),
        ("solve", _solve, "solve an MPS or LP file, gzipped or not"),
        ("check", _check, "solve, verify and time a few problems on each device"),
    ):
        command = parsers[name] = commands.add_parser(name, help=summary, description=summary, epilog=_EPILOG)
        command.add_argument("--backend", choices=BACKENDS, default=None if name == "check" else "numpy")
        command.add_argument("--json", action="store_true", help="print one JSON document")
        command.set_defaults(run=run)
    parsers["solve"].add_argument("file", type=Path, metavar="FILE")
    parsers["solve"].add_argument("--output", type=Path, metavar="FILE", help="write all of x and y, by name, as CSV")
    parsers["solve"].add_argument("--sense", choices=("min", "max"), help="override the objective's sense in the file")
    parsers["solve"].add_argument("--tol", type=float, help="relative tolerance (default 1e-8)")
    parsers["solve"].add_argument("--max-iter", type=int, help="most Newton steps")
    parsers["solve"].add_argument("--time-limit", type=float, help="seconds")
    parsers["check"].add_argument(
        "--columns", type=int, default=200_000, help="size of each problem (default %(default)s)"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        code, figures, text = options.run(options)
    except (ValueError, UnavailableError) as error:
        print(f"projlp-accel: {printable(str(error))}", file=sys.stderr)
        return _ERROR
    print(json.dumps(figures) if options.json else text)
    return code
