import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal

from binomjax.special import binom_cdf, binom_logcdf, binom_logpmf, binom_logsf, binom_pmf, binom_sf

pytestmark = pytest.mark.elementwise


def test_against_mpmath(way):
    dtype, digits = way.dtype, 15 if way.dtype == "float64" else 7
    rng = np.random.default_rng(3)
    n = np.floor(10 ** rng.uniform(0, digits, 80))
    p = (rng.random(80) ** rng.choice([1, 8], 80)).astype(dtype).astype(float)
    k = np.clip(np.floor(n * p + rng.uniform(-7, 7, 80) * np.sqrt(n * p * (1 - p))), 0, n - 1)
    got = [f(k, n, p) for f in (binom_pmf, binom_sf, binom_cdf)]
    want = [
        (oracle.binom_pmf(k, n, p), *oracle.beta_tails(k + 1, n - k, p))
        for k, n, p in zip(k, n, p, strict=True)
    ]
    assert_allclose(got, np.array(want, float).T, rtol=way.tolerance(2e-13, 5e-5), atol=1e-37)


def test_edges(way):
    k = [-np.inf, -1, 0, 2, 3, 4, np.nan]
    assert_array_equal(binom_pmf(k, 3, 0), [0, 0, 1, 0, 0, 0, np.nan], equal_nan=True)
    assert_array_equal(binom_pmf(k, 3, 1), [0, 0, 0, 0, 1, 0, np.nan], equal_nan=True)
    assert_array_equal(binom_cdf(k, 3, 0), [0, 0, 1, 1, 1, 1, np.nan], equal_nan=True)
    assert_array_equal(binom_sf(k, 3, 1), [1, 1, 1, 1, 0, 0, np.nan], equal_nan=True)
    assert_array_equal(binom_pmf([0, 1], 0, 0.3), [1, 0])


LOG_FORMS = binom_logpmf, binom_logsf, binom_logcdf


def test_log_forms_where_the_probability_underflows_or_rounds_to_one(way):
    rows = [
        (k, n, p)
        for n in (1, 40, 3000)
        for k in {0, n // 10, n // 2, n - 1}
        for p in (2.0**-100, 2.0**-20, 0.125, 0.5, 1 - 2.0**-20)
    ]
    rows += [(10**5, 10**7, 0.5), (10**7 - 3, 10**7, 0.25)]
    want = []
    for k, n, p in rows:
        beyond, up_to = oracle.beta_tails(k + 1, n - k, p)
        tails = [
            mp.log(a) if a < b else mp.log1p(-b) for a, b in ((beyond, up_to), (up_to, beyond))
        ]
        with mp.workdps(80):
            want.append([mp.log(oracle.binom_pmf(k, n, p)), *tails])
    got = [f(*np.array(rows).T) for f in LOG_FORMS]
    assert_allclose(got, np.array(want, float).T, rtol=way.tolerance(3e-13, 5e-5), atol=way.floor)


def test_log_forms_at_the_edges(way):
    k, no = [-1, 0, 2, 3, 4, np.nan], -np.inf
    assert_array_equal(binom_logpmf(k, 3, 0), [no, 0, no, no, no, np.nan], equal_nan=True)
    assert_array_equal(binom_logpmf(k, 3, 1), [no, no, no, 0, no, np.nan], equal_nan=True)
    assert_array_equal(binom_logcdf(k, 3, 0), [no, 0, 0, 0, 0, np.nan], equal_nan=True)
    assert_array_equal(binom_logcdf(k, 3, 1), [no, no, no, 0, 0, np.nan], equal_nan=True)
    assert_array_equal(binom_logsf(k, 3, 0), [0, no, no, no, no, np.nan], equal_nan=True)
    assert_array_equal(binom_logsf(k, 3, 1), [0, 0, 0, no, no, np.nan], equal_nan=True)


@pytest.mark.parametrize("f", LOG_FORMS)
@pytest.mark.slow
def test_derivatives_of_the_log_forms(f):
    k, p = np.array([0, 30, 500, 1999]), np.array([0.9, 0.01, 0.26, 0.1])
    want = oracle.derivative(lambda scale: f(k, 2000, p * scale), 1.0, 1e-5) / p
    got = jax.jit(jax.grad(lambda p: f(k, 2000, p).sum()))(p)
    assert_allclose(got, want, rtol=1e-7, atol=1e-12)


def test_derivatives_reach_the_ends():
    p = np.array([0, 0.3, 1])
    slope = jax.grad(lambda p: binom_cdf(1, 3, p))  # 1 - 3p² + 2p³
    first, second = jax.jit(jax.vmap(jax.value_and_grad(slope)))(p)
    assert_allclose(first, 6 * p * (p - 1), rtol=0, atol=1e-13)
    assert_allclose(second, 12 * p - 6, rtol=0, atol=1e-13)


def test_counts_are_whole_and_have_no_derivative():
    with pytest.raises(ValueError, match=r"k = 1\.5"):
        binom_cdf(1.5, 3, 0.5)
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda n: binom_pmf(1, n, 0.5))(3.0)
