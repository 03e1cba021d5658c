"""Eager calls on an accelerator. Where there is none, the CPU stands in for it."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import plain_calls
import pytest
from checks import assert_allclose, assert_array_equal, calls_of
from plain_calls import JOBS, NS, PS, assert_same
from scipy import stats
from ways import as_accelerator, ways_taken

import binomjax as bj
from binomjax._coverage.fast import _blocks, _product, _tiles
from binomjax._execution import Ledger, _dense, no_accelerator, running

Z = stats.norm.isf(0.025)


def wilson_high(x, n):
    x, n = np.asarray(x, float), np.asarray(n, float)
    return (x + Z * Z / 2 + Z * np.sqrt(x * (n - x) / n + Z * Z / 4)) / (n + Z * Z)


@pytest.fixture
def accelerator():
    """With the thresholds as they are."""
    with as_accelerator():
        yield


@pytest.fixture
def fetched(monkeypatch):
    """The size of each array that is read back from a device, which takes even small work."""
    sizes, kind = [], type(jnp.zeros(1))
    value, as_array = kind._value, np.asarray

    def watched(array, *args, **kwargs):
        if isinstance(array, kind):
            sizes.append(array.size)
        return as_array(array, *args, **kwargs)

    monkeypatch.setattr(kind, "_value", property(lambda a: sizes.append(a.size) or value.fget(a)))
    monkeypatch.setattr(np, "asarray", watched)
    with as_accelerator(host_array=100, host_work=1000, ledger=Ledger(1000), most_chunk=1024):
        yield sizes


@pytest.mark.oldest
def test_data_stay_on_the_device_and_checks_share_one_wait(fetched, monkeypatch):
    waits, device_get = [], jax.device_get
    monkeypatch.setattr(jax, "device_get", lambda v: waits.append(v) or device_get(v))
    x, n = np.arange(2500) % 40, np.arange(2500) + 40
    high = bj.interval(jnp.asarray(x), jnp.asarray(n)).high
    assert len(waits) == 1
    assert set(fetched) == {1}
    assert_allclose(high, wilson_high(x, n), rtol=1e-14)
    with pytest.raises(ValueError, match=r"x\[39\] = 39: x must not exceed n = 38"):
        bj.interval(jnp.asarray(x), 38)


@pytest.mark.oldest
@pytest.mark.slow
def test_a_large_matrix_from_numpy_is_assembled_on_the_device(fetched):
    ns, ps = np.arange(1, 61), np.linspace(0, 1, 50)
    matrix = bj.coverage_matrix(ns, ps)
    assert not fetched
    for n in (1, 21, 60):
        high = wilson_high(np.arange(n + 1), n)
        high[-1] = 1
        assert_allclose(
            matrix[n - 1], oracle.coverage(1 - high[::-1], high, ps), rtol=0, atol=1e-14
        )


@pytest.mark.slow
@pytest.mark.oldest
def test_a_matrix_is_scanned_in_tiles_of_one_shape(fetched, monkeypatch):
    shapes, real = [], _blocks._later_steps
    monkeypatch.setattr(
        _blocks, "_later_steps", lambda *args: shapes.append(args[1]) or real(*args)
    )
    for rows, columns in ((130, 300), (65, 513)):
        ns, ps = np.arange(1, rows + 1), np.linspace(0, 1, columns)
        fetched.clear()
        with running(most_chunk=2**14):
            matrix = bj.coverage_matrix(ns, ps)
        assert not fetched
        for n, row in zip(ns, np.array(matrix), strict=True):
            high = np.r_[wilson_high(np.arange(n), n), 1]
            assert_allclose(row, oracle.coverage(1 - high[::-1], high, ps), rtol=0, atol=1e-13)
    assert shapes == [(64, 256)]


@pytest.mark.parametrize("sizes_too", [False, True])
@pytest.mark.slow
@pytest.mark.oldest
def test_two_rates_on_a_device_share_one_wait(fetched, monkeypatch, sizes_too):
    waits, device_get = [], jax.device_get
    monkeypatch.setattr(jax, "device_get", lambda v: waits.append(v) or device_get(v))
    p1, how = np.linspace(0, 1, 200), {"method": "wald"}
    n1, on_device = jnp.full(200, 4) if sizes_too else 4, jnp.asarray(p1)
    power = bj.two_sample.power(n1, 3, on_device, 0.3, null=0.01, **how)
    assert (len(waits), set(fetched)) == (1, {1})
    with pytest.raises(ValueError, match=r"p1\[100\] = 1.005"):
        bj.two_sample.coverage(n1, 3, 2 * on_device, 0.3, **how)

    r1, r2 = np.arange(5)[:, None] / 4, np.arange(4) / 3
    rejects = np.abs(r1 - r2 - 0.01) > Z * np.sqrt(r1 * (1 - r1) / 4 + r2 * (1 - r2) / 3)
    want = (
        stats.binom.pmf(np.arange(5), 4, p1[:, None]) @ rejects @ stats.binom.pmf(range(4), 3, 0.3)
    )
    assert_allclose(power, want, rtol=1e-12)


@pytest.fixture
def no_cpu_backend(monkeypatch):
    local_devices = jax.local_devices

    def without_cpu(backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return local_devices()

    monkeypatch.setattr(jax, "local_devices", without_cpu)


@pytest.mark.oldest
def test_with_neither_float64_nor_a_cpu_backend_numpy_works(fetched, float32, no_cpu_backend):
    with as_accelerator("tpu"):
        with ways_taken() as taken:
            highs = [bj.interval(3, n).high for n in range(10, 30)]
            x = np.arange(150_000)
            large = bj.interval(x, x + 10**9).high
        # The run 1..3 of 4 is its own mirror image.
        assert_allclose(bj.coverage_peak(1, 3, 4, solver="autodiff"), 0.5, rtol=1e-6)
    assert taken == {"numpy"}
    assert_allclose(np.array(highs), wilson_high(3, np.arange(10, 30)), rtol=2.0**-24)
    assert_allclose(large, wilson_high(x, x + 10**9), rtol=2.0**-24)


@pytest.mark.oldest
def test_with_no_cpu_backend_a_gpu_computes_the_constants(fetched, float32, no_cpu_backend):
    x = np.arange(2500)
    with ways_taken() as taken:
        high = jax.jit(lambda: bj.interval(x, x + 10**9).high)()
    assert taken == {"dense"}
    assert_allclose(high, wilson_high(x, x + 10**9), rtol=2.0**-24)


@pytest.mark.parametrize("put", [np.asarray, jnp.asarray])
@pytest.mark.oldest
def test_a_device_without_float64_leaves_a_plain_call_to_the_host(fetched, float32, put):
    x = np.arange(2500, dtype=np.int32)
    with as_accelerator("tpu"), ways_taken() as taken:
        high = bj.interval(put(x), put(x + 40)).high
    assert taken == {"compiled"}
    assert_allclose(high, wilson_high(x, x + 40), rtol=2.0**-24)


@pytest.mark.parametrize("put", [np.asarray, jnp.asarray])
@pytest.mark.oldest
def test_counts_that_float32_cannot_hold_are_still_answered(fetched, float32, put):
    x = np.arange(2500, dtype=np.int32)
    high = bj.interval(put(x), put(x + 10**9)).high
    assert high.dtype == np.float32
    assert_allclose(high, wilson_high(x, x + 10**9), rtol=2.0**-24)


@pytest.mark.oldest
def test_a_table_of_a_new_size_reuses_the_kernels(fetched, compiled_since):
    for _ in range(3):  # by when the small kernels have been compiled too
        bj.confidence_coefficient(range(1, 81))
    count = compiled_since()
    got = bj.confidence_coefficient(range(1, 83)).value
    assert count() == 0
    high = wilson_high(np.arange(83), 82)
    high[-1] = 1
    assert_allclose(got[-1], oracle.coefficient(1 - high[::-1], high), rtol=1e-12)


@pytest.mark.oldest
def test_a_sweep_keeps_its_chunks_within_its_memory(fetched, monkeypatch):
    widths, real = [], _dense.chunk_width
    monkeypatch.setattr(
        _dense, "chunk_width", lambda size, cost: widths.append(real(2**22, 2)) or real(size, cost)
    )
    with running(most_chunk=2**22):
        bj.sweep(n=3000, methods="wilson", variables="mean_length", memory="50MB")
    # The bytes of a Blaker interval in float64, as XLA reported them when compiling for a GPU.
    assert 0 < 977 * max(widths) < 50e6


def same_answer_case(name):
    return pytest.param(name, marks=pytest.mark.oldest if name == "matrix" else pytest.mark.slow)


@pytest.mark.parametrize("name", list(map(same_answer_case, JOBS)))
def test_a_plain_call_gives_the_cpus_answer(name, accelerator, float32):
    with no_accelerator():
        want = JOBS[name](NS, PS)
    with ways_taken() as taken:
        got = JOBS[name](NS, PS)
    assert "dense" in taken
    assert_same(got, want)
    if name == "matrix":
        plain_calls.assert_is_the_plain_sum(got, PS)


@pytest.mark.oldest
def test_numbers_below_float32s_normal_range_keep_their_value(fetched, float32):
    p = np.float32([0, 1e-45, 3e-42, 1e-38, 2e-38, 0.25] * 50)
    with ways_taken() as taken:
        at_least_one = bj.special.binom_sf(0, 3, jax.device_put(p))
    assert taken == {"dense"}
    assert_same(at_least_one, -np.expm1(3 * np.log1p(-np.float64(p))))
    with pytest.raises(ValueError, match="p must lie between 0 and 1"):
        bj.special.binom_sf(0, 3, jax.device_put(np.where(p < 1e-40, -p, p)))


@pytest.mark.oldest
@pytest.mark.slow
def test_results_have_the_callers_types(fetched, float32):
    outcomes = jnp.arange(600).reshape(200, 3) % 5 == 0
    x, n = bj.counts(outcomes, axis=0)
    assert (x.dtype, n.dtype) == (np.int32, np.int32)
    assert_array_equal([x, n], [[40] * 3, [200] * 3])

    def band(x, n, alpha):
        assert x.dtype == np.float32
        return x / n - 0.25, x / n + 0.25

    high = bj.interval(jnp.arange(257), 256, method=band).high
    assert high.dtype == np.float32
    assert_array_equal(high, np.arange(257) / 256 + 0.25)


@pytest.mark.parametrize("method", ["wilson", "blaker"])
def test_a_small_grid_keeps_the_hosts_fast_routes(method, accelerator, monkeypatch):
    scans = calls_of(_tiles, "_scanned", monkeypatch)
    products = calls_of(_product, "means", monkeypatch)
    ns, ps = np.arange(1, 61), np.linspace(0, 1, 600)
    with ways_taken() as taken:
        matrix = bj.coverage_matrix(ns, ps, method=method)
        lengths = bj.expected_length(ns[:, None], ps, method=method)
    assert scans and products and "dense" not in taken
    limits = np.array(bj.interval(np.arange(42), 41, method=method))
    assert_allclose(matrix[40], oracle.coverage(*limits, ps), rtol=1e-11)
    assert_allclose(lengths[40], oracle.expected_length(*limits, ps), rtol=1e-11)


@pytest.mark.oldest
def test_a_long_loop_of_scalar_calls_gets_its_compiled_kernel(accelerator, ledger, float32):
    ns = range(10, 800)
    highs = [bj.interval(3, n).high for n in ns[:-1]]
    with ways_taken() as taken:
        highs.append(bj.interval(3, ns[-1]).high)
    assert taken == {"compiled"}
    ((kernel, *_),) = ledger.chosen
    assert callable(kernel) and not isinstance(kernel, tuple)  # and so no `Program` for chunks
    assert {(high.device, str(high.dtype)) for high in highs} == {(jax.devices()[0], "float32")}
    assert_allclose(np.array(highs), wilson_high(3, ns), rtol=2.0**-24)


def test_a_table_under_jit_is_the_hosts(fetched, float32):
    """So the program, and what it takes p to be on, are the same as with a CPU alone."""
    low, high = np.array(bj.interval(np.arange(701), 700))
    with running(host_work=0):
        got = jax.jit(partial(bj.coverage, 700))(low[1:])
    want = oracle.coverage(np.float64(low), np.float64(high), np.float64(low[1:]))
    assert_allclose(got, want, rtol=0, atol=1e-5)


def test_numpy_results_need_no_transfer(accelerator):
    x = np.arange(300_000)
    with jax.transfer_guard("disallow"), ways_taken() as taken:
        _, high = bj.compat.proportion_confint(x, 300_000, method="wilson")
        _, fetched_high = bj.compat.proportion_confint(jax.device_put(x), 300_000, method="wilson")
    assert "dense" not in taken
    assert_allclose([high, fetched_high], [wilson_high(x, 300_000)] * 2, rtol=1e-14)


NO_BACKEND = """
import numpy as np
from jax._src import xla_bridge
import binomjax as bj
from binomjax._cli._main import main

random = np.random.default_rng(0).random
results = {model: random(400) < 0.6 for model in range(200)}
for how in ({}, {"clusters": np.arange(400) // 4}, {"scores": True}):
    for _ in range(3):
        board = bj.report.leaderboard(results, method="cp", **how)
        pairs = bj.report.differences(results, **how)
assert board.low.notna().all() and pairs.low.notna().all()
bj.plot.forest(board[:5])
bj.plot.coverage_curve(20)
bj.report.intervals([3, 4], 9)
bj.compat.proportion_confint(3, 20)
bj.compat.binomtest(3, 20).proportion_ci()
main(["compare", "20"])
assert not xla_bridge.backends_are_initialized()
"""


@pytest.mark.slow
def test_reports_start_no_backend():
    """That would take 75% of a GPU's memory. A backend starts once, so this needs a process."""
    subprocess.run([sys.executable, "-c", NO_BACKEND], check=True, capture_output=True)
