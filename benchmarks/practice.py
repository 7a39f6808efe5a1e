"""The families that practitioners bring, beside SciPy's HiGHS. Odd seeds have their columns shuffled."""

import argparse
import statistics

import numpy as np

from projlp_accel import Status

from . import calls, judge
from .field import FAMILIES, LP
from .measure import environment, print_table, timed


def instance(family: str, seed: int) -> LP:
    generate, n, m = FAMILIES[family]
    lp = generate(n, m, seed)
    if seed % 2 == 0:
        return lp
    order = np.random.default_rng(seed).permutation(lp.c.size)
    return lp._replace(c=lp.c[order], A=lp.A[:, order], lower=lp.lower[order], upper=lp.upper[order])


def remark(lp: LP, answer: calls.Answer) -> str:
    """Nothing, if the judge accepts the answer."""
    if answer.status == Status.OPTIMAL:
        error = max(judge.errors(lp, answer.x, answer.y))
        return "" if error <= 1e-7 else f" (error {error:.0e})"
    if answer.status == Status.INFEASIBLE:
        return "" if answer.certificate is None or judge.proves_infeasible(lp, answer.certificate) else " (unproved)"
    return f" ({answer.status.name})"


def line(family: str, seeds: int, cap: float) -> list[str]:
    seconds, remarks = [], set()
    for seed in reversed(range(seeds)):  # Seed 0 comes last, and is the one that HiGHS gets.
        lp = instance(family, seed)
        ours = timed(lambda lp=lp: calls.ours(lp), 0)
        seconds.append(ours.seconds)
        remarks.add(remark(lp, ours.value))
    rival, median = timed(lambda: calls.highs(lp, cap), 0), statistics.median(seconds)
    return [
        family,
        f"{median:.2f}{''.join(sorted(remarks))}",
        f"{max(seconds) / median:.1f}",
        f"{rival.seconds:.2f}{remark(lp, rival.value)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cap", type=float, default=30, help="seconds for HiGHS")
    options = parser.parse_args()
    print(environment("scipy"))
    lp = FAMILIES["recombination"][0](50_000, 35)
    plain, vertex = (timed(lambda asked=asked: calls.ours(lp, vertex=asked), 3) for asked in (False, True))
    print(
        f"A vertex of recombination at (5e4, 35) takes {vertex.seconds / plain.seconds:.1f}× the solve, "
        f"and has {np.count_nonzero(vertex.value.x)} nonzero entries{remark(lp, vertex.value)}."
    )
    lines = (line(family, options.seeds, options.cap) for family in options.families)
    print_table(["family", "median seconds", "slowest / median", "HiGHS"], lines)


if __name__ == "__main__":
    main()
