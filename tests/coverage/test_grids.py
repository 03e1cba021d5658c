"""The two shortcuts for grids of n and p, against plain sums, on grids that are not tidy."""

import numpy as np
import oracle
import pytest
from custom import gapped, lopsided
from numpy.testing import assert_allclose
from ways import COMPILED, NUMPY, NUMPY32, only, table

import binomjax as bj
from binomjax._coverage import _bernstein, _pascal

RNG = np.random.default_rng(11)
PS = RNG.permutation(np.r_[0, 0, 1, 1e-12, 1e-5, 1 - 1e-12, 0.3019, 0.3019, RNG.random(292)])
NS = {
    "in order": np.arange(1, 131),
    "unsorted and repeated": RNG.integers(1, 100, 140),
    "gapped": np.r_[1:60:2, 61:90, 400:470, 2000:2040],
    "every third": np.arange(390, 0, -3),
}
HOW = [{}, {"method": "wald"}, {"alternative": "less"}, {"method": lopsided}, {"method": gapped}]


def calls_of(module, name, monkeypatch):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(None) or real(*a, **k))
    return calls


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
def test_pascals_rule(grid, how, way, monkeypatch):
    calls = calls_of(_pascal, "_on_grid", monkeypatch)
    got = bj.coverage_matrix(NS[grid], PS, **how)
    assert calls
    check(got, NS[grid], PS, oracle.coverage, how, rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("grid", NS)
@pytest.mark.parametrize("how", HOW[:4])
@only(NUMPY, NUMPY32)
def test_bernstein_form(grid, how, way, monkeypatch):
    calls = calls_of(_bernstein, "_evaluated", monkeypatch)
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
