"""A method that guarantees its level returns limits that do, by plain sums over those numbers."""

from functools import partial

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats
from ways import COMPILED32, DENSE32, NUMPY, NUMPY32, only, wide

import binomjax as bj

SUM_ERROR = 1e-13  # of SciPy's masses, when a few thousand are added
WINDOW = 1024  # outcomes, which is 8 standard deviations each way for a count of 4,000
LARGEST = dict.fromkeys(oracle.GUARANTEEING, 1e9) | {"clopper_pearson": 1e15, "anytime": 1e15}
SOLVED = [name for name in oracle.GUARANTEEING if name != "blyth_still_casella"]


def least_coverage(limits, n, count, near_1):
    """Just outside each limit of the outcomes with about `count` successes, or as many failures.

    `limits(x, n)` is always given as many x, so that it compiles once.
    """
    rare = max(min(count - WINDOW // 2, n + 1 - WINDOW), 0) + np.arange(float(WINDOW))
    x = np.clip(n - rare if near_1 else rare, 0, n)
    low, high = wide(limits(x, n))[:, rare <= n]
    rare = rare[rare <= n]
    assert (low <= high).all()
    central = np.abs(rare - count) <= 16
    least = 1
    for p, is_covered in (
        (low[central, None], lambda p: (low < p) & (p <= high)),
        (high[central, None], lambda p: (low <= p) & (p < high)),
    ):
        p = p[(p[:, 0] > 0) & (p[:, 0] < 1)]
        masses = stats.binom.pmf(rare, n, 1 - p if near_1 else p)
        in_window = masses.sum(1) > 1 - 1e-9  # a coarse limit can lie far from its outcome
        misses = (masses * ~is_covered(p)).sum(1)
        least = min(least, 1 - misses[in_window].max(initial=0))
    return least


def check_random_windows(limits, largest, seed, windows=12):
    """Near 0 and near 1, at the largest n and at random ones. Some must be close to the level."""
    rng, spare = np.random.default_rng(seed), []
    for i in range(windows):
        n = largest if i < 4 else np.round(largest ** rng.uniform(0.1, 1))
        count = min(np.floor(2000 ** rng.random()), n // 2) if i % 4 > 1 else 0
        level = rng.choice([0.8, 0.95, 0.99])
        least = least_coverage(partial(limits, level), n, count, near_1=i % 2)
        assert least >= level - SUM_ERROR, (n, count, level)
        spare.append((least - level) / (1 - level))
    return min(spare)


@pytest.mark.parametrize("method", SOLVED)
@pytest.mark.rough
def test_returned_limits_hold_the_level(method, way):
    def limits(level, x, n):
        return bj.interval(x, n, method=method, confidence_level=level)

    largest = 2.0**24 if way == DENSE32 else LARGEST[method]
    assert check_random_windows(limits, largest, seed=SOLVED.index(method)) < 1


@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_one_sided_limits_hold_it_with_nothing_to_spare(alternative, way):
    def limits(level, x, n):
        return bj.interval(x, n, method="cp", confidence_level=level, alternative=alternative)

    assert check_random_windows(limits, 2.0**24 if way == DENSE32 else 1e15, seed=7) < 1e-3


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    "method",
    ["clopper_pearson", "blaker"]
    + [pytest.param(m, marks=pytest.mark.thorough) for m in SOLVED if m[:2] not in ("cl", "bl")],
)
@pytest.mark.slow
def test_and_under_jit_with_everything_traced(method, x64):
    traced = jax.jit(lambda alpha, x, n: bj.interval(x, n, method=method, alpha=alpha))
    with jax.enable_x64(x64):
        largest = LARGEST[method] if x64 else 2.0**24
        check_random_windows(lambda level, x, n: traced(1 - level, x, n), largest, 1, windows=40)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    ("method", "n"),
    [("blaker", 3000), ("clopper_pearson", 2000), ("blyth_still_casella", 60), ("sterne", 301)],
)
def test_whole_tables_eagerly_and_looked_up_under_jit(method, n, x64):
    with jax.enable_x64(x64):
        limits = partial(bj.interval, n=n, method=method)
        eager = wide(limits(np.arange(n + 1)))
        looked_up = wide(jax.jit(limits)(np.arange(n + 1)))
    assert_allclose(looked_up, eager, rtol=1e-14 if x64 else 0)
    for low, high in (eager, looked_up):
        assert (low[0], high[n]) == (0, 1)
        ends = np.concatenate([low[1:], high[:-1]])
        for side in ("left", "right"):  # just below each limit, and just above
            first, last = high.searchsorted(ends, side), low.searchsorted(ends, side) - 1
            misses = stats.binom.cdf(first - 1, n, ends) + stats.binom.sf(last, n, ends)
            assert misses.max() <= 0.05 + SUM_ERROR


@pytest.mark.slow
def test_blyth_still_casella_at_a_traced_float32_level(float32):
    x = np.arange(101)
    limits = jax.jit(lambda alpha: bj.interval(x, 100, method="bsc", alpha=alpha))
    for alpha in np.float32([0.2, 0.1, 0.05, 0.01, 2**-4]):
        least = oracle.coefficient(*wide(limits(alpha)))
        assert 0 <= least - (1 - float(alpha)) < 1e-5


@pytest.mark.parametrize("method", [m for m in SOLVED if m != "anytime"])
def test_they_hold_the_fifty_digit_limits(method, way):
    """That covers the middle of a large n, where a plain sum is too long."""
    rows = oracle.table("intervals", method=method)
    keep = rows["n"] <= 2**24 if way == DENSE32 else rows["n"] > 1000
    for level in np.unique(rows["confidence_level"][keep]):
        x, n, low, high = (
            rows[key][keep & (rows["confidence_level"] == level)]
            for key in ("x", "n", "low", "high")
        )
        got = wide(bj.interval(x, n, method=method, confidence_level=level))
        assert (got[0] <= low).all() and (high <= got[1]).all()


@only(NUMPY32)
def test_five_failures_in_a_billion(way):
    """The true limits are about 1 - 1.17e-8 and 1 - 1.6e-9, and float32 has no number between."""
    for method in ("clopper_pearson", "blaker", "wilson"):
        assert_array_equal(bj.interval(10**9 - 5, 10**9, method=method), [1 - 2.0**-24, 1])


def test_a_large_batch_of_repeats_is_rounded_like_single_ones(float32):
    x = np.tile(np.arange(41), 200)
    low, high = stats.beta.ppf(0.025, x, 41 - x), stats.beta.isf(0.025, x + 1, 40 - x)
    want = oracle.rounded_outward(np.nan_to_num(low), np.nan_to_num(high, nan=1))
    assert_array_equal(bj.interval(x, 40, method="clopper_pearson"), want)


@pytest.mark.parametrize("method", ["jeffreys", bj.bayes(0.01, 0.01), bj.bayes(2, 0.3)], ids=str)
@only(NUMPY, NUMPY32, COMPILED32)
def test_a_limit_that_is_nearly_0_or_1_is_not_returned_as_that(method, way):
    """Those ends are in no interval, so `coverage` is 0 there."""
    for n in (3, 20_000, 10**7, 10**9):
        low, high = bj.interval(0, n, method=method).low, bj.interval(n, n, method=method).high
        assert low > 0 and high < 1
        if n <= 20_000 or (method == "jeffreys" and n < 2**24):  # else float32 has no p inside
            m0, m1 = bj.accepted_counts(n, wide([low, high]), method=method)
            assert (m0[0], m1[1]) == (0, n)
        assert (wide(bj.coverage(n, wide([low, high]), method=method)) > 0.4).all()
        assert_array_equal(bj.coverage(n, [0, 1], method=method), 0)


def test_calibration_allows_for_an_upper_limit_that_is_kept_below_1(float32):
    """No returned interval holds 1 - 4e-8, at any level."""
    with pytest.raises(ValueError, match="cannot be reached"):
        bj.calibrate(2000, method="jeffreys", p_range=(0.5, 1 - 4e-8))
