"""Calibration and sample sizes, against brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import binomjax as bj


def table(n, **how):
    return np.array(bj.interval(np.arange(n + 1), n, **how))


@pytest.mark.parametrize(
    ("method", "p_range"), [("agresti_coull", (0, 1)), ("wilson", (0, 1)), ("wald", (0.3, 0.7))]
)
def test_calibrated_level_is_safe_and_least(method, p_range):
    ns = [12, 20]
    for n, level in zip(
        ns, np.array(bj.calibrate(ns, method=method, p_range=p_range)), strict=True
    ):

        def coefficient(level, n=n):
            return oracle.coefficient(*table(n, method=method, confidence_level=level), *p_range)

        assert coefficient(level) >= 0.95
        assert all(coefficient(lower) < 0.95 for lower in np.linspace(0.5, level - 1e-10, 40))


def test_mean_coverage_is_met_exactly():
    x, prior = np.arange(21), (2, 5)
    level = bj.calibrate(20, target=0.9, criterion="mean", prior=prior)
    below = stats.beta.cdf(table(20, confidence_level=level), x + 2, 25 - x)
    assert 0 <= stats.betabinom.pmf(x, 20, *prior) @ (below[1] - below[0]) - 0.9 < 1e-11


def test_float32_level_is_safe_in_float64():
    with jax.enable_x64(False):
        level = float(bj.calibrate(20, method="agresti_coull"))
    for shift, safe in ((0, True), (-1e-4, False)):
        limits = table(20, method="agresti_coull", confidence_level=level + shift)
        assert (oracle.coefficient(*limits) >= 0.95) == safe


@pytest.mark.parametrize(
    ("method", "p_range", "most"), [("probit", (0, 1), 0.99), ("logit", (0.1, 0.9), 0.963)]
)
def test_calibration_of_limits_that_are_not_monotone(method, p_range, most):
    level = float(bj.calibrate(100, method=method, p_range=p_range))
    at, below = (table(100, method=method, confidence_level=v) for v in (level, level - 1e-8))
    assert level <= most
    assert oracle.coefficient(*below, *p_range) < 0.95 <= oracle.coefficient(*at, *p_range)
    assert oracle.coverage(*at, np.linspace(*p_range, 5001)).min() >= 0.95


def test_calibration_finds_a_narrow_window_of_levels():
    def peaked(x, n, alpha):
        half = 0.2501 - 0.05 * jnp.log(alpha / 0.003) ** 2
        return x / n - half, x / n + half

    # Only a half-width of 5/20 or more reaches the target.
    assert oracle.coefficient(*np.arange(21) / 20 + [[-0.2499], [0.2499]]) < 0.96
    level = bj.calibrate(20, method=peaked, target=0.96)
    assert_allclose(1 - level, 0.003 * np.exp(np.sqrt(0.0001 / 0.05)), rtol=1e-9)


def test_calibration_is_mirrored_and_matches_labels():
    n, target = pd.Series({"a": 10, "b": 30}), pd.Series({"b": 0.8, "a": 0.9})
    less = bj.calibrate(n, target=target, p_range=(0.001, 0.3), alternative="less")
    greater = bj.calibrate([10, 30], target=[0.9, 0.8], p_range=(0.7, 0.999), alternative="greater")
    assert_allclose(less, greater, rtol=1e-12)


@pytest.mark.slow
def test_float32_level_is_tight_and_safe_under_jit():
    ns, how = np.array([5, 20, 100]), {"method": "agresti_coull"}
    with jax.enable_x64(False):
        level = bj.calibrate(ns, **how)
        reached = jax.jit(lambda v: bj.confidence_coefficient(ns, confidence_level=v, **how))(level)
    assert (np.asarray(reached.value, float) >= 0.95).all()
    for n, own in zip(ns, np.asarray(level, float), strict=True):
        at, before = (table(n, confidence_level=v, **how) for v in (own, own - 2.0**-24))
        assert oracle.coefficient(*at) >= 0.95
        assert oracle.coefficient(*before) < 0.95 + 3 * 2.0**-24


def test_calibration_out_of_reach():
    with pytest.raises(ValueError, match=r"target = 0\.95 cannot be reached.*p_range"):
        bj.calibrate(20, method="wald")
    with pytest.raises(ValueError, match="gives NaN limits"):
        bj.calibrate(20, method=lambda x, n, alpha: (x * jnp.nan, x / n))
    with pytest.raises(ValueError, match="prior applies only"):
        bj.calibrate(20, prior=(2, 2))
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda target: bj.calibrate(20, target=target))(0.9)


@pytest.mark.slow
def test_calibration_under_jit():
    got = jax.jit(lambda target: bj.calibrate(20, target=target))(np.array([0.95, 0.9999]))
    assert_allclose(got, [bj.calibrate(20), np.nan], rtol=1e-12)


def bumpy(x, n, alpha):
    """Narrower when 7 divides n, and widest near p = 0.2."""
    half = jnp.where(n % 7 == 0, 0.4, 0.5) * (1 + jnp.exp(-50 * (x / n - 0.2) ** 2)) / jnp.sqrt(n)
    return x / n - half, x / n + half


@pytest.mark.parametrize("method", ["wilson", "sterne", bumpy])
@pytest.mark.parametrize("p", [None, 0.5, 0.03])
@pytest.mark.slow
def test_sample_size_is_the_first_n_that_fits(method, p):
    ps = np.linspace(0, 1, 2001) if p is None else p
    lengths = [oracle.expected_length(*table(n, method=method), ps).max() for n in range(1, 71)]
    widths = np.array([0.6, 0.41, 0.33, 0.27])
    want = [1 + np.flatnonzero(np.array(lengths) <= width)[0] for width in widths]
    assert_array_equal(bj.sample_size(widths, p=p, method=method), want)


@pytest.mark.parametrize(("method", "width"), [("wilson", 0.04), (bumpy, 0.02)])
def test_sample_size_beyond_the_exhaustive_scan(method, width):
    n = int(bj.sample_size(width, p=0.5, method=method))
    ns = np.r_[n - 196 : n - 8 : 7, n - 8 : n + 1]
    lengths = np.array([oracle.expected_length(*table(m, method=method), 0.5)[0] for m in ns])
    assert n > 1000
    assert_array_equal(lengths <= width, ns == n)


def test_sample_size_edges():
    assert_array_equal(np.isnan(bj.sample_size([0.5, np.nan])), [False, True])
    with pytest.raises(ValueError, match="not that short at any n up to 50"):
        bj.sample_size(0.01, max_n=50)
    with pytest.raises(ValueError, match="width = 0"):
        bj.sample_size(0)
    with pytest.raises(ValueError, match="not that short"):
        bj.sample_size(1e-5)


def test_sample_size_under_jit():
    got = jax.jit(lambda width: bj.sample_size(width, max_n=40))(np.array([0.35, 0.01]))
    assert_array_equal(got, [bj.sample_size(0.35), np.nan])
