"""Limits and p-values at n up to 1e15 against their definitions in mpmath."""

from functools import cache

import mpmath as mp
import numpy as np
import oracle
import pytest
from checks import assert_allclose
from ways import COMPILED, DENSE, NUMPY, forced, only

import binomjax as bj

pytestmark = pytest.mark.elementwise

ROWS = [(x, n) for n in (40, 10**9 + 1, 10**15) for x in (4, int(n**0.6), 3 * n // 7, n - 5)]


def probit(q):
    return mp.sqrt(2) * mp.erfinv(2 * q - 1)


def at_least(x, n, p):
    return oracle.beta_tails(x, n - x + 1, p)[0] if 0 < x <= n else mp.mpf(x <= 0)


def wald(added=0, correction=0):
    def tail(x, n, p):
        x, n = x + added, n + 2 * added
        return mp.ncdf((n * p - x + correction) / mp.sqrt(x * (n - x) / n))

    return tail


def score(correction=0):
    return lambda x, n, p: mp.ncdf((n * p - x + correction) / mp.sqrt(n * p * (1 - p)))


def on_scale(scale, slope):
    def tail(x, n, p):
        q = x / n
        return mp.ncdf((scale(p) - scale(q)) / (slope(q) * mp.sqrt(q * (1 - q) / n)))

    return tail


def arcsine(added):
    def tail(x, n, p):
        angle = mp.asin(mp.sqrt((x + added) / (n + 2 * added)))
        return mp.ncdf(2 * mp.sqrt(n) * (mp.asin(mp.sqrt(p)) - angle))

    return tail


def likelihood_ratio(x, n, p):
    deviance = 2 * (x * mp.log(x / (n * p)) + (n - x) * mp.log((n - x) / (n * (1 - p))))
    return mp.ncdf(mp.sign(n * p - x) * mp.sqrt(deviance))


def scas(x, n, p):
    def gap(z):
        return x - n * p - (z * z - 1) * (1 - 2 * p) / 6 - z * mp.sqrt(n * p * (1 - p))

    return mp.ncdf(-mp.findroot(gap, 2, tol=1e-40))


def posterior(a):
    return lambda x, n, p: oracle.beta_tails(x + a, n - x + a, p)[0]


def fitted_cdf(x, n, p):
    k = int(mp.ceil(n * p))
    nodes = [j for j in range(k - 2, k + 2) if 0 <= j <= n]
    return sum(
        (1 - at_least(j + 1, n, x / n)) * mp.fprod((n * p - i) / (j - i) for i in nodes if i != j)
        for j in nodes
    )


# The one-sided α for which p is the lower limit. For a test, that is its p-value.
TESTS = {
    "wald": wald(),
    "wald_cc": wald(correction=0.5),
    "wilson": score(),
    "wilson_cc": score(0.5),
    "clopper_pearson": at_least,
    "mid_p": lambda x, n, p: at_least(x, n, p) - oracle.binom_pmf(x, n, p) / 2,
    "likelihood_ratio": likelihood_ratio,
    "direct": fitted_cdf,
    "logit": on_scale(lambda q: mp.log(q / (1 - q)), lambda q: 1 / (q * (1 - q))),
    "probit": on_scale(probit, lambda q: 1 / mp.npdf(probit(q))),
    "cloglog": on_scale(lambda q: mp.log(-mp.log(q)), lambda q: 1 / (q * mp.log(q))),
    "arcsine": arcsine(0),
    "anscombe": arcsine(0.375),
    "anytime": lambda x, n, p: (n + 1) * oracle.binom_pmf(x, n, p),
    "scas": scas,
}
TAILS = TESTS | {
    "agresti_coull": wald(probit(mp.mpf(1 - 0.95) / 2) ** 2 / 2),
    "plus_four": wald(2),
    "jeffreys": posterior(0.5),
    "jeffreys_pinned": posterior(0.5),
    "modified_jeffreys": posterior(0.5),
    "modified_wilson": score(),
    "flat": posterior(1),
}


def tail(method, x, n, p, upper):
    """For the upper limit, the tail on the other side."""
    x, n, p = map(mp.mpf, (x, n, p))
    if upper and method in ("cloglog", "direct"):
        return 1 - TAILS[method](x, n, p)
    return TAILS[method](n - x, n, 1 - p) if upper else TAILS[method](x, n, p)


@cache
def nulls_and_pvalues(method):
    """Nulls some two standard errors to either side, or nine for the widest method."""
    x, n = np.array(ROWS, float).T
    shift = (9 if method == "anytime" else 1.3 if method == "direct" else 2.1) * np.sqrt(
        1 / x + 1 / (n - x)
    )
    p = 1 / (1 + (n - x) / x * np.exp([shift, -shift]))
    want = [[tail(method, *row, v, i) for row, v in zip(ROWS, p[i], strict=True)] for i in (0, 1)]
    return p, np.minimum(2 ** (method != "anytime") * np.array(want, float), 1)


@pytest.mark.parametrize("method", TESTS)
@only(NUMPY, COMPILED, DENSE)
def test_pvalues(method, way):
    p, want = nulls_and_pvalues(method)
    assert_allclose(bj.pvalue(*np.array(ROWS).T, p, method=method), want, rtol=1e-12)


@pytest.mark.parametrize("method", TAILS)
@only(NUMPY, COMPILED, DENSE)
def test_the_true_limit_is_within_a_relative_1e_12(method, way):
    got = np.array(bj.interval(*np.array(ROWS).T, method=method))
    assert (
        np.abs(got - verified_limits(method))
        <= 9e-13 * np.minimum(got, 1 - got) + 2.0**-53 * (got > 0.5)
    ).all()


@cache
def verified_limits(method):
    """NumPy's limits, once the definition is seen to cross α within a relative 1e-13 of each."""
    target = mp.mpf(1 - 0.95) / (1 if method == "anytime" else 2)
    with forced(NUMPY):
        both = np.array(bj.interval(*np.array(ROWS).T, method=method))
    for upper, limits in enumerate(both):
        for (x, n), limit in zip(ROWS, limits, strict=True):
            step = 1e-13 * min(limit, 1 - limit) + 2.0**-53 * (limit > 0.5)
            if limit in (0, 1):  # it is clipped, or rounds to 1
                assert tail(method, x, n, 1 - step if limit else 1e-30, upper) > target
            else:
                ends = [tail(method, x, n, mp.mpf(limit) + s, upper) for s in (-step, step)]
                assert min(ends) < target < max(ends), (x, n, upper)
    return both


def test_scas_at_36_of_154(way):
    """The roots of Laud's (2017) equation in mpmath, to six decimals."""
    assert_allclose(bj.interval(36, 154, method="scas"), [0.172129, 0.305305], rtol=0, atol=6e-7)
