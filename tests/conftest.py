"""Tests run in float64. Those that take `way` run on every way, in both precisions."""

import gc
import os
import sys
import tempfile
import zlib
from operator import attrgetter

import pytest
from hypothesis import HealthCheck, settings

# Most of the run is compilation, so workers and child processes share one cache for the run.
_CACHE = None
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="binomjax-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")
os.environ.setdefault("MPLBACKEND", "Agg")
# Otherwise the first worker would take 75% of a GPU's memory, and the next would find too little.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax  # noqa: E402
import optional  # noqa: E402
import ways  # noqa: E402

import binomjax  # noqa: E402
from binomjax._execution import Ledger, running  # noqa: E402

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


# Between them, these have a closed form, a quantile and a two-tailed search.
_TYPICAL = ("wald", "wilson", "clopper_pearson", "jeffreys", "exact_score")


def _has(item, marker):
    return item.get_closest_marker(marker) is not None


def _is_slow(item, way, method):
    """By default NumPy takes every case, and compiled code the typical reference limits."""
    if _has(item, "crosses_ways"):  # which compiles on behalf of NumPy too
        return True
    return way.name != "numpy" and not (_has(item, "reference") and method in _TYPICAL)


def _is_thorough(item, way, method):
    """Of the other methods, CI compiles the limits on every way, and the rest in float32 alone.

    In float64 it compiles limits and special functions in chunks, which runs the same kernels as
    dense JAX does.
    """
    if _has(item, "reference"):
        return False
    if way == ways.DENSE and _has(item, "elementwise"):
        return True
    is_other = method in binomjax.METHODS and method not in _TYPICAL
    return is_other and not (way.name == "numpy" or way == ways.DENSE32)


def _group(item, way, method):
    """A group goes to one worker, so that only that one traces and compiles its kernels.

    Two workers take the dense and the other ways. More share each by method and by precision.
    """
    shares = max(int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)) // 2, 1)
    subject = method if isinstance(method, str) else item.path.name
    share = zlib.crc32(f"{subject} {way.dtype}".encode()) % shares
    return f"{'dense' if way.name == 'dense' else 'concrete'}-{share}"


def _turn(item):
    """The longest tests go early, so that no worker waits at the end for another to finish one."""
    if _has(item, "crosses_ways"):  # these need the others' kernels
        return 2
    return 0 if _has(item, "long") else 1


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that takes a way gets its tier from that, from its method and from its markers."""
    for item in items:
        params = item.callspec.params if hasattr(item, "callspec") else {}
        way, method = params.get("way"), params.get("method")
        if way is None:
            continue
        item.add_marker(pytest.mark.xdist_group(_group(item, way, method)))
        item.add_marker(pytest.mark.way(name=way.name, dtype=way.dtype))
        if isinstance(method, str):
            item.add_marker(pytest.mark.method(name=method))
        if _is_slow(item, way, method):
            item.add_marker(pytest.mark.slow)
        if _is_thorough(item, way, method):
            item.add_marker(pytest.mark.thorough)
    items.sort(key=_turn)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test is skipped if the library needs an extra for it that is not installed."""
    error = call.excinfo and call.excinfo.value
    if isinstance(error, ModuleNotFoundError) and error.name in optional.NAMES:
        call.excinfo = pytest.ExceptionInfo.from_exception(optional.skipped(error.name))
    return (yield)


def pytest_runtest_teardown():
    # Beyond 20 open figures Matplotlib warns, which would fail whichever test drew the next.
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    gc.freeze()  # or the collector would walk JAX's growing caches again and again


def pytest_unconfigure():
    if _CACHE is not None:
        _CACHE.cleanup()


@pytest.fixture(autouse=True)
def _on_the_cpu_if_marked(request):
    if not _has(request.node, "cpu"):
        yield
        return
    with jax.default_device(jax.devices("cpu")[0]), running(platform_of=attrgetter("platform")):
        yield


@pytest.fixture
def ledger():
    """As in a new process: no kernel has done any work yet."""
    fresh = Ledger()
    with running(ledger=fresh):
        yield fresh


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


_COMPILED = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _COMPILED.append(event) if "backend_compile" in event else None
)


@pytest.fixture
def compiled_since():
    """Call it for a function that counts the kernels which have been built or fetched since."""

    def start():
        before = len(_COMPILED)
        return lambda: len(_COMPILED) - before

    return start


@pytest.fixture(params=ways.WAYS, ids=str)
def way(request):
    with ways.forced(request.param):
        yield request.param
