"""Power, assurance and the sample sizes for them, against sums over every outcome of every n."""

import warnings
from functools import cache

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from custom import gapped, zigzag
from scipy import stats
from ways import COMPILED, DENSE32, only, table

import binomjax as bj

NS = np.arange(1, 201)
N, X = np.repeat(NS, NS + 1), np.concatenate([np.arange(n + 1) for n in NS])
GREATER = {"method": "clopper_pearson", "confidence_level": 0.975, "alternative": "greater"}


def uneven(x, n, alpha):
    """Much wider at n = 150, long after the trend has reached any target here."""
    half = jnp.where(n == 150, 3, 0.9) / jnp.sqrt(n)
    return x / n - half, x / n + half


@cache
def limits(method, alternative="two-sided"):
    return np.array(bj.interval(X, N, method=method, alternative=alternative))


def mean(values, p):
    return np.bincount(N, stats.binom.pmf(X, N, p) * values)[1:]


def first_and_stable(met, ns=NS):
    assert met[-30:].all()
    return ns[met][0], ns[~met].max(initial=0) + 1


@pytest.fixture
def quiet():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no length")
        yield


def test_published_power():
    for side in ("greater", "two-sided"):
        t = oracle.table("power", alternative=side)
        how = {"method": "cp", "confidence_level": 1 - t["alpha"], "alternative": side}
        error = np.abs(bj.power(t["n"], t["p"], null=t["null"], **how) - t["power"])
        assert error.size >= 4 and (error <= t["abs_tol"]).all()


@pytest.mark.parametrize("method", ["wilson", "cp", "wald", "blaker", "logit", uneven])
def test_sizes_for_power(method, quiet):
    low, high = limits(method)
    for p, null, target in ((0.4, 0.2, 0.8), (0.99, 0.8, 0.9), (0, 0.15, 0.5)):
        power = mean((low > null) | (high < null), p)
        got = bj.sample_size_for_power(p, null=null, power=target, method=method)
        assert got == first_and_stable(power >= target)
        assert_allclose(
            bj.power(NS[:40], p, null=null, method=method), power[:40], rtol=0, atol=1e-13
        )
    got = bj.sample_size_for_power(0.62, within=(0.41, 0.83), method=method)
    assert got == first_and_stable(mean((low > 0.41) & (high < 0.83), 0.62) >= 0.8)


@pytest.mark.parametrize("method", ["wilson", "agresti_coull"])
@pytest.mark.parametrize(("p", "null"), [(0.503, 0.5), (0.002, 0.001), (0.998, 0.999)])
def test_large_sizes_for_power(method, p, null):
    """Each n in turn, with the accepted run found from the method's own inequality."""
    z, ns = stats.norm.isf(0.025), np.arange(1000, 260_000 if null == 0.5 else 40_000)
    if method == "wilson":
        centre, half = ns * null, z * np.sqrt(ns * null * (1 - null))
    else:
        m = ns + z * z
        centre = m * (m * null + z * z / 2) / (m + z * z) - z * z / 2
        half = m * z * np.sqrt(m * null * (1 - null) + z * z / 4) / (m + z * z)
    power = stats.binom.sf(centre + half, ns, p) + stats.binom.cdf(centre - half, ns, p)
    want = first_and_stable(power >= 0.8, ns)
    assert bj.sample_size_for_power(p, null=null, method=method) == want


def test_one_sided_sizes_and_their_mirror_image(float32):
    """41 and 44 are from `sizes_by_trying_every_n` in data/literals.py."""
    assert bj.sample_size_for_power(0.4, null=0.2, **GREATER) == (41, 44)
    assert bj.sample_size_for_power(0.6, null=0.8, **GREATER | {"alternative": "less"}) == (41, 44)
    assert bj.sample_size_for_power(0.4, null=0.2, max_n=44, **GREATER) == (41, 44)
    with pytest.raises(ValueError, match="from any n up to 43"):
        bj.sample_size_for_power(0.4, null=0.2, max_n=43, **GREATER)


def test_sizes_broadcast_and_match_labels():
    """The sizes for power are those of the test above."""
    p, null = pd.Series({"a": 0.4, "b": np.nan}), pd.Series({"b": 0.1, "a": 0.2})
    got = bj.sample_size_for_power(p, null=null, **GREATER)
    assert_array_equal(got, [[41, np.nan], [44, np.nan]], equal_nan=True)
    p, width = pd.Series({"a": 0.1, "b": 0.5}), pd.Series({"b": 0.2, "a": 0.1})
    low, high = limits("wilson")
    want = [NS[mean(high - low, p[key]) <= width[key]][0] for key in "ba"]
    assert_array_equal(bj.sample_size(width, p=p), want)
    assert bj.sample_size_for_power([], null=0.5).first.shape == (0,)


@pytest.mark.parametrize(
    ("p", "asked", "cause"),
    [
        ([0.3, 0.2], {"null": 0.2}, r"p\[1\] = 0.2: p must differ from null = 0.2"),
        (0.1, {"null": 0.2, "alternative": "greater"}, "must lie above null"),
        (0.3, {"null": 0.2, "alternative": "less"}, "must lie below null"),
        (0.6, {"within": (0.4, 0.6)}, r"must lie below within\[1\]"),
        (0.3, {"within": (0.4, 0.6)}, r"must lie above within\[0\]"),
        (0.5, {"within": (0.4, 0.6), "alternative": "less"}, "one-sided"),
        (0.3, {"null": 0.2, "power": 80}, "write 0.8"),
        (0.5 + 1e-8, {"null": 0.5}, "up to 1,000,000,000"),
        (0.5 + 1e-8, {"null": 0.5, "method": "agresti_coull"}, "up to 10,000,000"),
        (0.3, {"null": 0.2, "max_n": 1e10}, "max_n must be at most"),
    ],
)
def test_impossible_questions(p, asked, cause):
    with pytest.raises(ValueError, match=cause):
        bj.sample_size_for_power(p, **asked)


def test_searches_say_that_they_cannot_be_traced():
    for search in (bj.demonstration_size, lambda p: bj.sample_size_for_power(p, null=0.2)):
        with pytest.raises(TypeError, match="does not run under jit"):
            jax.jit(search)(0.4)


@pytest.mark.parametrize("method", ["wilson", "wald", "logit", uneven])
@pytest.mark.parametrize("p", [0.1, 0.97])
@pytest.mark.parametrize("assurance", [None, 0.9])
def test_sizes_for_a_width(method, p, assurance, quiet):
    width = 0.21 if method is uneven else 0.17 if p == 0.1 else 0.11
    low, high = limits(method)
    met = mean(high - low, p) <= width if assurance is None else mean(high - low <= width, p) >= 0.9
    asked = {"p": p, "assurance": assurance, "method": method}
    got = tuple(bj.sample_size(width, stable=stable, **asked) for stable in (False, True))
    assert got == first_and_stable(met)


def test_assurance_and_stable_under_jit():
    low, high = limits("wilson")
    want = first_and_stable(mean(high - low <= 0.3, 0.1) >= 0.9)

    def sizes(chance):
        asked = {"p": 0.1, "assurance": chance, "max_n": 40}
        return [bj.sample_size(0.3, stable=stable, **asked) for stable in (False, True)]

    assert tuple(jax.jit(sizes)(0.9)) == want


def test_answers_that_rest_on_intervals_of_no_length_warn():
    """At n = 1 both of Wald's intervals are points. 384 is from data/literals.py."""
    with pytest.warns(UserWarning, match="n = 1 only because .* no length") as caught:
        assert bj.sample_size(0.1, method="wald") == 1
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="no length"):
        bj.sample_size(0.1, p=0.01, assurance=0.8, stable=False, method="wald")
    with pytest.warns(UserWarning, match="no length"):
        bj.sample_size(0.1, p=0.001, stable=True, method="wald")
    with pytest.warns(UserWarning, match="no length"):
        assert bj.sample_size_for_power(0.4, null=0.2, method="wald").first == 1
    assert bj.sample_size(0.1, method="wald", stable=True) == 384


def test_float32_sizes_near_one(float32):
    # From `sizes_by_trying_every_n` in data/literals.py.
    assert bj.sample_size(1e-4, p=0.9999) == 160524
    # At p = 1 the length is 1 - 0.05^(1/n), so n is log(0.05)/log(1 - 1e-4), rounded up.
    assert bj.sample_size(1e-4, p=1, method="cp", alternative="greater") == 29956


def test_nan_limits_are_no_answer():
    def holed(x, n, alpha):
        return x / n - 1 / n, jnp.where(n == 3, jnp.nan, x / n + 1 / n)

    with pytest.raises(ValueError, match="NaN limits at n = 3"):
        bj.sample_size(0.3, method=holed)
    with pytest.raises(ValueError, match="NaN limits at n = 3"):
        bj.sample_size_for_power(0.4, null=0.2, method=holed)
    assert np.isnan(jax.jit(lambda w: bj.sample_size(w, p=0.5, max_n=9, method=holed))(0.3))


@pytest.mark.parametrize("rate", [0.3, 0.01, 1e-5, 1e-12])
def test_demonstration_size_is_the_least(rate, float32):
    failures, level = np.array([[0], [1], [20]]), np.array([0.1, 0.95, 1 - 1e-9])
    sizes = bj.demonstration_size(rate, failures=failures, confidence_level=level)
    assert type(sizes) is np.ndarray and sizes.dtype == np.int64
    for (i, j), n in np.ndenumerate(sizes):
        at, before = (
            sum(oracle.binom_pmf(k, m, rate) for k in range(failures[i, 0] + 1)) for m in (n, n - 1)
        )
        assert at <= 1 - mp.mpf(level[j]) < before


def test_demonstration_size_edges():
    """With no failures, n is log(1 - level)/log(1 - rate), rounded up: a whole number at a tie.

    662 is from `sizes_by_trying_every_n` in data/literals.py.
    """
    assert bj.demonstration_size(0.001) == 2995
    assert bj.demonstration_size(0.01, failures=1, confidence_level=0.99) == 662
    assert bj.demonstration_size(1, failures=3) == 4
    ties = bj.demonstration_size([0.5, 0.9, 0.9, 0.7], confidence_level=[0.75, 0.9, 0.9999, 0.91])
    assert_array_equal(ties, [2, 1, 4, 2])
    assert_array_equal(bj.demonstration_size([0.001, None]), [2995, np.nan], equal_nan=True)
    for rate, more, cause in (
        (0, {}, "rate is 0"),
        (1e-16, {}, "more than 1e"),
        (0.1, {"failures": 0.5}, "whole number"),
    ):
        with pytest.raises(ValueError, match=cause):
            bj.demonstration_size(rate, **more)


@pytest.mark.parametrize("assurance", [None, 0.9])
def test_large_sizes_for_a_width(assurance):
    n, z = int(bj.sample_size(0.004, p=0.2, assurance=assurance)), stats.norm.isf(0.025)
    ns = np.arange(n - 60, n + 1)[:, None]
    x = np.floor(0.2 * ns) + np.arange(-1400, 1401)
    length, mass = (
        2 * z * np.sqrt(x - x * x / ns + z * z / 4) / (ns + z * z),
        stats.binom.pmf(x, ns, 0.2),
    )
    average, chance = (mass * length).sum(1), (mass * (length <= 0.004)).sum(1)
    assert_array_equal(average <= 0.004 if assurance is None else chance >= 0.9, ns[:, 0] == n)


@only(COMPILED, DENSE32)
def test_power_assurance_and_sizes_on_the_compiled_ways(way):
    (low, high), atol = limits("wilson"), way.tolerance(1e-13, 1e-5)
    power, chance = mean((low > 0.2) | (high < 0.2), 0.4), mean(high - low <= 0.17, 0.1)
    assert_allclose(bj.power(NS[:60], 0.4, null=0.2), power[:60], rtol=0, atol=atol)
    assert_allclose(bj.assurance(NS[:60], 0.1, width=0.17), chance[:60], rtol=0, atol=atol)
    assert bj.sample_size_for_power(0.4, null=0.2) == first_and_stable(power >= 0.8)
    assert bj.sample_size(0.17, p=0.1, assurance=0.9) == first_and_stable(chance >= 0.9)[0]
    assert bj.sample_size(0.17, p=0.1) == first_and_stable(mean(high - low, 0.1) <= 0.17)[0]
    assert bj.demonstration_size(0.001) == np.ceil(np.log(0.05) / np.log(0.999))


@pytest.mark.slow
@only(COMPILED, DENSE32)
def test_calibration_and_optimisation_on_the_compiled_ways(way):
    level = float(bj.calibrate(12, method="agresti_coull"))
    below, at = (
        oracle.coefficient(*table(12, method="agresti_coull", confidence_level=each))
        for each in (level - 1e-4, level)
    )
    assert below < 0.95 <= at
    best = bj.optimize_interval(8)
    assert oracle.coefficient(best.low, best.high) >= 0.95 - 1e-12
    assert float(best.mean_length) <= np.diff(table(8, method="blaker"), axis=0).mean() + 1e-6


@pytest.mark.parametrize("method", [*bj.METHODS, gapped])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_accepted_counts(method, alternative):
    how, p = {"method": method, "alternative": alternative}, np.r_[0, 1, 0.0123:1:0.0371]
    for n in (1, 23, 40 if method == "blyth_still_casella" else 400):
        low, high = table(n, **how)[..., None]
        m0, m1 = bj.accepted_counts(n, p, **how)
        assert m0.dtype.kind == "i"
        x = np.arange(n + 1)[:, None]
        assert_array_equal((m0 <= x) & (x <= m1), (low <= p) & (p <= high))


def test_accepted_counts_at_their_edges(float32):
    assert stats.binom.isf(0.025, 39, 0.05) == 5
    assert bj.accepted_counts(39, 0.05, **GREATER) == (0, 5)
    assert tuple(jax.jit(lambda n: bj.accepted_counts(n, 0.05, **GREATER))(39)) == (0, 5)
    # Five successes in five trials have a p-value of exactly 1/32.
    assert bj.accepted_counts(5, 0.5, **GREATER | {"confidence_level": 31 / 32}).m1 == 5
    assert_array_equal(
        bj.accepted_counts([39, 0], 0.05, **GREATER), [[0, np.nan], [5, np.nan]], equal_nan=True
    )
    half = int(stats.norm.isf(0.025) * 5e5)
    assert bj.accepted_counts(1e12, 0.5) == (5 * 10**11 - half, 5 * 10**11 + half)
    with pytest.raises(bj.NotMonotoneError, match="not monotone at n = 9"):
        bj.accepted_counts(9, 0.3, method=zigzag)


@pytest.mark.slow
def test_a_missing_value_beside_counts_that_float32_cannot_hold(float32):
    m0, m1 = bj.accepted_counts([10**9, None], 0.3)
    half = stats.norm.isf(0.025) * np.sqrt(0.21e9)
    assert_array_equal(
        [m0, m1], [[np.ceil(3e8 - half), np.nan], [np.floor(3e8 + half), np.nan]], equal_nan=True
    )
    sizes = bj.sample_size_for_power([0.5001, None], null=0.5)
    assert_array_equal(
        sizes, np.c_[bj.sample_size_for_power(0.5001, null=0.5), [np.nan] * 2], equal_nan=True
    )
    assert sizes.first[0] > 2**24


def test_a_one_sided_width_is_explained():
    with pytest.raises(ValueError, match=r"its length is 1 − low.*sample_size_for_power"):
        bj.sample_size(0.05, p=0.92, alternative="greater")
