"""Power for two groups as one matrix product, against a sum over all the tables."""

import jax
import numpy as np
import pytest
from checks import assert_allclose, calls_of
from scipy import stats
from ways import wide

from binomjax import two_sample
from binomjax._two_rates import _by_product

N1, N2 = 23, 31
P1 = np.r_[0, 1, 1e-9, np.random.default_rng(0).random(17)]
P2 = np.r_[0, 1, np.random.default_rng(1).random(9)]


def rejects(null=None, within=None, **how):
    low, high = wide(
        two_sample.interval(np.arange(N1 + 1)[:, None], N1, np.arange(N2 + 1), N2, **how)
    )
    return (
        (low > null) | (high < null) if within is None else (low > within[0]) & (high < within[1])
    )


def weights(n, ps, slope=False):
    x = np.arange(n + 1)
    if slope:
        return n * (weights(n - 1, ps) @ (np.eye(n, n + 1, 1) - np.eye(n, n + 1)))
    return stats.binom.pmf(x, n, ps[:, None])


@pytest.fixture
def products(monkeypatch):
    return calls_of(_by_product, "by_product", monkeypatch)


@pytest.mark.parametrize(
    "how",
    [
        {"null": 0.013},
        {"within": (-0.31, 0.27), "method": "newcombe"},
        {"null": 1.3, "contrast": "ratio", "alternative": "less"},
    ],
)
def test_a_grid_and_scattered_points(how, products):
    want = weights(N1, P1) @ rejects(**how) @ weights(N2, P2).T
    assert_allclose(two_sample.power(N1, N2, P1[:, None], P2, **how), want, rtol=1e-12)
    assert_allclose(two_sample.power(N1, N2, P1, P2[:, None], **how), want.T, rtol=1e-12)
    got = two_sample.power(N1, N2, np.r_[P1[:11], np.nan], np.r_[P2, 0.5], **how)
    assert_allclose(got, np.r_[want.diagonal(), np.nan], rtol=1e-12, equal_nan=True)
    assert len(products) == 3


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_under_jit_vmap_and_grad(x64, products):
    def power(p1, p2):
        return two_sample.power(N1, N2, p1, p2, null=0.013)

    table = rejects(null=0.013)
    with jax.enable_x64(x64):
        values = jax.jit(jax.vmap(jax.vmap(power, (None, 0)), (0, None)))(P1, P2)
        slopes = jax.jit(jax.grad(lambda p1: power(p1[:, None], P2).sum()))(P1)
    tolerance = 1e-12 if x64 else 1e-5
    assert_allclose(values, weights(N1, P1) @ table @ weights(N2, P2).T, rtol=0, atol=tolerance)
    want = weights(N1, P1, slope=True) @ table @ weights(N2, P2).sum(0)
    assert_allclose(slopes, want, rtol=0, atol=10 * tolerance)
    assert len(products) == 2
