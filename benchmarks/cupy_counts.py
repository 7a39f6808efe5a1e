"""Launches, bytes and memory of a solve on real CuPy, run on the CPU. They say nothing of time."""

import importlib
from typing import Any

import projlp_accel as pa

from .families import FAMILIES
from .measure import print_table


def peak_memory() -> Any:
    """A context that records the most device memory in use, beyond what was at its start."""
    import cupy

    class Peak(cupy.cuda.MemoryHook):
        name, pool, extra_bytes = "peak", cupy.get_default_memory_pool(), 0
        before = pool.used_bytes()

        def malloc_postprocess(self, **_: Any) -> None:
            self.extra_bytes = max(self.extra_bytes, self.pool.used_bytes() - self.before)

    return Peak()


def line(family: str, n: int, m: int) -> list[object]:
    harness, lp = importlib.import_module("tests.cupy_on_cpu"), FAMILIES[family](n, m)
    data = [harness.cupy.asarray(part) for part in lp[:3]]
    harness.reset()
    with peak_memory() as peak:
        found = pa.solve(*data, 0, lp.upper)
    counts, name = harness.counts(), f"{family}, ({n:g}, {m})" + ("" if found.success else " (failed)")
    shares = f"{counts['device_bytes'] / lp.A.nbytes:.1f}", f"{peak.extra_bytes / lp.A.nbytes:.2f}"
    return [name, counts["launches"], counts["downloads"], *shares]


def main() -> None:
    cases = [*((family, 10**6, 20) for family in FAMILIES), ("tail_bound", 500, 6)]
    header = "problem", "launches", "synchronisations", "device bytes over A's", "extra memory over A's"
    print_table(header, (line(*case) for case in cases))


if __name__ == "__main__":
    main()
