import ipaddress
import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import projlp_accel as pa
from benchmarks.families import quantile, tail_bound

from .sharded_worker import N


def run_workers(*argument_lists):
    command, root = [sys.executable, "-m", "tests.sharded_worker"], Path(__file__).parents[1]
    workers = [
        subprocess.Popen([*command, *arguments], cwd=root, stdout=subprocess.PIPE, text=True)
        for arguments in argument_lists
    ]
    try:
        outputs = [worker.communicate(timeout=400)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    assert [worker.returncode for worker in workers] == [0] * len(workers)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


def check(report, devices):
    unboxed, boxed = tail_bound(N, 6), quantile(N, 6)
    single = {
        "unboxed": pa.solve(*unboxed[:3]),
        "boxed": pa.solve(*boxed[:3], 0, 1),
        "entropy": pa.minimize(
            lambda x: x @ np.log(x), *unboxed[1:3], grad=lambda x: np.log(x) + 1, hess_diag=lambda x: 1 / x
        ),
    }
    for name, expected in single.items():
        assert report[name]["status"] == pa.Status.OPTIMAL
        assert report[name]["fun"] == pytest.approx(expected.fun, rel=1e-8)
        assert report[name]["gradient"] == pytest.approx(expected.y, abs=1e-4)
        assert report[name]["shard"] == N // devices
        assert report[name]["largest exchange"] < N / 20
        # Between processes on CPUs, an exchange that does not wait for a branch or loop can overtake those in it.
        assert report[name]["races"] == []
    # The loops of attempts and of rounds have exchanges. The steps within them have none.
    assert report["unboxed"]["loops"] == report["boxed"]["loops"] == 2


@pytest.mark.slow
def test_four_simulated_devices():
    check(run_workers([])[0], 4)


@pytest.mark.slow
def test_two_processes_on_loopback():
    # Gloo listens on whatever the host name resolves to, and JAX cannot tell it otherwise.
    try:
        local = ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback
    except OSError:
        local = False
    if not local:
        pytest.skip("the host name does not resolve to loopback, so Gloo would listen beyond it")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for report in run_workers(["0", port], ["1", port]):
        check(report, 2)
