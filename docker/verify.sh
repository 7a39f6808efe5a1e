#!/bin/sh
# What both images run: every device, the tests, and the benchmark.
set -eu
projlp-accel check
pytest -n 2
python -m benchmarks.speed 1e6x20
