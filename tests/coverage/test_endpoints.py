"""The tolerance within which p is on a limit: wide enough for every way, and no wider."""

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal, assert_between
from scipy import stats
from ways import (
    COMPILED,
    COMPILED32,
    DENSE,
    DENSE32,
    NUMPY,
    NUMPY32,
    WAYS,
    Way,
    forced,
    only,
    table,
    wide,
)

import binomjax as bj
from binomjax._coverage import _average, _runs

pytestmark = pytest.mark.rough

TWO_TAILED = ("sterne", "blaker", "exact_likelihood_ratio", "exact_score")
FORMULAS = [name for name in bj.METHODS if name != "blyth_still_casella"]
ROWS = [(x, n) for n in (1, 2, 7, 30, 51) for x in range(n + 1)]
LARGE = [(x, n) for n in (1000, 413_787) for x in (0, 1, 3, 40, n // 3, n - 40, n - 2)]


def limits_by(way, rows, **how):
    with forced(way):
        limits = wide(bj.interval(*np.array(rows).T, **how))
    assert not np.isnan(limits).any()  # the tests pick among these, and would pass over a NaN
    return limits


def sources(way):
    """The ways whose limits this way must cover. Float64 work owes none to work in float32."""
    names = (
        ("numpy", "compiled") if way in (NUMPY32, COMPILED32) else ("numpy", "compiled", "dense")
    )
    return [Way(name, way.dtype) for name in names]


def force_search(monkeypatch, searched):
    for module in (_average, _runs):
        monkeypatch.setattr(module, "search_is_cheaper", lambda *_, **__: searched)


def check_counted(rows, p, atol, **how):
    """The outcome x is not among the misses when p is its own limit, where that would show."""
    x, n = np.array(rows).T
    too_high, too_low = wide(bj.noncoverage(n, p, **how))
    inner = (p > 0) & (p < 1)
    assert inner.any(axis=1).all()
    beyond, below = stats.binom.sf(x, n, p[0]), stats.binom.cdf(x - 1, n, p[1])
    assert (too_high[0] <= beyond + atol)[inner[0]].all()
    assert (too_low[1] <= below + atol)[inner[1]].all()


@pytest.mark.parametrize("method", FORMULAS)
@pytest.mark.crosses_ways
def test_a_limit_from_any_way_is_covered_by_every_way(method, way):
    eps, atol = np.finfo(way.dtype).eps, way.tolerance(1e-13, 1e-5)
    for level in (0.8, 0.95, 0.99):
        how = {"method": method, "confidence_level": level}
        for n in (7, 30):
            rows, (low, high) = [(x, n) for x in range(n + 1)], table(n, **how)
            p = np.array([limits_by(source, rows, **how).ravel() for source in sources(way)])
            exact = np.concatenate([low, high])
            reach = oracle.tolerance(method, n, exact, eps)
            # The true limit decides which outcomes count, and the returned one gives their weights.
            weights = stats.binom.pmf(np.arange(n + 1)[:, None, None], n, p)
            least, most = (
                (weights * oracle.holds(low[:, None] - r, high[:, None] + r, exact)[:, None]).sum(0)
                for r in (0, 2 * reach)
            )
            for got in (bj.coverage(n, p, **how), bj.coverage_matrix([n], p.ravel(), **how)):
                assert_between(wide(got).reshape(p.shape), least, most, atol=atol)


SEARCHED = [
    "wald", "wilson", "clopper_pearson", "jeffreys",
    "mid_p", "likelihood_ratio", "anytime", "scas", "sterne",
]  # fmt: skip


def searches(method, way):
    """NumPy searches among every kind of limit. A closed form and a tail are also compiled."""
    return way.name == "numpy" or method in SEARCHED[:4]


EACH_SEARCH = [(method, way) for method in SEARCHED for way in WAYS if searches(method, way)]
each_search = pytest.mark.parametrize(("method", "way"), EACH_SEARCH, indirect=["way"], ids=str)


@each_search
@pytest.mark.slow
def test_and_by_the_search_that_needs_no_table(method, way, monkeypatch):
    force_search(monkeypatch, True)
    rows = ROWS + LARGE
    for level in (0.9, 0.95, 0.999):
        how = {"method": method, "confidence_level": level}
        for source in sources(way):
            p = limits_by(source, rows, **how)
            check_counted(rows, p, way.tolerance(1e-10, 2e-6), **how)


@pytest.mark.parametrize("searched", [False, True])
@each_search
def test_just_outside_the_stated_tolerance_is_not_covered(method, searched, way, monkeypatch):
    force_search(monkeypatch, searched)
    rows = [(x, n) for x, n in ROWS + LARGE if (searched or n <= 1000) and n > 2]
    (x, n), (low, high) = np.array(rows).T, limits_by(NUMPY, rows, method=method)
    # A float64 p is resolved in float64, whatever JAX's setting, unless the work is in float32.
    eps, atol = 2.0**-23 if way == DENSE32 else 2.0**-52, way.tolerance(1e-10, 2e-6)
    for side, limit, sign in ((0, low, -1), (1, high, 1)):
        step = 2 * oracle.tolerance(method, n, limit, eps) + 2.0**-53 * (limit > 0.5)
        keep = step < np.minimum(limit, 1 - limit) / 10
        p, k, m = (limit + sign * step)[keep], x[keep], n[keep]
        missed = stats.binom.cdf(k, m, p) if side else stats.binom.sf(k - 1, m, p)
        assert keep.sum() > 60
        assert (wide(bj.noncoverage(m, p, method=method)[side]) >= missed - atol).all()


@pytest.mark.parametrize("method", ["wald", "wilson", "jeffreys"])
@pytest.mark.slow
def test_a_traced_float32_level_covers_the_limits_of_the_same_concrete_one(method, float32):
    n = np.array(ROWS + LARGE)[:, 1]
    x = np.array(ROWS + LARGE)[:, 0]

    @jax.jit
    def misses(n, p, level):
        return bj.noncoverage(n, p, method=method, confidence_level=level)

    for level in np.float32([0.8, 0.9, 0.95, 0.975, 0.99, 0.995]):
        p = limits_by(NUMPY32, ROWS + LARGE, method=method, confidence_level=level)
        too_high, too_low = wide(misses(n, p, level))
        assert (too_high[0] <= stats.binom.sf(x, n, p[0]) + 2e-6).all()
        assert (too_low[1] <= stats.binom.cdf(x - 1, n, p[1]) + 2e-6)[p[1] < 1].all()


@pytest.mark.parametrize("method", TWO_TAILED)
@pytest.mark.crosses_ways
def test_a_limit_from_any_way_is_accepted_by_the_test(method, way):
    x, n = np.array(ROWS).T
    for source in sources(way):
        p = limits_by(source, ROWS, method=method)
        least = 0.05 * (1 - (1e-11 if way.dtype == "float64" else 1e-4))
        assert (wide(bj.pvalue(x, n, p, method=method)) >= least).all()


def test_ties(way):
    # 1 and 2 are equally far from 1.5, and nothing is closer.
    assert_array_equal(bj.pvalue([1, 2], 15, 0.1, method="exact_score"), 1)
    assert_array_equal(bj.pvalue([14, 13], 15, 0.9, method="exact_score"), 1)
    n = np.arange(2, 60)[:, None]
    x = np.floor(n * np.array([0.1, 0.45, 0.8]))
    for k in (x, x + 1):
        assert_array_equal(bj.pvalue(k, n, (x + 0.5) / n, method="exact_score"), 1)
        assert_array_equal(bj.pvalue(k, n, (x + 1) / (n + 1), method="sterne"), 1)
    beside = 0.1 - 3 * oracle.tolerance(
        "exact_score", 15, 0.1, 2.0**-23 if way == DENSE32 else 2.0**-52
    )
    want = 1 - stats.binom.pmf(1, 15, beside)
    got = bj.pvalue(2, 15, beside, method="exact_score")
    assert_allclose(got, want, rtol=way.tolerance(1e-13, 1e-5))


def test_score_ties_near_zero_at_the_largest_float32_counts(way):
    """The upper limits are computed from ties that are close to 1."""
    x, n = np.array([[2, 3, 5, 11, 25]]).T, np.array([9_051_686, 2**24 - 1])
    want = bj.interval(x, 10**5, method="exact_score")  # n × a limit has all but converged
    got = bj.interval(x, n, method="exact_score")
    assert_allclose(wide(got) * n, np.broadcast_to(wide(want) * 1e5, (2, 5, 2)), rtol=1e-3)


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson", "sterne", "logit"])
@pytest.mark.slow
def test_a_range_that_ends_on_returned_limits_holds_no_dip(method, way):
    low, high = table(30, method=method)
    ends = np.concatenate([low, high])
    order = np.argsort(ends)
    wide_apart = np.diff(ends[order]) > 1e-3
    first, last = order[:-1][wide_apart], order[1:][wide_apart]
    want = [oracle.extremes(low, high, *ends[[i, j]])[0] for i, j in zip(first, last, strict=True)]
    for source in sources(way)[::2]:
        p = limits_by(source, [(x, 30) for x in range(31)], method=method).ravel()
        got = bj.confidence_coefficient(30, p_range=(p[first], p[last]), method=method).value
        assert_allclose(got, want, rtol=0, atol=1e-9 if way.dtype == "float64" else 1e-5)


def test_two_limits_that_meet_leave_no_gap(way):
    # At n = 2 and 50%, high(0) and low(2) are both ½. The least is just below low(1) = 1 - √¾.
    got = bj.confidence_coefficient(2, method="clopper_pearson", confidence_level=0.5).value
    assert_allclose(got, 0.75, rtol=0, atol=way.tolerance(1e-14, 1e-6))


@only(NUMPY, NUMPY32, COMPILED, DENSE, DENSE32)
def test_zero_and_one_are_exact(way):
    p = [0, 1e-310, 1e-50, 1]
    assert_array_equal(bj.coverage(20_000, p, method="jeffreys"), 0)
    assert_array_equal(bj.coverage(20_000, p, method="clopper_pearson"), 1)
    assert_array_equal(bj.coverage(2**24, [0, 1], method="clopper_pearson"), 1)
    assert_allclose(bj.coverage(20, p, method="wald"), [1, 0, 0, 1], rtol=0, atol=1e-30)
