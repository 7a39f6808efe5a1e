"""Solve with the columns split over devices, and print the figures as JSON.

Run as `python -m tests.sharded_worker` for four simulated devices, or with a process index and a
port for one of two processes on the loopback interface.
"""

import json
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import projlp_accel as pa
from benchmarks.families import quantile, tail_bound

from .exchanges import survey

N = 400_000


def entropy(x):
    return x @ jax.numpy.log(x)


def main():
    jax.config.update("jax_enable_x64", True)
    if distributed := len(sys.argv) > 1:
        address = f"127.0.0.1:{sys.argv[2]}"
        jax.distributed.initialize(
            address, 2, int(sys.argv[1]), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    else:
        jax.config.update("jax_num_cpu_devices", 4)
    unboxed, boxed, report = tail_bound(N, 6), quantile(N, 6), {}
    cases = {
        "unboxed": (unboxed, lambda c, A, b, upper: pa.solve(c, A, b), AxisType.Auto),
        "boxed": (
            boxed,
            lambda c, A, b, upper: pa.solve(c, A, b, 0, upper),
            AxisType.Auto if distributed else AxisType.Explicit,
        ),
        "entropy": (unboxed, lambda c, A, b, upper: pa.minimize(entropy, A, b), AxisType.Auto),
    }
    for name, (lp, solver, kind) in cases.items():
        mesh = jax.make_mesh((jax.device_count(),), ("columns",), axis_types=(kind,))

        def shard(array, *axes, mesh=mesh):
            return jax.make_array_from_callback(
                array.shape, NamedSharding(mesh, PartitionSpec(*axes)), lambda index: array[index]
            )

        def value(*data, solver=solver, name=name):
            found = solver(*data)
            # For the entropy this goes through x and the linear solve, and is the same function.
            return entropy(found.x) if name == "entropy" else found.fun, found

        data = shard(lp.c, "columns"), shard(lp.A, None, "columns"), shard(lp.b), shard(np.ones(N), "columns")
        with jax.set_mesh(mesh):
            program = jax.jit(jax.grad(value, 2, has_aux=True)).lower(*data).compile()
            gradient, found = program(*data)
        report[name] = {
            "status": int(found.status),
            "fun": float(found.fun),
            "gradient": np.asarray(gradient).tolist(),
            "shard": found.x.addressable_shards[0].data.size,
            **survey(program.as_text()),
        }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
