"""Inputs at the edge of a type or of a formula. Traced ones are right, or NaN where so stated."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from optional import pl, xr
from scipy import special, stats
from ways import table, wide

import binomjax as bj
from binomjax.special import betainc, betaincinv, binom_cdf, binom_logcdf, binom_logpmf

TWO_TAILED = ("sterne", "blaker", "exact_likelihood_ratio", "exact_score")


def test_coverage_near_one_is_that_near_zero(way):
    n, p = 10**6, 1e-6
    want = stats.binom.cdf(np.floor(n * p + 1.959964 * np.sqrt(n * p * (1 - p))), n, p)
    assert_allclose(bj.coverage(n, [p, 1 - p]), want, rtol=way.tolerance(1e-9, 1e-5))


@pytest.mark.slow
def test_traced_float32_coverage_at_and_near_one(float32):
    want = stats.binom.cdf(2, 10**6, 1e-6)  # Wilson's interval covers with up to two failures
    assert_allclose(jax.jit(lambda n: bj.coverage(n, 1 - 1e-6))(10**6), want, rtol=0, atol=1e-5)
    assert jax.jit(lambda p: bj.coverage(20_000, p, method="jeffreys"))(1.0) == 0
    covered = jax.jit(lambda n, p: bj.coverage(n, p, method="clopper_pearson"))
    got = covered(np.array([[2**24 - 1], [2**24], [2**24 + 1]]), np.array([0.0, 1.0]))
    assert_array_equal(got, [[1, 1], [1, 1], [np.nan, np.nan]], equal_nan=True)


@pytest.mark.slow
def test_a_traced_float32_search_covers_a_returned_limit(float32):
    low, high = table(100, method="exact_score")
    p = bj.interval(17, 100, method="exact_score").low
    covered = jax.jit(jax.vmap(lambda n, p: bj.coverage(n, p, method="exact_score")))
    got = covered(np.array([100]), p[None])
    assert_allclose(got, oracle.coverage_bounds(low, high, low[17:18], 1e-12)[1], rtol=0, atol=1e-5)
    # From `limits_of_two_tailed_tests` in data/literals.py.
    assert_allclose(got, 0.9670, rtol=0, atol=5e-5)


def test_a_prior_with_tiny_shapes(way):
    got = bj.interval([0, 10], 10, method=bj.bayes(0.01, 0.01), confidence_level=0.998)
    want = special.betainccinv(0.01, 10.01, 0.001)
    assert_allclose([got.high[0], got.low[1]], [want, 1 - want], rtol=way.tolerance(1e-12, 1e-5))


@pytest.mark.parametrize("method", [m for m in bj.METHODS if m != "blyth_still_casella"])
def test_limits_stay_ordered_at_low_levels(method, way):
    x, n = np.array([(x, n) for n in (1, 2, 3, 4, 7, 51) for x in range(n + 1)]).T
    for level in (1e-9, 0.05, 0.3):
        low, high = wide(bj.interval(x, n, method=method, confidence_level=level))
        assert ((low >= 0) & (low <= high) & (high <= 1)).all()


def test_arguments_that_underflow(way):
    rtol = way.tolerance(1e-12, 2.0**-23)
    assert_allclose(betaincinv(200, 2, 1e-39), special.betaincinv(200, 2, 1e-39), rtol=rtol)
    # With b = 1, the function is x^a.
    assert_allclose(betainc(0.01, 1, [1e-310, 1e-50]), [10**-3.1, 10**-0.5], rtol=rtol)
    assert_allclose(betaincinv(100, 1, 1e-310), 10**-3.1, rtol=rtol)
    for p in (1e-50, 1e-310):
        assert_allclose(binom_logpmf(2, 2, p), 2 * np.log(p), rtol=rtol)
        z = np.log(np.log(p) / np.log(0.5)) * np.log(2) / np.sqrt(0.5)
        assert_allclose(bj.pvalue(1, 2, p, method="cloglog"), 2 * stats.norm.sf(z), rtol=rtol)


@pytest.mark.slow
def test_traced_arguments_that_underflow_give_nan_or_an_error(float32):
    tiny = np.float32(1e-39)
    assert np.isnan(jax.jit(lambda y: betaincinv(200, 2, y))(tiny))
    assert np.isnan(jax.jit(lambda p: bj.pvalue(1, 2, p, method="cloglog"))(tiny))
    assert jax.jit(lambda p: bj.coverage(20, p, method="wald"))(tiny) < 1e-30
    assert jax.jit(lambda n: bj.coverage(n, 1e-50, method="wald"))(20) < 1e-30
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(lambda a: betainc(a, 1, 1e-50))(0.01)


@pytest.mark.slow
def test_traced_limits_with_special_shapes_and_levels(float32):
    assert_array_equal(jax.jit(betainc)(np.array([0, 3001]), np.array([3, 0]), 0.5), [1, 0])
    how = {"method": "modified_wilson", "confidence_level": 0.05}
    low, high = jax.jit(lambda x: bj.interval(x, 3, **how))(1)
    assert low <= high


WITH_A_TEST = [
    "wald", "wald_cc", "wilson", "wilson_cc", "clopper_pearson", "mid_p", "likelihood_ratio",
    *TWO_TAILED, "direct", "logit", "probit", "cloglog", "arcsine", "anytime", "scas",
]  # fmt: skip


@pytest.mark.parametrize("method", WITH_A_TEST)
def test_the_only_possible_outcome_is_no_evidence(method, way):
    assert_array_equal(bj.pvalue([0, 10], 10, [0, 1], method=method), 1)


@pytest.mark.parametrize("method", ["likelihood_ratio", "logit", "arcsine"])
@pytest.mark.slow
def test_derivatives_of_a_pvalue_at_the_estimate(method):
    def pvalue(p):
        return bj.pvalue(3, 20, p, method=method, alternative="less")

    step = 2e-4
    values = wide(pvalue(0.15 + step * np.arange(-2, 3)))
    want = values @ np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]).T / 12 / [step, step**2]
    assert_allclose(jax.jit(jax.value_and_grad(jax.grad(pvalue)))(0.15), want, rtol=1e-6)
    if method == "likelihood_ratio":
        # From `curvature_of_a_pvalue` in data/literals.py.
        assert_allclose(want[1], 18.288, rtol=0, atol=5e-4)


def test_counts_beyond_float32(way):
    z = stats.norm.isf(0.025)
    want = (12 + z * z / 2 + np.array([-z, z]) * np.sqrt(12 - 144e-8 + z * z / 4)) / (1e8 + z * z)
    rtol = way.tolerance(1e-13, 2.0**-23)
    assert_allclose(bj.interval(12, 10**8), want, rtol=rtol)
    got = bj.interval(0, 3e12, method="clopper_pearson", alternative="less").high
    assert_allclose(got, -np.expm1(np.log(0.05) / 3e12), rtol=way.tolerance(1e-13, 2.0**-23, True))
    n = 2**24 + 1
    assert_allclose(binom_cdf(n - 1, n, 1 - 2.0**-24), 1 - (1 - 2.0**-24) ** n, rtol=rtol)


@pytest.mark.slow
def test_a_table_longer_than_float32_resolves(float32):
    n, z = 1_000_001, mp.sqrt(2) * mp.erfinv(0.95)
    first_limit = (1 + z * z / 2 - z * mp.sqrt(1 - mp.mpf(1) / n + z * z / 4)) / (n + z * z)
    assert_allclose(bj.confidence_coefficient(n).value, float((1 - first_limit) ** n), rtol=1e-7)


OF_A_COUNT = {
    "interval": lambda n: bj.interval(n, n, method="clopper_pearson").low,
    "blyth_still_casella": lambda n: bj.interval(n, n, method="blyth_still_casella").low,
    "pvalue": lambda n: bj.pvalue(n, n, 0.99, method="sterne"),
    "coverage": lambda n: bj.coverage(n, 0.9931),
    "summed coverage": lambda n: bj.coverage(n, 0.9931, method="logit"),
    "coverage_matrix": lambda n: bj.coverage_matrix(n, [0.9931])[0],
    "noncoverage": lambda n: bj.noncoverage(n, 0.9931).too_low,
    "expected_length": lambda n: bj.expected_length(n, 0.9931),
    "confidence_coefficient": lambda n: bj.confidence_coefficient(n).value,
    "max_noncoverage": lambda n: bj.max_noncoverage(n).too_low,
    "mean_coverage": bj.mean_coverage,
    "coverage_pieces": lambda n: bj.coverage_pieces(n[0]).m1,
    "coverage_peak": lambda n: bj.coverage_peak(n - 9, n - 1, n),
    "sequential_coverage": lambda n: bj.sequential_coverage(n, 0.9931),
    "binom_logcdf": lambda n: binom_logcdf(n - 1, n, 0.9931),
}


@pytest.mark.parametrize("name", OF_A_COUNT)
@pytest.mark.slow
def test_a_count_at_the_edge_of_its_type(name):
    want = OF_A_COUNT[name](np.array([127.0]))
    assert np.isfinite(want).all()
    for dtype in ("int8", "uint8", "uint64", "float16"):
        assert_allclose(OF_A_COUNT[name](np.array([127], dtype)), want, rtol=1e-13)


@pytest.mark.slow
def test_differences_and_products_of_integers_do_not_overflow():
    assert binom_logcdf(np.int8([-128]), np.int8([127]), 0.5) == -np.inf
    assert binom_logcdf(-(2**63) + 1, 5, 0.5) == -np.inf
    x, n = np.int32([2**30]), np.int32([2**31 - 1])
    for call in (bj.interval, bj.pvalue, lambda x, n: bj.coverage(n, 0.3019)):
        want = call(x.astype(float), n.astype(float))
        assert_allclose([call(x, n), jax.jit(call)(x, n)], [want, want], rtol=1e-11)
    with pytest.raises(ValueError, match="n must be at most"):
        bj.interval(1, np.uint64(2**64 - 1))
    with pytest.raises(ValueError, match="x must not exceed"):
        bj.interval(np.uint64(2**63), np.int8(5))


@pytest.mark.parametrize(("n", "hpd"), [(20, False), (10**5, False), (20, True)])
def test_a_missing_prior_is_not_taken_for_a_miss(n, hpd):
    how = {"method": bj.bayes(np.nan, 1, hpd=hpd)}
    assert np.isnan(bj.interval(3, n, **how)).all()
    assert np.isnan(bj.coverage(n, 0.3, **how))
    assert np.isnan(bj.noncoverage(n, 0.3, **how)).all()
    assert np.isnan(bj.sequential_coverage([5, n], 0.3, **how))
    assert np.isnan(bj.confidence_coefficient(20, **how).value)


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson", "sterne", "direct"])
def test_no_search_takes_nan_for_an_answer(method, way):
    n, p = np.array([10**5, np.nan, 10**5]), np.array([np.nan, 0.3, 0.3])
    how = {"method": method, "confidence_level": np.array([0.95, 0.95, np.nan])}
    assert np.isnan(bj.pvalue([3, 3, np.nan], n, p, method=method)).all()
    if way.name == "numpy":
        n = n if method != "direct" else n / 10**4
        assert np.isnan([bj.coverage(n, p, **how), *bj.noncoverage(n, p, **how)]).all()
        assert np.isnan(bj.max_noncoverage(n * 0 + 9, p_range=(p, 1), **how)).all()


def test_counts_within_rounding_of_a_whole_number():
    got = bj.interval(235.00000000000003, 1172, method="blaker")
    # From `limits_of_two_tailed_tests` in data/literals.py.
    assert_allclose(got, [0.1781, 0.2242], rtol=0, atol=5e-5)
    assert_array_equal(bj.interval(0.1 + 0.2 + 0.3, 0.6), bj.interval(0.6, 0.6))
    for n in (49, 1172, 100_003):
        x = np.unique(np.linspace(0, n, 300).astype(int))
        want, narrow = binom_cdf(x, n, 0.4), (x / n).astype(np.float32)
        tests = bj.pvalue(x, n)
        for product in (x / n * n, narrow * n, narrow.astype(float) * n):
            assert_array_equal(bj.pvalue(product, n), tests)
        for product in ((1 - (n - x) / n) * n, (1 - np.float32((n - x) / n)) * n):
            assert_array_equal(bj.pvalue(product, n), tests)
        assert_array_equal(binom_cdf(x / n * n, n * 0.1 * 10, 0.4), want)


def test_traced_counts_within_rounding_and_real_fractions(float32):
    x = np.arange(0, 1173, 4)
    pvalue = jax.jit(lambda accuracy: bj.pvalue(accuracy * 1172, 1172, 0.4))
    want = 2 * stats.norm.sf(np.abs(x - 0.4 * 1172) / np.sqrt(1172 * 0.24))
    assert_allclose(pvalue(x / 1172), want, rtol=2e-4, atol=1e-37)
    mass = jax.jit(lambda accuracy: bj.special.binom_pmf(accuracy * 1172, 1172, 0.4))
    assert np.isnan(mass((x[:-1] + 0.01) / 1172)).all()


@pytest.mark.parametrize(
    ("x", "n"),
    [(235.000001, 1172), (1e-9, 10), (np.float32(235.01), 1172), (10**6 + 0.125, 8 * 10**6 + 1),
     (1e14 + 0.25, 1e15), (3, 10.000001)],
)  # fmt: skip
def test_real_fractions_are_refused(x, n):
    with pytest.raises(ValueError, match="whole number"):
        bj.pvalue(x, n, method="mid_p")


def test_more_than_rounding_above_n_is_refused():
    with pytest.raises(ValueError, match="must not exceed"):
        bj.interval(0.6000001, 0.6)


OF_TWO = {
    "interval": (bj.interval, (9, 5), (10, 50)),
    "level": (lambda n, c: bj.interval(3, n, confidence_level=c), (10, 50), (0.8, 0.99)),
    "pvalue": (lambda x, p: bj.pvalue(x, 20, p), (9, 5), (0.3, 0.6)),
    "coverage": (bj.coverage, (10, 50), (0.3, 0.6)),
    "noncoverage": (bj.noncoverage, (10, 50), (0.3, 0.6)),
    "expected_length": (bj.expected_length, (10, 50), (0.3, 0.6)),
    "temperature": (lambda n, t: bj.smooth_coverage(n, 0.3, temperature=t), (10, 50), (0.1, 0.01)),
    "p_range": (lambda n, p: bj.confidence_coefficient(n, p_range=(p, 0.7)), (10, 50), (0.1, 0.6)),
    "ends": (lambda a, b: bj.max_noncoverage(9, p_range=(a, b)), (0.1, 0.6), (0.3, 0.9)),
    "max_coverage": (lambda n, p: bj.max_coverage(n, p_range=(p, 0.7)), (10, 50), (0.1, 0.6)),
    "prior": (lambda n, a: bj.mean_coverage(n, prior=(a, 2)), (10, 50), (0.5, 3)),
    "mean_length": (lambda n, c: bj.mean_length(n, confidence_level=c), (10, 50), (0.8, 0.99)),
    "coverage_peak": (lambda m, n: bj.coverage_peak(2, m, n), (9, 5), (10, 50)),
    "sequential": (
        lambda p, c: bj.sequential_coverage([4, 9], p, confidence_level=c),
        (0.3, 0.6),
        (0.8, 0.99),
    ),
    "betainc": (lambda a, x: betainc(a, 2, x), (9, 5), (0.3, 0.6)),
    "betainccinv": (lambda a, y: bj.special.betainccinv(a, 2, y), (9, 5), (0.3, 0.6)),
    "binom_logcdf": (lambda k, n: binom_logcdf(k, n, 0.3), (9, 5), (10, 50)),
}


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("name", OF_TWO)
def test_every_container_gives_the_answers_of_the_single_calls(name, x64):
    f, first, second = OF_TWO[name]
    labels, turned = ["a", "b"], list(second[::-1])
    with jax.enable_x64(x64):
        want = np.stack([wide(f(*pair)) for pair in zip(first, second, strict=True)], -1)
        for args in (
            *((make(first), make(second)) for make in (list, np.array, pd.Series, pl.Series)),
            (pd.Series(first, labels), pd.Series(turned, labels[::-1])),
            (xr.DataArray(list(first), {"k": labels}), xr.DataArray(turned, {"k": labels[::-1]})),
        ):
            assert_allclose(f(*args), want, rtol=1e-13 if x64 else 2.0**-23)
        got = f(jnp.array(first), jnp.array(second))  # float32 rounds the arguments
        assert_allclose(got, want, rtol=1e-13 if x64 else 2e-5)
        crossed = f(xr.DataArray(list(first), dims="i"), xr.DataArray([second[1]] * 3, dims="j"))
        assert_allclose(wide(crossed)[..., 1, 2], want[..., 1], rtol=1e-13 if x64 else 2.0**-23)
