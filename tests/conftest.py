"""Tests run in float64. Those that take `way` run on every way, in both precisions."""

import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Most of the run is compilation, so workers and child processes share one cache for the run.
_CACHE = None
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="binomjax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")
os.environ.setdefault("MPLBACKEND", "Agg")

import jax  # noqa: E402
import ways  # noqa: E402

jax.config.update("jax_enable_x64", True)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    if _CACHE is not None:
        _CACHE.cleanup()


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture(params=ways.WAYS, ids=str)
def way(request):
    with ways.forced(request.param):
        yield request.param
