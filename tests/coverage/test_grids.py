"""The two shortcuts for grids of n and p, against plain sums, on grids that are not tidy."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_between, calls_of
from custom import gapped, lopsided, zigzag
from scipy import stats
from ways import COMPILED, NUMPY, NUMPY32, only, table

import binomjax as bj
from binomjax._coverage.fast import _product, _tiles
from binomjax._intervals import _inverted

RNG = np.random.default_rng(11)
PS = RNG.permutation(np.r_[0, 0, 1, 1e-12, 1e-5, 1 - 1e-12, 0.3019, 0.3019, RNG.random(292)])
NS = {
    "in order": np.arange(1, 131),
    "unsorted and repeated": RNG.integers(1, 100, 140),
    "gapped": np.r_[1:60:2, 61:90, 400:470, 2000:2040],
    "every third": np.arange(390, 0, -3),
}
HOW = [{}, {"method": "wald"}, {"alternative": "less"}, {"method": lopsided}, {"method": gapped}]


@pytest.fixture
def mended(monkeypatch):
    """The cells that scans lost. They are computed again, which would hide a scan that is dead."""
    counts, real = [], _tiles._mended

    def counted(grid, ns, ends, rows, columns):
        counts.append(rows.size)
        return real(grid, ns, ends, rows, columns)

    monkeypatch.setattr(_tiles, "_mended", counted)
    return counts


def check(got, ns, ps, plain, how, **tolerance):
    """Every fifth row, and the last."""
    known = ~np.isnan(ps)
    assert (np.isnan(got) == ~((ns > 0)[:, None] & known)).all()
    for n, row in list(zip(ns, np.array(got), strict=True))[::-5]:
        if n > 0:
            assert_allclose(row[known], plain(*table(int(n), **how), ps[known]), **tolerance)


@pytest.mark.parametrize("grid", NS)
@pytest.mark.parametrize("how", HOW)
@only(NUMPY, COMPILED)
def test_the_scan(grid, how, way, mended):
    got = bj.coverage_matrix(NS[grid], PS, **how)
    assert mended
    check(got, NS[grid], PS, oracle.coverage, how, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize(
    "method", ["wilson", "wald", "cp", "jeffreys", "mid_p", "lr", "blaker", "logit", lopsided]
)
@only(NUMPY)
def test_the_scan_does_the_work(method, way, mended):
    ns = np.arange(1, 131)[:, None]
    for job in (bj.coverage, bj.noncoverage, partial(bj.power, null=0.3)):
        mended.clear()
        assert_between(job(ns, PS, method=method), 0, 1, atol=0)
        assert mended
        assert sum(mended) < 0.1 * ns.size * PS.size


def test_the_likelihood_ratio_solves_no_limit(monkeypatch):
    solved = calls_of(_inverted, "solve", monkeypatch)
    assert_between(bj.coverage_matrix(np.r_[1:130, 5000:5040], PS, method="lr"), 0, 1, atol=0)
    assert not solved
    bj.interval(3, 20, method="lr")
    assert solved


WIDE = np.r_[PS, 0.025, 0.975, 0.5, 0.25, RNG.random(300) ** 4]


@pytest.mark.parametrize("method", [*bj.METHODS, bj.bayes(2, 0.5), zigzag])
@pytest.mark.parametrize(("alternative", "level"), [("two-sided", 0.95), ("greater", 0.999)])
@only(NUMPY)
@pytest.mark.slow
def test_the_scan_for_every_method(method, alternative, level, way):
    how = {"method": method, "alternative": alternative, "confidence_level": level}
    ns = np.r_[1:40, 300:330] if method != "blyth_still_casella" else np.arange(1, 56)
    ps = WIDE[~np.isin(WIDE, [0.025, 0.975, 0.5, 0.25])]
    close = {"rtol": 1e-11, "atol": 1e-290}
    check(bj.coverage_matrix(ns, ps, **how), ns, ps, oracle.coverage, how, **close)
    for i, got in enumerate(bj.noncoverage(ns[:, None], ps, **how)):
        check(got, ns, ps, lambda *args, i=i: oracle.noncoverage(*args)[i], how, **close)


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson", "mid_p", "lr", "exact_score"])
@pytest.mark.parametrize("level", [0.95, 0.5, 0.875, 0.2, 1 - 1e-5, 1 - 1e-9])
def test_a_p_on_a_limit_is_covered_in_the_scan(method, level):
    """The oracle counts a limit within 1e-13, as the ties at round levels need."""
    how, ns = {"method": method, "confidence_level": level}, np.arange(1, 61)
    ps = np.r_[WIDE, *(table(n, **how).ravel() for n in (1, 2, 31, 60))]
    got = np.array(bj.coverage_matrix(ns, ps, **how))
    for n in (1, 2, 3, 4, 31, 32, 60):
        reach = 1e-13 * np.minimum(ps, 1 - ps) + 2e-16 * (ps > 0.5) * (ps < 1)
        least, most = oracle.coverage_bounds(*table(n, **how), ps, reach)
        assert ((got[n - 1] >= least - 1e-13) & (got[n - 1] <= most + 1e-13)).all()


@pytest.mark.parametrize("how", [{}, {"method": "cp", "alternative": "less"}, {"method": lopsided}])
@pytest.mark.parametrize("asked", [{"null": 0.2013}, {"null": PS[::-1]}, {"within": (0.31, 0.62)}])
@only(NUMPY, COMPILED)
@pytest.mark.slow
def test_power_keeps_its_digits_where_it_vanishes(how, asked, way):
    def plain(low, high, p):
        low, high = low[:, None], high[:, None]
        if "null" in asked:
            decides = (low > asked["null"]) | (high < asked["null"])
        else:
            decides = (low > 0.31) & (high < 0.62)
        return (stats.binom.pmf(np.arange(low.size)[:, None], low.size - 1, p) * decides).sum(0)

    ns = np.r_[1:600:7, 1:90, 2030:2070]
    got = bj.power(ns[:, None], PS, **asked, **how)
    check(got, ns, PS, plain, how, rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize("method", ["wilson", "wald", "clopper_pearson", "jeffreys", lopsided])
@pytest.mark.slow
def test_long_and_high_stretches_lose_no_precision(method):
    ns, ps = np.r_[1:4200, 200_000:200_040], PS[:256]
    got = np.array(bj.coverage_matrix(ns, ps, method=method))
    for row in (2046, 2047, 2048, 4095, -1):
        low, high = table(int(ns[row]), method=method)
        before, last = high.searchsorted(ps) - 1, low.searchsorted(ps, "right") - 1
        x = before + 1 + np.arange((last - before).max())[:, None]
        want = (stats.binom.pmf(x, ns[row], ps) * (x <= last)).sum(0)
        assert_allclose(got[row], want, rtol=0, atol=1e-12)


@pytest.mark.slow
def test_a_mass_that_underflows_and_then_grows():
    def fixed_count(x, n, alpha):
        return jnp.where(x > 2100, 0.5, 0.0), 1.0

    ns, ps = np.arange(2100, 4000), np.linspace(0.55, 0.75, 256)
    got = bj.power(ns[:, None], ps, null=0.4, method=fixed_count)
    # The chance that success number 2,101 has come by trial n.
    want = np.exp(stats.nbinom.logpmf(ns[:, None] - 2101, 2101, ps)).cumsum(0)
    assert_allclose(got, want, rtol=1e-10, atol=1e-290)


@pytest.mark.parametrize("grid", NS)
@pytest.mark.parametrize("how", HOW[:4])
@only(NUMPY, NUMPY32)
@pytest.mark.slow
def test_lengths_as_products(grid, how, way, monkeypatch):
    calls = calls_of(_product, "_on_the_host", monkeypatch)
    got = bj.expected_length(NS[grid][:, None], PS, **how)
    assert calls
    check(got, NS[grid], PS, oracle.expected_length, how, rtol=way.tolerance(1e-11, None))


@pytest.mark.parametrize(
    ("function", "plain"),
    [(bj.coverage, oracle.coverage), (bj.expected_length, oracle.expected_length)],
)
def test_missing_rows_and_columns_spoil_no_others(function, plain):
    ns, ps = np.r_[5, 0, np.nan, 1:131], np.r_[PS, np.nan]
    for rows, columns in ((ns, PS), (ns[3:], ps), (ns, ps)):
        check(function(rows[:, None], columns), rows, columns, plain, {}, rtol=1e-11)


@pytest.mark.parametrize("method", ["wilson", "arcsine", "clopper_pearson", "logit", "sterne"])
def test_a_missing_proportion_is_missing_in_the_scan(method):
    ns, ps = np.arange(1, 131)[:, None], np.r_[PS, np.nan]
    for got in (
        bj.coverage(ns, ps, method=method),
        bj.power(ns, np.nan_to_num(ps), null=ps, method=method),
    ):
        assert (np.isnan(got) == np.isnan(ps)).all()
