"""With no GPU, run the tests marked `cupy` on real CuPy under the harness, which needs a process of its own."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path

import pytest

from .libraries import cupy_has_a_device

MOCKED = "cupy-cuda12x", "14.3.0"


def obstacle():
    if MOCKED not in {(package.name, package.version) for package in distributions()}:
        return "the harness needs {}=={}: install the 'cupy-on-cpu' extra".format(*MOCKED)
    if not (shutil.which("gcc") and shutil.which("g++") and Path(sysconfig.get_path("include"), "Python.h").exists()):
        return "the harness needs gcc, g++ and Python's headers"
    return None


def test_real_cupy_on_the_cpu():
    if cupy_has_a_device():
        pytest.skip("there is a GPU, so the CuPy tests run on it with no mock")
    if reason := obstacle():
        (pytest.fail if os.environ.get("PROJLP_REQUIRE_CUPY") else pytest.skip)(reason)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-m", "cupy", "-p", "no:cacheprovider"],
        cwd=Path(__file__).parents[1],
        env={name: value for name, value in os.environ.items() if "XDIST" not in name} | {"PROJLP_CUPY_ON_CPU": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-2000:]
    assert re.search(r"\d+ passed", done.stdout)
    # Outside data may be absent. Nothing else excuses a skip.
    assert all("outside data" in line for line in done.stdout.splitlines() if line.startswith("SKIPPED"))
