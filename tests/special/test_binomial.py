import jax
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from binomjax.special import binom_cdf, binom_pmf, binom_sf


@pytest.mark.parametrize(
    ("dtype", "digits", "tolerance"), [(np.float64, 12, 2e-13), (np.float32, 7, 5e-5)]
)
def test_against_mpmath(dtype, digits, tolerance):
    rng = np.random.default_rng(3)
    n = np.floor(10 ** rng.uniform(0, digits, 80))
    p = (rng.random(80) ** rng.choice([1, 8], 80)).astype(dtype).astype(float)
    k = np.clip(np.floor(n * p + rng.uniform(-7, 7, 80) * np.sqrt(n * p * (1 - p))), 0, n - 1)
    with jax.enable_x64(dtype == np.float64):
        got = [f(k, n, p) for f in (binom_pmf, binom_sf, binom_cdf)]
    want = [
        (oracle.binom_pmf(k, n, p), *oracle.beta_tails(k + 1, n - k, p))
        for k, n, p in zip(k, n, p, strict=True)
    ]
    assert_allclose(got, np.array(want, float).T, rtol=tolerance, atol=1e-37)


def test_edges():
    k = [-np.inf, -1, 0, 2, 3, 4, np.nan]
    assert_array_equal(binom_pmf(k, 3, 0), [0, 0, 1, 0, 0, 0, np.nan])
    assert_array_equal(binom_pmf(k, 3, 1), [0, 0, 0, 0, 1, 0, np.nan])
    assert_array_equal(binom_cdf(k, 3, 0), [0, 0, 1, 1, 1, 1, np.nan])
    assert_array_equal(binom_sf(k, 3, 1), [1, 1, 1, 1, 0, 0, np.nan])
    assert_array_equal(binom_pmf([0, 1], 0, 0.3), [1, 0])


def test_derivatives_reach_the_ends():
    p = np.array([0, 0.3, 1])
    slope = jax.grad(lambda p: binom_cdf(1, 3, p))  # 1 - 3p² + 2p³
    first, second = jax.jit(jax.vmap(jax.value_and_grad(slope)))(p)
    assert_allclose(first, 6 * p * (p - 1), atol=1e-13)
    assert_allclose(second, 12 * p - 6, atol=1e-13)


def test_counts_are_whole_and_have_no_derivative():
    with pytest.raises(ValueError, match=r"k = 1\.5"):
        binom_cdf(1.5, 3, 0.5)
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda n: binom_pmf(1, n, 0.5))(3.0)
