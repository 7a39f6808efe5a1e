"""A moment problem whose matrix is generated block by block and never stored."""

import argparse
import resource

import numpy as np

import projlp_accel as pa

from .families import tail_bound
from .measure import environment, timed

ROWS, WIDTH = 20, 2**15


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="?", type=float, default=1e8)
    n = int(parser.parse_args().columns)

    def block(start: int, size: int) -> np.ndarray:
        t = np.arange(start, start + size) * (2 / (n - 1)) - 1
        return np.polynomial.chebyshev.chebvander(t, ROWS - 1).T

    spans = [(start, min(WIDTH, n - start)) for start in range(0, n, WIDTH)]
    c, b = np.zeros(n), tail_bound(10**5, ROWS).b
    c[int(0.7 * n) :] = -1
    generation = timed(lambda: sum(block(*span).size for span in spans), repeats=0)
    timing = timed(lambda: pa.solve(c, pa.Columns(block, (ROWS, n)), b), repeats=0)
    found, activity, violation = timing.value, np.zeros(ROWS), 0.0
    for start, size in spans:
        part, columns = slice(start, start + size), block(start, size)
        activity, violation = activity + columns @ found.x[part], max(violation, (found.y @ columns - c[part]).max())
    error = max(np.abs(activity - b).max(), violation, abs(c @ found.x - b @ found.y))
    print(environment())
    print(f"n = {n:.0e}, m = {ROWS} (A would take {8e-9 * ROWS * n:.0f} GB): {found.status.name}, error {error:.0e}.")
    print(
        f"Solving takes {timing.seconds:.1f} s, {timing.seconds / generation.seconds:.1f}× generating every block once."
    )
    print(f"The process peaks at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9:.1f} GB.")


if __name__ == "__main__":
    main()
