"""Small calls compile nothing. Large ones, and long loops, compile a few times."""

import jax
import numpy as np
import pytest
from checks import assert_allclose
from scipy import stats

import binomjax as bj
from binomjax._execution import _versions

pytestmark = pytest.mark.oldest

PS = np.linspace(0, 1, 50)


@pytest.fixture
def compilations(ledger, compiled_since):
    """As in a new process: an entry for each kernel that is built, fetched or chosen for that."""
    seen = compiled_since()
    return lambda: max(seen(), len(ledger.chosen))


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("method", [*bj.METHODS, bj.bayes(2, 3), bj.bayes(2, 3, hpd=True)])
def test_no_small_analysis_compiles(compilations, method, x64):
    how = {"method": method}
    with jax.enable_x64(x64):
        results = [
            bj.interval(19, 20, **how),
            bj.interval(jax.device_put(np.arange(4, dtype="i4")), [5, 6, 7, 8], **how),
            bj.coverage_matrix(range(1, 13), PS, **how),
            bj.confidence_coefficient(12, confidence_level=0.999, **how),
            bj.max_coverage(12, **how),
            bj.coverage_pieces(12, **how),
            bj.mean_coverage(12, **how),
            bj.mean_length(12, **how),
            bj.expected_length(12, PS, **how),
            bj.smooth_coverage(12, PS, temperature=0.01, **how),
            bj.noncoverage(12, PS, **how),
            bj.max_noncoverage(12, **how),
            bj.power(12, PS, null=0.3, **how),
            bj.assurance(12, PS, width=0.5, **how),
            bj.sequential_coverage([4, 8, 12], PS, **how),
        ]
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(results))
    assert compilations() == 0


def test_nor_does_anything_else_that_is_small(compilations, float32):
    for method in ("wilson", "blaker", "direct"):
        bj.pvalue(3, 20, PS, method=method)
        bj.calibrate(20, method=method, criterion="mean", target=0.9)
        bj.sample_size(0.3, method=method)
    for name in bj.special.__all__:
        getattr(bj.special, name)(3, 20, PS)
    bj.coverage_peak(1, 3, 5)
    bj.optimize_interval(25)
    bj.compat.proportion_confint(3, 20, method="binom_test")
    assert bj.compat.binomtest(3, 20).pvalue < 0.01
    bj.plot.coverage_curve(20, method="blaker").figure.clear()
    bj.sweep(n=range(5, 21), p=PS)
    assert compilations() == 0


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.cpu
def test_a_long_loop_moves_to_a_compiled_kernel_at_a_fixed_call(compilations, dtype):
    z, ns = stats.norm.isf(0.025), np.arange(10, 1010)
    with jax.enable_x64(dtype == "float64"):
        lows = [bj.interval(3, int(n)).low for n in ns[:600]]
        assert compilations() == 0
        lows += [bj.interval(3, int(n)).low for n in ns[600:]]
        assert compilations() == 1
    assert {str(low.dtype) for low in lows} == {dtype}
    want = (3 + z * z / 2 - z * np.sqrt(3 * (ns - 3) / ns + z * z / 4)) / (ns + z * z)
    assert_allclose(np.array(lows, float), want, rtol=1e-14 if dtype == "float64" else 2.0**-24)


@pytest.mark.cpu
def test_a_large_job_compiles_nothing_for_a_new_size_level_or_precision(compilations):
    def job(size, **how):
        bj.interval(np.arange(size), size, **how)
        bj.coverage_matrix(np.arange(1, size // 600), np.linspace(0, 1, 700), **how)

    for _ in range(3):
        job(300_000)
    before = compilations()
    assert 0 < before <= 6
    with jax.enable_x64(False):
        job(345_678, confidence_level=0.8765)
    assert compilations() == before


def test_a_users_function_compiles_nothing_for_new_n(compilations):
    def method(x, n, alpha):
        return x / n - alpha, x / n + alpha

    def loop(ns):
        for n in ns:
            bj.confidence_coefficient(n, method=method)
            bj.expected_length(n, PS, method=method)

    loop([3])
    before = compilations()
    loop(range(4, 40))
    assert compilations() == before


def test_kernels_compile_without_an_option_that_xla_has_dropped(monkeypatch):
    monkeypatch.setitem(_versions.CPU_OPTIONS, "xla_cpu_no_such_option", True)
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_option"):
        jax.jit(lambda v: v + 1, compiler_options=_versions.CPU_OPTIONS)(1.0)
    power = _versions.jit_for_the_cpu(lambda exponent, v: v**exponent)
    assert (power(2, 3.0), power(3, 2.0)) == (9, 8)
