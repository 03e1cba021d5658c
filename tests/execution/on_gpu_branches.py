"""Whole public calls as dense JAX, at sizes where a CPU and a GPU take different branches.

test_like_a_gpu.py runs this with the plugin that takes the GPU's.
"""

from functools import partial

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose
from scipy import stats
from ways import table

import binomjax as bj

RNG = np.random.default_rng(0)
SIZE = 140_000
NS, PS = np.arange(1, 376), np.float32(RNG.random(376)).astype(float)
precisions = pytest.mark.parametrize(("x64", "error"), [(True, 1e-12), (False, 1e-4)])


@precisions
def test_the_continued_fraction_and_the_expansion(x64, error):
    a, b, x = np.float32([*10 ** RNG.uniform(-0.3, 2.5, (2, SIZE)), RNG.random(SIZE)])
    want = np.array([oracle.beta_tails(*map(float, row))[0] for row in np.c_[a, b, x][:80]], float)
    with jax.enable_x64(x64):
        got = jax.jit(bj.special.betainc)(a, b, x)
    assert_allclose(got[:80], want, rtol=error, atol=1e-300 if x64 else 1e-30)


@precisions
def test_intervals(x64, error):
    n = np.round(10 ** RNG.uniform(0.4, 4, SIZE))
    x = RNG.integers(1, n)
    with jax.enable_x64(x64):
        low, high = jax.jit(partial(bj.interval, method="clopper_pearson"))(x, n)
    x, n = x[:3000], n[:3000]
    assert_allclose(low[:3000], stats.beta.ppf(0.025, x, n - x + 1), rtol=10 * error)
    assert_allclose(high[:3000], stats.beta.isf(0.025, x + 1, n - x), rtol=10 * error)


@pytest.mark.parametrize(
    ("method", "x64"), [("wilson", True), ("wilson", False), ("clopper_pearson", False)]
)
def test_a_matrix_as_short_scans(method, x64):
    """Some n are out of order, and some p are limits."""
    ns = np.r_[NS[:300], RNG.permutation(NS[300:])]
    low, high = table(40, method=method).astype(np.float64 if x64 else np.float32)
    ps = np.r_[PS, low, high]
    with jax.enable_x64(x64):
        got = np.array(jax.jit(partial(bj.coverage_matrix, method=method))(ns, ps))
    for row in (0, 1, 32, 33, 39, 299, 350):
        limits = np.float64([low, high]) if ns[row] == 40 else table(ns[row], method=method)
        assert_allclose(got[row], oracle.coverage(*limits, ps), rtol=0, atol=1e-13 if x64 else 1e-5)


def test_the_analyses_of_a_table_at_a_traced_level():
    def analyses(level):
        how = {"confidence_level": level}
        least = bj.confidence_coefficient(40, **how).value
        return least, bj.expected_length(40, PS, **how), bj.noncoverage(40, PS, **how)

    (least, length, misses), limits = jax.jit(analyses)(0.9), table(40, confidence_level=0.9)
    assert_allclose(least, oracle.coefficient(*limits), rtol=1e-12)
    assert_allclose(length, oracle.expected_length(*limits, PS), rtol=1e-12)
    assert_allclose(misses, oracle.noncoverage(*limits, PS), rtol=1e-11)


@pytest.mark.parametrize(
    "method",
    ["wald", "wald_cc", "plus_four", "wilson", "arcsine", "probit", "cloglog", "cp", "jeffreys"],
)
def test_float32_limits_are_within_their_tolerance(method):
    """Half have few successes, where a limit is a difference that loses digits."""
    random = np.random.default_rng(1).random
    n = np.round(2 ** (24 * random(20_000)))
    x = np.floor(np.where(random(n.size) < 0.5, n, np.minimum(n, 20)) * random(n.size))
    limits = jax.jit(lambda x, n, alpha: bj.interval(x, n, method=method, alpha=alpha))
    for alpha in np.float32([0.2, 0.05, 0.01, 0.002, 0.001]):
        with jax.enable_x64(False):
            got = np.float64(limits(x, n, alpha))
        true = np.array(bj.interval(x, n, method=method, alpha=float(alpha)))
        kept = (n * true * (1 - true) > 1e-3) & (true < 0.5)
        reach = oracle.tolerance(method, n, true, 2.0**-23)
        assert kept.sum() > 10_000
        assert (np.abs(got - true) <= reach)[kept].all()
