"""Calibration, against brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose
from custom import KINDS, agresti_coull, random_table
from jax.scipy.special import ndtri
from scipy import stats
from ways import wide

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
    """`most` is a level at which the plain sum meets the target, so the least is no higher."""
    enough = table(100, method=method, confidence_level=most)
    assert oracle.coefficient(*enough, *p_range) >= 0.95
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


def in_steps(x, n, alpha):
    """Its limits jump with the level, and a lower one is an upper one except for rounding."""
    steps = jnp.ceil(-ndtri(alpha / 2) * jnp.sqrt(n))
    return x / n - steps / (2 * n), x / n + steps / (2 * n)


def limits_on_each_way(ns, levels, method):
    """For each n, the limits of an eager call, and those under `jit` with the level traced."""
    x, n = np.concatenate([np.arange(n + 1) for n in ns]), np.repeat(ns, ns + 1)

    def limits(levels):
        return bj.interval(x, n, method=method, confidence_level=levels.repeat(ns + 1))

    for found in (limits(np.asarray(levels)), jax.jit(limits)(levels)):
        yield from np.split(wide(found), np.cumsum(ns + 1)[:-1], axis=1)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    "method",
    [
        agresti_coull,
        in_steps,
        "agresti_coull",
        "wilson",
        "clopper_pearson",
        pytest.param("exact_score", marks=pytest.mark.thorough),
    ],
)
@pytest.mark.slow
def test_a_level_meets_its_target_on_any_way(method, x64):
    ns = np.arange(5, 61)
    with jax.enable_x64(x64):
        levels = bj.calibrate(ns, method=method)
        reached = [oracle.coefficient(*each) for each in limits_on_each_way(ns, levels, method)]
        reported = bj.confidence_coefficient(ns, method=method, confidence_level=levels).value
    assert np.min(reached) >= 0.95
    assert wide(reported).min() >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [pytest.param(agresti_coull, marks=pytest.mark.thorough), "agresti_coull"]
)
def test_so_does_a_level_that_is_found_under_jit_in_float32(method, float32):
    ns = np.arange(5, 31)
    levels = jax.jit(lambda target: bj.calibrate(ns, method=method, target=target))(0.95)
    reached = [oracle.coefficient(*each) for each in limits_on_each_way(ns, levels, method)]
    assert np.min(reached) >= 0.95
    assert_allclose(levels, bj.calibrate(ns, method=method), rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", [agresti_coull, "agresti_coull", "wilson", "blaker"])
@pytest.mark.slow
def test_the_room_for_float32_is_small(method):
    ns = [5, 20, 100]
    with jax.enable_x64(False):
        narrow = wide(bj.calibrate(ns, method=method))
    room = narrow - wide(bj.calibrate(ns, method=method))
    assert (room > 0).all() and (room < 2e-5).all()


@pytest.mark.parametrize("method", ["wilson", "exact_score"])
@pytest.mark.slow
def test_limits_near_one_may_be_rounded_to_float32(method, float32):
    """That rounding moves coverage by up to n × 3e-8."""
    ns = range(400, 403)
    for p_range in ((0.99, 1), (0, 1 - 1e-9)):
        levels = bj.calibrate(ns, method=method, p_range=p_range)
        for n, level in zip(ns, levels, strict=True):
            limits = wide(table(n, method=method, confidence_level=level))
            assert 0.95 <= oracle.coefficient(*limits, *p_range) < 0.9501


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("method", ["sterne", "exact_score", "wilson"])
def test_a_range_whose_end_a_limit_must_pass(method, x64):
    """At n = 1, coverage is 0.95 until the lower limit of x = 1 has come down to 0.05."""
    with jax.enable_x64(x64):
        for n, target, p_range in ((1, 0.99, (0.05, 0.95)), (5, 0.8, (0.2, 0.7))):
            level = bj.calibrate(n, method=method, target=target, p_range=p_range)
            limits = wide(table(n, method=method, confidence_level=level))
            assert oracle.coefficient(*limits, *p_range) >= target


def test_a_search_survives_limits_that_round_differently_in_later_rounds():
    rounds = itertools.count()

    def drifting(x, n, alpha):
        half = 0.3 - alpha - 2e-15 * next(rounds)
        return x / n - half, x / n + half

    # As for `peaked` above, the half-width must reach 5/20, which it does at α = 0.05.
    assert_allclose(bj.calibrate(20, method=drifting, target=0.96), 0.95, rtol=1e-12)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_level_for_a_random_table_that_widens(kind, x64):
    low, high = random_table(kind, 14, seed=3)

    def widening(x, n, alpha):
        margin, index = -0.1 * jnp.log(alpha), x.astype(int)
        return jnp.asarray(low)[index] - margin, jnp.asarray(high)[index] + margin

    with jax.enable_x64(x64):
        ns, target = np.array([14]), 0.8
        level = bj.calibrate(ns, method=widening, target=target)
        for limits in limits_on_each_way(ns, level, widening):
            assert oracle.extremes(*limits)[0] >= target
        lower = wide(table(14, method=widening, confidence_level=max(level[0] - 1e-4, 1e-9)))
    assert oracle.extremes(*lower)[0] < target or level[0] < 1e-4


def test_mean_coverage_is_met_on_any_way(float32):
    ns, prior = np.array([20, 400]), (300, 1)
    levels = bj.calibrate(ns, criterion="mean", prior=prior)
    for limits in limits_on_each_way(ns, levels, "wilson"):
        n = limits.shape[1] - 1
        x = np.arange(n + 1)
        below = stats.beta.cdf(limits, x + prior[0], n - x + prior[1])
        assert 0 <= stats.betabinom.pmf(x, n, *prior) @ (below[1] - below[0]) - 0.95 < 1e-4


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
    assert_allclose(got, [bj.calibrate(20), np.nan], rtol=1e-12, equal_nan=True)
