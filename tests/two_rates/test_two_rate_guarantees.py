"""The limits that `exact` and `conditional` return hold their level, and Fisher's ties are real."""

from functools import partial

import jax
import mpmath as mp
import numpy as np
import pytest
from checks import assert_allclose
from scipy import stats
from ways import DENSE32, only, wide

from binomjax import paired, two_sample

CONDITIONAL = {"contrast": "odds_ratio", "method": "conditional"}


def random_tables(rng, count, largest):
    n1, n2 = np.round(largest ** rng.uniform(0.1, 1, (2, count)))
    rate = rng.choice([0.01, 0.3, 0.999], count)
    return rng.binomial(n1.astype(int), rate), n1, rng.binomial(n2.astype(int), rate), n2


def upper_tail(x1, n1, x2, n2, odds):
    """P(X1 >= x1) given the margins, as a plain sum in 40 digits."""
    x1, n1, x2, n2 = map(int, (x1, n1, x2, n2))

    def beyond(x1, y1, x2, y2, odds):
        total, term = 0, mp.mpf(1)
        for k in range(min(y1, x2)):
            term *= odds * (y1 - k) * (x2 - k) / ((x1 + k + 1) * (y2 + k + 1))
            total += term
            if term < total * 1e-25:
                break
        return total

    above = beyond(x1, n1 - x1, x2, n2 - x2, odds)
    return (1 + above) / (1 + above + beyond(x2, n2 - x2, x1, n1 - x1, 1 / odds))


@pytest.mark.rough
def test_conditional_limits_leave_no_more_than_their_tails(way):
    tables = random_tables(np.random.default_rng(0), 60, 1e5)
    low, high = wide(two_sample.interval(*tables, **CONDITIONAL))
    tail, tails = mp.mpf(1 - 0.95) / 2, []
    for x1, n1, x2, n2, a, b in zip(*tables, low, high, strict=True):
        assert (a == 0) == (x1 == 0 or x2 == n2) and (b == np.inf) == (x2 == 0 or x1 == n1)
        tails += [upper_tail(x1, n1, x2, n2, mp.mpf(a))] if a > 0 else []
        tails += [upper_tail(x2, n2, x1, n1, 1 / mp.mpf(b))] if b < np.inf else []
    assert len(tails) > 50 and max(tails) <= tail
    assert min(tails) > tail * (1 - way.tolerance(1e-11, 1e-3) * (1 if way == DENSE32 else 1e3))


@pytest.mark.parametrize(
    "limits",
    [
        lambda x1, x2: two_sample.interval(x1, 7, x2, 9, method="exact"),
        lambda x1, x2: two_sample.interval(x1, 7, x2, 9, method="exact", contrast="ratio"),
        lambda x1, x2: paired.interval(x1, x2, 16, method="exact"),
    ],
)
def test_exact_limits_are_rounded_outwards(limits):
    x1, x2 = np.arange(8)[:, None], np.arange(10)
    low, high = wide(limits(x1, x2))
    with jax.enable_x64(False):
        rounded = wide(limits(x1, x2))
    assert (rounded[0] <= low).all() and (high <= rounded[1]).all()
    assert_allclose(rounded, [low, high], rtol=2.0**-23)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("how", [{"method": "exact"}, CONDITIONAL], ids=["exact", "conditional"])
def test_a_returned_limit_is_not_excluded(how, x64):
    x1, x2 = np.arange(7)[:, None], np.arange(6)
    masses = stats.binom.pmf(x1, 6, 0.4) * stats.binom.pmf(x2, 5, 0.5)
    with jax.enable_x64(x64):
        low, high = wide(two_sample.interval(x1, 6, x2, 5, **how))
        nulls = np.append(low[1:-1, 1:-1], high[1:-1, 1:-1])
        got = two_sample.power(6, 5, 0.4, 0.5, null=nulls, **how)
    excluding = [masses[(low > null) | (high < null)].sum() for null in nulls]
    assert (wide(got) <= np.array(excluding) + 1e-7).all()


@only(DENSE32)
@pytest.mark.rough
def test_fisher_in_float32_tells_apart_the_masses_of_large_counts(way):
    rng = np.random.default_rng(1)
    n1, n2 = rng.integers(10**5, 2**24, (2, 40))
    n2[:10] = n1[:10]  # so that the mirror image of an outcome ties with it
    rate, gap = rng.uniform(0.05, 0.95, 40), rng.choice([0, 0.003, 0.1, 1], 40)
    x1 = np.round(n1 * rate + gap * np.sqrt(n1))
    tables = np.c_[[x1, n1, np.round(n2 * rate), n2], [4454693, 7116205, 2930332, 4681103]]

    def pvalue(x1, n1, x2, n2):
        """By the ratios of neighbouring masses, within 16 standard deviations or more."""
        k = np.arange(-25_000.0, 25_000)
        k = k[(k > -min(x1, n2 - x2)) & (k < min(n1 - x1, x2))]
        steps = np.log((n1 - x1 - k + 1) * (x2 - k + 1) / ((x1 + k) * (n2 - x2 + k)))
        logs = steps.cumsum() - steps[k <= 0].sum()
        return np.exp(logs[logs <= 1e-10]).sum() / np.exp(logs).sum()

    want = [pvalue(*table) for table in tables.T]
    assert round(want[-1], 5) == 0.99755
    assert_allclose(two_sample.fisher(*tables), want, rtol=1e-4)


@pytest.mark.slow
def test_the_same_under_jit(float32):
    assert_allclose(jax.jit(two_sample.fisher)(4454693, 7116205, 2930332, 4681103), 0.99755, 1e-4)
    low, high = jax.jit(partial(two_sample.interval, **CONDITIONAL))(24, 73, 53, 65)
    assert 0.0249 < upper_tail(24, 73, 53, 65, mp.mpf(float(low))) <= 0.025
    assert 0.0249 < upper_tail(53, 65, 24, 73, 1 / mp.mpf(float(high))) <= 0.025
