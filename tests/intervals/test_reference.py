"""Limits against 50-digit values, published results and the definitions in mpmath."""

from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from ways import COMPILED, DENSE, DENSE32, NUMPY, only, wide

import binomjax as bj

pytestmark = pytest.mark.elementwise

TWO_TAILED = ("sterne", "blaker", "exact_likelihood_ratio", "exact_score")
REFERENCED = tuple(dict.fromkeys(oracle.table("intervals")["method"].tolist()))
PUBLISHED = Path(__file__).parents[3] / "shared" / "reference"


def reference_rows(method):
    tables = [oracle.table(name, method=method) for name in ("intervals", "hard_intervals")]
    keys = ("x", "n", "confidence_level", "low", "high")
    return [np.concatenate([t[key] for t in tables if t]) for key in keys]


def limits_at_levels(x, n, level, **how):
    """One call a level, so that every test shares one compiled kernel a method."""
    result = np.empty((2, x.size))
    for value in np.unique(level):
        pick = level == value
        result[:, pick] = bj.interval(x[pick], n[pick], confidence_level=value, **how)
    return result


def small_and_large(n):
    """Masks for a call each, since one n above 2**24 would keep a whole call out of float32."""
    return [part for part in (n <= 2**24, n > 2**24) if part.any()]


def assert_close(method, got, low, high, tolerance):
    is_difference = method in ("wald", "wald_cc", "agresti_coull")
    assert (np.abs(got[0] - low) <= tolerance * (high if is_difference else low)).all()
    assert_allclose(got[1], high, rtol=tolerance)


@pytest.mark.parametrize("method", REFERENCED)
@pytest.mark.reference
@pytest.mark.oldest
@pytest.mark.rough
def test_fifty_digit_values(method, way):
    rows = reference_rows(method)
    outward = method in oracle.GUARANTEEING
    tolerance = way.tolerance(1e-10 if method in TWO_TAILED else 1e-12, 1e-4, outward)
    for part in small_and_large(rows[1]):
        x, n, level, low, high = (column[part] for column in rows)
        got = limits_at_levels(x, n, level, method=method)
        assert_close(method, got, low, high, tolerance)
        if method != "jeffreys":
            assert (got[0][x == 0] == 0).all()
            assert (got[1][x == n] == 1).all()


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published results are not distributed")
def test_other_libraries_results():
    rows = oracle.table("published_intervals", PUBLISHED)
    for method, alternative in sorted(set(zip(rows["method"], rows["alternative"], strict=True))):
        part = oracle.table(
            "published_intervals", PUBLISHED, method=method, alternative=alternative
        )
        how = {"method": method, "alternative": alternative}
        got = limits_at_levels(part["x"], part["n"], part["confidence_level"], **how)
        assert (np.abs(got - [part["low"], part["high"]]) <= part["abs_tol"]).all(), how


def test_comas_table(way):
    """Table 1 of Comas (2017), which has four decimals."""
    rows = oracle.table("comas_2017")
    got = bj.interval(rows["x"], rows["n"], method="direct")
    assert_allclose(got, [rows["low"], rows["high"]], rtol=0, atol=5.1e-5)
    got = bj.pvalue(rows["x"], rows["n"], rows["p_null"], method="direct")
    assert_allclose(got, rows["pvalue"], rtol=0, atol=5.1e-5)


def direct_limit(x, n, t):
    cdf = np.cumsum([oracle.binom_pmf(k, n, mp.mpf(x) / n) for k in range(n + 1)])
    k = next(k for k in range(n + 1) if cdf[k] >= t)
    nodes = [j for j in range(k - 2, k + 2) if 0 <= j <= n]

    def gap(s):
        return sum(cdf[j] * mp.fprod((s - i) / (j - i) for i in nodes if i != j) for j in nodes) - t

    return mp.findroot(gap, (k - 1, k), solver="bisect", tol=1e-34, verify=False) / n if k else 0


def transformed(forward, back, slope):
    def limits(x, n, alpha, z):
        if x in (0, n):
            return (0, 1 - (alpha / 2) ** (1 / n)) if x == 0 else ((alpha / 2) ** (1 / n), 1)
        q = x / n
        margin = z * mp.sqrt(q * (1 - q) / n) * slope(q)
        return back(forward(q) - margin), back(forward(q) + margin)

    return limits


def arcsine(added):
    def limits(x, n, alpha, z):
        angle = mp.asin(mp.sqrt((x + added) / (n + 2 * added)))
        return [
            mp.sin(min(max(angle + s * z / 2 / mp.sqrt(n), 0), mp.pi / 2)) ** 2 for s in (-1, 1)
        ]

    return limits


def plus_four(x, n, alpha, z):
    q = (x + 2) / (n + 4)
    return [min(max(q + s * z * mp.sqrt(q * (1 - q) / (n + 4)), 0), 1) for s in (-1, 1)]


def probit(q):
    return mp.sqrt(2) * mp.erfinv(2 * q - 1)


def root(f, left, right):
    """In logit p, so that a root near 0 or 1 has its relative precision."""
    left, right = mp.mpf(left), mp.mpf(right)
    for _ in range(65):
        middle = (left + right) / 2
        left, right = (middle, right) if f(mp.sigmoid(middle)) < 0 else (left, middle)
    return mp.sigmoid(left)


def mirrored(lower):
    return lambda x, n, alpha, z: (lower(x, n, alpha, z), 1 - lower(n - x, n, alpha, z))


def anytime(x, n, alpha, z):
    floor = mp.log(alpha * mp.beta(x + 1, n - x + 1))
    top = mp.log(x / (n - x)) if 0 < x < n else 60
    return root(lambda p: x * mp.log(p) + (n - x) * mp.log1p(-p) - floor, -120, top) if x else 0


def scas(x, n, alpha, z):
    def gap(p):
        return z * mp.sqrt(n * p * (1 - p)) - (x - n * p - (z * z - 1) * (1 - 2 * p) / 6)

    if x == 0 or x <= (z * z - 1) / 6:
        return 0
    return root(gap, mp.mpf(-80), mp.log((x + 1) / (n - x + 0.25)))


DEFINITIONS = {
    "anytime": mirrored(anytime),
    "scas": mirrored(scas),
    "logit": transformed(lambda q: mp.log(q / (1 - q)), mp.sigmoid, lambda q: 1 / (q * (1 - q))),
    "probit": transformed(probit, mp.ncdf, lambda q: 1 / mp.npdf(probit(q))),
    "cloglog": transformed(
        lambda q: mp.log(-mp.log(q)), lambda v: mp.exp(-mp.exp(v)), lambda q: 1 / (q * mp.log(q))
    ),
    "arcsine": arcsine(0),
    "anscombe": arcsine(0.375),
    "plus_four": plus_four,
    "direct": lambda x, n, alpha, z: [
        direct_limit(int(x), int(n), t) for t in (alpha / 2, 1 - alpha / 2)
    ],
}


OWN_TESTS = (
    "jeffreys_pinned", "flat", "modified_jeffreys", "modified_wilson", "blyth_still_casella",
)  # fmt: skip


def test_every_method_has_a_reference():
    unchecked = set(bj.METHODS) - {*REFERENCED, *DEFINITIONS, *OWN_TESTS}
    assert not unchecked, "add its limits, in mpmath, to DEFINITIONS"


@cache
def defined_limits(method, level):
    sizes = [1, 2, 7, 40] + ([] if method == "direct" else [10**6, 10**12, 10**15])
    rows = [(x, n) for n in sizes for x in {0, 1, n // 3, n - 1, n}]
    alpha = mp.mpf(1 - level)
    z = -probit(alpha / 2)
    want = [DEFINITIONS[method](mp.mpf(x), mp.mpf(n), alpha, z) for x, n in rows]
    return *np.array(rows, float).T, np.array(want, float).T


@pytest.mark.parametrize("method", DEFINITIONS)
@pytest.mark.parametrize("level", [0.6, 0.95, 1 - 1e-10])
@pytest.mark.slow
def test_definitions(method, level, way):
    x, n, want = defined_limits(method, level)
    for part in small_and_large(n):
        got = bj.interval(x[part], n[part], method=method, confidence_level=level)
        rtol = way.tolerance(1e-12, 1e-4, outward=method in oracle.GUARANTEEING)
        assert_allclose(got, want[:, part], rtol=rtol, atol=way.floor)


@only(NUMPY, COMPILED, DENSE)
def test_direct_at_large_n_inverts_its_own_cdf(way):
    x, n = np.array([[3, 1e12], [4e11, 1e12]]).T
    limits = np.array(bj.interval(x, n, method="direct"))
    for i in range(2):
        for limit, t in zip(limits[:, i], (0.025, 0.975), strict=True):
            k = int(np.ceil(limit * n[i]))
            cdf = [
                oracle.beta_tails(j + 1, n[i] - j, x[i] / n[i])[1] if j >= 0 else 0
                for j in (k - 1, k)
            ]
            assert cdf[0] < t <= cdf[1]


@pytest.mark.parametrize("n", [2, 9, 50, 51])
def test_pinned_and_modified_methods(n, way):
    """The definitions in docs/methods.md, with SciPy's quantiles."""
    x, alpha = np.arange(n + 1), 1 - 0.95

    def check(method, low):
        got = bj.interval(x, n, method=method)
        assert_allclose(got, [low, 1 - low[::-1]], rtol=way.tolerance(1e-12, 2e-5))

    jeffreys = special.betaincinv(x + 0.5, n - x + 0.5, alpha / 2)
    check("jeffreys_pinned", np.where(x == 0, 0, jeffreys))
    check("flat", np.where(x == 0, 0, special.betaincinv(x + 1, n - x + 1, alpha / 2)))
    check("modified_jeffreys", np.where(x == n, (alpha / 2) ** (1 / n), jeffreys * (x > 1)))
    z = stats.norm.isf(alpha / 2)
    low = (x + z * z / 2 - z * np.sqrt(x * (n - x) / n + z * z / 4)) / (n + z * z) * (x > 0)
    few = slice(1, 4 if n > 50 else 3)
    low[few] = stats.chi2.ppf(alpha, 2 * x[few]) / (2 * n)
    check("modified_wilson", low)


@pytest.mark.parametrize("prior", [(0.5, 0.5), (2, 7), (1.01, 0.2)])
def test_bayes(prior, way):
    x = np.arange(13)
    a, b = x + prior[0], 12 - x + prior[1]
    got = bj.interval(x, 12, method=bj.bayes(*prior))
    assert_allclose(got, stats.beta.interval(0.95, a, b), rtol=way.tolerance(1e-12, 2e-5))

    def shortest(a, b):
        def limits(t):
            return stats.beta.ppf(t, a, b), stats.beta.isf(0.05 - t, a, b)

        def gap(log_t):
            return np.subtract(*stats.beta.logpdf(limits(np.exp(log_t)), a, b))

        if a <= 1 or b <= 1:
            return limits(0.0 if a <= 1 else 0.05)
        return limits(
            np.exp(optimize.brentq(gap, -600 if a < 2 else -40, np.log(0.05 - 1e-15), xtol=1e-15))
        )

    got = bj.interval(x, 12, method=bj.bayes(*prior, hpd=True))
    want = np.array([shortest(*row) for row in zip(a, b, strict=True)]).T
    assert_allclose(got, want, rtol=way.tolerance(1e-10, 1e-4), atol=way.floor)


@only(NUMPY, COMPILED, DENSE)
def test_highest_density_at_large_n(way):
    x, n = np.array([5, 1e11]), 1e12
    low, high = np.array(bj.interval(x, n, method=bj.bayes(1, 1, hpd=True)))
    for k, ends in zip(x, zip(low, high, strict=True), strict=True):
        below = [oracle.beta_tails(k + 1, n - k + 1, end)[0] for end in ends]
        pdf = [oracle.beta_pdf(k + 1, n - k + 1, end) for end in ends]
        assert abs(below[1] - below[0] - 0.95) < 1e-10
        assert abs(pdf[0] / pdf[1] - 1) < 1e-8


@cache
def least_total_length(n):
    """The integral over p of the fewest outcomes that hold 95%, by the midpoint rule."""
    p = (np.arange(50_000) + 0.5) / 100_000  # the other half is its mirror image
    likeliest_first = -np.sort(-stats.binom.pmf(np.arange(n + 1), n, p[:, None]))
    return ((likeliest_first.cumsum(1) < 0.95).sum(1) + 1).mean()


def test_blyth_still_casella_has_the_least_total_length(way):
    for n in (10, 20, 30) if way.name == "numpy" else (20, 30):
        low, high = wide(bj.interval(np.arange(n + 1), n, method="blyth_still_casella"))
        widening = oracle.widening("blyth_still_casella", n, [low, high]).sum() * (way == DENSE32)
        assert abs((high - low).sum() - widening - least_total_length(n)) < 5e-5


@pytest.mark.parametrize("method", ["wald", "wilson", "clopper_pearson", "cloglog"])
def test_one_sided_puts_all_of_alpha_in_one_tail(method, way):
    x = np.arange(9)
    low, high = bj.interval(x, 8, method=method, confidence_level=0.9)
    greater = bj.interval(x, 8, method=method, alternative="greater")
    less = bj.interval(x, 8, method=method, alternative="less")
    assert_allclose([greater.low, less.high], [low, high], rtol=way.tolerance(1e-13, 1e-5))
    assert (low[1:-1] < high[1:-1]).all()  # constant limits would agree too
    assert_array_equal([less.low, greater.high], [np.zeros(9), np.ones(9)])


@pytest.mark.parametrize("method", [*TWO_TAILED, "blyth_still_casella", "clopper_pearson"])
@pytest.mark.parametrize("level", [0.2, 0.95])
def test_one_sided_exact_methods_are_clopper_pearson(method, level, way):
    x = np.arange(1, 9)
    got = bj.interval(x, 8, method=method, alternative="greater", confidence_level=level).low
    rtol = way.tolerance(1e-12, 2e-5, outward=True)
    assert_allclose(got, special.betaincinv(x, 9 - x, 1 - level), rtol=rtol)


@pytest.mark.parametrize("level", [0.2, 0.5, 0.7])
@only(NUMPY, COMPILED, DENSE)
def test_one_sided_levels_about_one_half(level, way):
    x, n, z = np.arange(1, 8), 8, stats.norm.ppf(level)
    how = {"alternative": "greater", "confidence_level": level}
    low = np.array(bj.interval(x, n, **how).low)
    assert_allclose((x - n * low) / np.sqrt(n * low * (1 - low)), z, rtol=0, atol=1e-13)
    low = np.array(bj.interval(x, n, method="likelihood_ratio", **how).low)
    deviance = 2 * (stats.binom.logpmf(x, n, x / n) - stats.binom.logpmf(x, n, low))
    assert_allclose(np.sign(x / n - low) * deviance, z * abs(z), rtol=0, atol=1e-13)


@only(NUMPY, COMPILED, DENSE)
def test_fractional_counts(way):
    x, n = np.array([1e-3, 0.3, 2.5, 7.75]), 7.75
    low, high = np.array(bj.interval(x, n, method="clopper_pearson"))
    assert_allclose(low[1:], special.betaincinv(x, n - x + 1, 0.025)[1:], rtol=1e-12)
    assert_allclose(high[:-1], special.betainccinv(x + 1, n - x, 0.025)[:-1], rtol=1e-12)
    assert (low[0], high[-1]) == (0, 1)  # the first is about 1e-1603 (mpmath), so it underflows
    limits = np.array(bj.interval(x[1:3], n, method="likelihood_ratio"))
    k, q = x[1:3], x[1:3] / n
    deviance = 2 * (k * np.log(q / limits) + (n - k) * np.log((1 - q) / (1 - limits)))
    assert_allclose(deviance, stats.norm.ppf(0.975) ** 2, rtol=1e-12)
