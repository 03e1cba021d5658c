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
if not hasattr(jax, "enable_x64"):  # JAX 0.7.2 has it under another name
    from jax.experimental import enable_x64

    jax.enable_x64 = enable_x64

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# By default, dense float64 takes the reference values. Its other cases are among the slow tests.
_REFERENCES = ("test_reference.py", "test_beta.py", "test_binomial.py", "test_wang.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Each worker takes whole ways, so that a kernel is traced and compiled by only one of them."""
    for item in items:
        way = item.callspec.params.get("way") if hasattr(item, "callspec") else None
        if way is not None:
            item.add_marker(pytest.mark.xdist_group("dense" if way.name == "dense" else "concrete"))
        if way == ways.DENSE and item.path.name not in _REFERENCES:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: "from_any_way" in item.name)  # these need the others' kernels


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
