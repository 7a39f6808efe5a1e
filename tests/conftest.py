import os
from importlib.metadata import version

# The test processes already fill the cores, and small products gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# The JAX tests spend nearly all their time compiling. Later versions of XLA refuse the second flag.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""),
)

import jax
import pytest

from benchmarks.datasets import DATA

from .libraries import NAMES, library

jax.config.update("jax_enable_x64", True)


@pytest.fixture(params=NAMES)
def lib(request):
    """Every array library. CuPy runs wherever there is a GPU."""
    return library(request.param)


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the outside data is absent; set PROJLP_DATA to its folder")
    return DATA
