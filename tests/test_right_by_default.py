"""Calls that once gave a wrong number under default settings, each with others of its kind."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal, calls_of
from scipy import stats
from ways import wide

import binomjax as bj
from binomjax._intervals._method import Method

pytestmark = pytest.mark.usefixtures("float32")


def too_low(x, n, alpha):
    return x / n - 0.3, x / n - 0.01


def too_high(x, n, alpha):
    return x / n + 0.01, x / n + 0.3


@pytest.mark.parametrize(("method", "end", "p"), [(too_low, 0.0, 0.05), (too_high, 1.0, 0.95)])
@pytest.mark.parametrize("how", ["eager", pytest.param("traced", marks=pytest.mark.slow)])
def test_an_interval_beyond_an_end_does_not_hold_it(method, end, p, how):
    def results(n, end, p):
        tails = bj.noncoverage(n, end, method=method)
        covered = bj.coverage(n, end, method=method)
        return covered, tails[end_index], bj.power(n, p, null=end, method=method)

    end_index = 1 - int(end)  # at 0 the interval is too low
    # Only 1, 2 or 3 rare outcomes hold that end. The limit for 3 is on it.
    want = [0, 1, 1 - stats.binom.pmf([1, 2, 3], 10, 0.05).sum()]
    if how == "eager":
        assert_allclose(results(10, end, p), want, atol=1e-7)
        assert bj.sequential_coverage([5, 10], end, method=method) == 0
        matrix = bj.coverage_matrix(range(1, 201), np.linspace(0, 1, 201), method=method)
        assert_array_equal(matrix[:, -int(end)], 0)
    else:
        assert_allclose(jax.jit(results)(10, end, p), want, atol=1e-5)
        assert_allclose(jax.jit(lambda *ps: results(10, *ps))(end, p), want, atol=1e-5)


@pytest.mark.parametrize("container", [list, jnp.array])
def test_a_p_typed_as_a_limit_was_is_on_it(container):
    """In float32, 0.3 is a little greater and 0.7 a little less."""
    how = {"method": bj.from_limits(container([0, 0.3, 0.5]), container([0.7, 0.9, 1]))}
    assert_allclose(bj.coverage(2, [0.3, 0.7], **how), [0.91, 1], rtol=1e-7)
    assert_allclose(bj.coverage_matrix([2], np.float32([0.3, 0.7]), **how), [[0.91, 1]], 1e-7)
    assert_allclose(bj.coverage(2, [0.3 - 1e-9, 0.7 + 1e-9], **how), [0.49, 0.91], rtol=1e-7)
    assert_allclose(bj.power(2, 0.5, null=0.3, **how), 0.25)
    assert_allclose(bj.sequential_coverage([2], 0.3, **how), 0.91, rtol=1e-7)
    assert bj.accepted_counts(2, 0.3, **how) == (0, 1)
    least = bj.confidence_coefficient(2, p_range=(0.3, 0.7), **how)
    assert_allclose(least.value, 0.75, rtol=1e-7)  # just below ½, where x = 2 is lacking


def test_a_limit_that_was_a_fraction_is_met_by_that_fraction():
    table = bj.from_limits([0, 1 / 3, 2 / 3], [1 / 3, 2 / 3, 1])
    assert_allclose(bj.coverage(2, 1 / 3, method=table), 8 / 9, rtol=1e-7)


def test_optimized_intervals_refuse_another_level():
    best = bj.optimize_interval(8, confidence_level=0.9)
    for method in (best.method, pickle.loads(pickle.dumps(best.method))):
        for how in ({}, {"confidence_level": np.float32(0.9)}, {"alpha": 0.1}):
            assert bj.interval(3, 8, method=method, **how) == (best.low[3], best.high[3])
        for call in (
            lambda m: bj.interval(3, 8, method=m, confidence_level=0.95),
            lambda m: bj.interval(3, 8, method=m, alpha=[0.1, 0.001]),
            lambda m: bj.power(8, 0.2, null=0.6, method=m, confidence_level=0.999),
            lambda m: m(3, 8, 0.05),
        ):
            with pytest.raises(ValueError, match=r"optimized for confidence_level = 0\.9\."):
                call(method)
    traced = jax.jit(lambda level: bj.interval(3, 8, method=best.method, confidence_level=level))
    assert_array_equal(traced(jnp.array([0.9, 0.99])).low, [best.low[3], np.nan], equal_nan=True)
    safe = bj.guaranteed(best.method)
    assert bj.confidence_coefficient(8, method=safe, confidence_level=0.99).value >= 0.99


@pytest.mark.slow
def test_a_traced_stable_size_looks_beyond_max_n():
    """The first size is 173, and the stable one 176, by `sizes_by_trying_every_n`."""

    def size(max_n):
        how = {"assurance": 0.9, "stable": True, "max_n": max_n}
        return jax.jit(lambda width: bj.sample_size(width, p=0.1, **how))(0.1)

    assert np.isnan(size(173)) and size(176) == 176
    # Wald's intervals are short at first only because most have no length.
    # At n = 200, 18% of samples have a success, and then the length is at least 0.0148.
    how = {"p": 0.001, "assurance": 0.9, "method": "wald", "stable": True, "max_n": 5}
    assert np.isnan(jax.jit(lambda width: bj.sample_size(width, **how))(0.01))


@pytest.mark.parametrize("scale", [1, 1e38 / np.e**2, 1e-30, 5e-39, 1e-41])
@pytest.mark.parametrize("how", [{}, {"clusters": [0, 1, 2]}])
def test_weights_of_any_size_under_jit(scale, how):
    y, weights = np.float32([1, 0, 1]), np.float32(scale * np.exp([2, 1, 0]))
    w = wide(weights) / weights[0]
    want = w.sum() ** 2 / (w @ w) * np.array([w @ y / w.sum(), 1])  # Kish's n
    assert_allclose(jax.jit(lambda y, w: bj.counts(y, weights=w, **how))(y, weights), want, 1e-5)
    for beyond_float32 in (1e200, 1e-200):
        counts = jax.jit(lambda y, w=w * beyond_float32: bj.counts(y, weights=w, **how))
        assert_allclose(counts(y), want, rtol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bj.confidence_coefficient(10**7, method="logit", confidence_level=0.999),
        lambda: bj.max_noncoverage([9, 10**7], method="cloglog", confidence_level=[0.9, 0.999]),
        lambda: bj.calibrate(100_001, method="logit", target=0.999),
    ],
)
def test_a_long_row_that_falls_is_refused_before_any_table(call, monkeypatch):
    tables = calls_of(Method, "table", monkeypatch)
    with pytest.raises(bj.NotMonotoneError, match="at most 100,000"):
        call()
    assert not tables


def test_float_outcomes_under_jit_are_told_to_be_booleans():
    method = bj.guaranteed("wilson")
    step = jax.jit(lambda y: bj.interval(*bj.counts(y), method=method))
    with pytest.raises(TypeError, match="pass the outcomes as booleans"):
        step(jnp.array([1.0, 0, 1]))
    assert step(jnp.array([True, False, True])) == bj.interval(2, 3, method=method)
