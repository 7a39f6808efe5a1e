"""Every Netlib LP in the data folder. They are sparse and squarish: a test of verdicts, not of speed."""

import math

import projlp_accel as pa

from .datasets import DATA, netlib_optima, solve_netlib
from .measure import print_table, timed


def line(folder: str, name: str, optimum: float) -> list[object]:
    timing = timed(lambda: solve_netlib(folder, name), repeats=0)
    lp, found = timing.value
    value = found.fun + lp.offset
    right = (
        found.status == pa.Status.INFEASIBLE
        if math.isinf(optimum)
        else found.success and math.isclose(value, optimum, rel_tol=1e-6)
    )
    verdict = "right" if right else "undecided" if found.status in (pa.Status.INACCURATE, pa.Status.LIMIT) else "WRONG"
    error = "" if math.isinf(optimum) else f"{abs(value / optimum - 1):.0e}"
    return [name, lp.A.shape, found.status.name, verdict, error, found.nit, f"{timing.seconds:.2f}"]


def main() -> None:
    if not DATA.is_dir():
        raise SystemExit(f"no data in {DATA}; set PROJLP_DATA")
    for folder in ("netlib", "netlib_infeasible"):
        lines = [line(folder, *entry) for entry in netlib_optima(folder).items()]
        print_table(["name", "shape", "status", "verdict", "error", "steps", "seconds"], lines)
        print(
            f"\n{folder}:",
            ", ".join(f"{sum(row[3] == word for row in lines)} {word}" for word in ("right", "undecided", "WRONG")),
        )


if __name__ == "__main__":
    main()
