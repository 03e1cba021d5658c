import csv
from pathlib import Path

import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
import two_rates_oracle as slow
import ways
from checks import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from two_rates_oracle import EXACT, KINDS, Library, hard_tables

import binomjax as bj
from binomjax import paired, two_sample

DATA = Path(__file__).parents[1] / "data"
SCORES = [("score", "difference"), ("score", "ratio"), ("score", "odds_ratio"), ("tango", "paired")]
TYPICAL = [*SCORES, ("wald", "ratio"), ("newcombe", "difference"), ("mid_p", "odds_ratio")]


def published(method, design):
    """The tables, levels, limits and tolerances of the reference files."""
    name = "paired.csv" if design == "paired" else "two_sample.csv"
    with (DATA / name).open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file) if r["method"] == method]
    rows = [r for r in rows if r.get("contrast", "paired") == design]
    table = ("only1", "n", "only2", "n") if design == "paired" else ("x1", "n1", "x2", "n2")
    keys = *table, "confidence_level", "low", "high", "atol"
    return np.array([[float(row[key]) for key in keys] for row in rows]).T


@pytest.mark.parametrize(("method", "design"), KINDS + EXACT)
def test_reference_values(method, design):
    *table, level, low, high, tolerance = published(method, design)
    got = np.array(Library(method, design).interval(*table, confidence_level=level))
    assert np.isclose(got, [low, high], rtol=0, atol=tolerance).all()


@ways.only(ways.COMPILED, ways.DENSE32)
@pytest.mark.parametrize(("method", "design"), TYPICAL)
def test_reference_values_when_compiled(method, design, way):
    *table, level, low, high, tolerance = published(method, design)
    got = ways.wide(Library(method, design).interval(*table, confidence_level=level))
    assert np.isclose(got, [low, high], rtol=way.tolerance(0, 1e-5), atol=tolerance).all()


@pytest.mark.parametrize(("method", "design"), SCORES)
def test_score_limits_and_pvalues_in_sixty_digits(method, design):
    library, table = Library(method, design), hard_tables(design, 16, 1e12)
    level = np.resize([0.95, 0.2, 1 - 1e-9], 16)
    z, (low, high) = (
        stats.norm.isf((1 - level) / 2),
        np.array(library.interval(*table, confidence_level=level)),
    )
    error = 1e-13 * (low if library.is_ratio else np.maximum(abs(low), abs(high)))
    free = np.flatnonzero(low - error > library.is_ratio - 1)
    assert free.size > 6
    for i in free:
        own = np.transpose(table)[i]
        before, after = (slow.score(design, own, low[i] + e) for e in (-error[i], error[i]))
        assert before > z[i] > after
        pvalue = library.pvalue(*own, null=low[i] - error[i], alternative="greater")
        assert_allclose(stats.norm.isf(pvalue), before, rtol=1e-12, atol=abs(before - after) / 50)


@pytest.mark.parametrize(("method", "design"), KINDS + EXACT)
def test_swapping_groups_or_outcomes_mirrors_the_result(method, design):
    count, largest = (6, 12) if method == "exact" else (200, 1e3)
    library, (x1, n1, x2, n2) = Library(method, design), hard_tables(design, count, largest)
    with np.errstate(divide="ignore"):
        mirror = np.reciprocal if library.is_ratio else np.negative
        want = mirror(np.array(library.interval(x1, n1, x2, n2)))[::-1]
    null = 1.7 if library.is_ratio else 0.13
    pvalue = library.pvalue(x1, n1, x2, n2, null=null, alternative="greater")
    others = [(x2, n2, x1, n1)] + [(n1 - x1, n1, n2 - x2, n2)] * (
        design in ("difference", "odds_ratio")
    )
    for table in others:
        assert_allclose(library.interval(*table), want, rtol=1e-12, atol=1e-15)
        mirrored = library.pvalue(*table, null=mirror(null), alternative="less")
        assert_allclose(mirrored, pvalue, rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("level", [0.3, 0.9, 0.9999])
@pytest.mark.parametrize(("method", "design"), KINDS)
def test_a_limit_has_the_pvalue_alpha(method, design, level):
    library, table = Library(method, design), np.array(hard_tables(design, 200, 1e3, seed=1))
    for alternative in ("two-sided", "greater", "less"):
        low, high = np.array(
            library.interval(*table, confidence_level=level, alternative=alternative)
        )
        least, most = (0, np.inf) if library.is_ratio else (-1, 1)
        assert (least <= low).all() and (low <= high).all() and (high <= most).all()
        assert (low == least).all() == (alternative == "less")
        assert (high == most).all() == (alternative == "greater")
        computed = {"two-sided": (low, high), "greater": (low,), "less": (high,)}
        for limit in computed[alternative]:
            x1, n1, x2, n2 = table
            a_point = (x1 % n1 == 0) & (x2 % n2 == 0) & (method == "wald")
            free = (least < limit) & (limit < most) & ~a_point
            got = library.pvalue(*table[:, free], null=limit[free], alternative=alternative)
            assert_allclose(got, 1 - level, rtol=1e-8)


@pytest.mark.parametrize(("method", "weight"), [("conditional", 1), ("mid_p", 0.5)])
def test_conditional_pvalues(method, weight):
    table = np.array(hard_tables("odds_ratio", 30, 300), int)
    nulls = np.exp(np.random.default_rng(0).normal(0, 4, 30))
    want = [
        slow.conditional_pvalue(own, t, weight)
        for own, t in zip(table.T.tolist(), nulls, strict=True)
    ]
    got = Library(method, "odds_ratio").pvalue(*table, null=nulls, alternative="greater")
    assert_allclose(got, want, rtol=1e-12, atol=1e-300)


def test_walds_ratio_of_two_rates_near_one():
    """The logarithm of the ratio is 1e-12, and so is its standard error."""
    got = two_sample.pvalue(5, 5, 10**12 - 1, 10**12, contrast="ratio", method="wald")
    assert_allclose(got, 2 * stats.norm.sf(1), rtol=1e-11)


def test_familiar_tests():
    fisher = two_sample.pvalue(
        510_000, 10**6, 509_000, 10**6, contrast="odds_ratio", method="cornfield"
    )
    assert_allclose(fisher, 2 * stats.hypergeom.sf(509_999, 2 * 10**6, 1_019_000, 10**6), rtol=1e-8)
    pearson = stats.chi2_contingency([[7, 27], [1, 33]], correction=False).pvalue
    for contrast in ("difference", "ratio", "odds_ratio"):
        got = two_sample.pvalue(7, 34, 1, 34, method="score", contrast=contrast)
        assert_allclose(got, pearson, rtol=1e-12)
    table = [[100, 6], [16, 39]]
    assert_allclose(paired.pvalue(6, 16, 161), mcnemar(table, False, False).pvalue, rtol=1e-12)
    assert_allclose(bj.pvalue(6, 22, method="clopper_pearson"), mcnemar(table).pvalue, rtol=1e-12)


@pytest.mark.parametrize("method", ["miettinen_nurminen", "conditional"])
def test_empty_and_full_cells_leave_an_odds_ratio_unbounded(method):
    x1, x2 = np.array([[0, 3, 3, 5, 0, 5], [2, 4, 0, 2, 0, 4]])
    low, high = two_sample.interval(x1, 5, x2, 4, contrast="odds_ratio", method=method)
    assert_array_equal(low == 0, [1, 1, 0, 0, 1, 1])
    assert_array_equal(high == np.inf, [0, 0, 1, 1, 1, 1])


def test_no_successes_at_all_give_wilsons_limits_for_the_difference():
    want = -bj.interval(0, 10**12).high, bj.interval(0, 7).high
    assert_allclose(two_sample.interval(0, 7, 0, 10**12, method="score"), want, rtol=1e-14)
    assert_allclose(paired.interval(0, 0, 7), [-want[1], want[1]], rtol=1e-14)


@pytest.mark.parametrize(("method", "design"), SCORES)
def test_fractional_counts(method, design):
    table = 2.5, 11.25, 0.125, 11.25
    limits = Library(method, design).interval(*table)
    z = [slow.score(design, table, limit) for limit in limits]
    assert_allclose(z, stats.norm.isf([0.025, 0.975]), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "design"), TYPICAL)
def test_under_jit_and_vmap_with_derivatives_in_the_level_and_the_null(method, design):
    library, (x1, x2) = Library(method, design), slow.tables(design, 4, 4)

    def results(x1, x2, level):
        limits = library.interval(x1, 4, x2, 4, confidence_level=level)
        return *limits, library.pvalue(x1, 4, x2, 4, null=level - 0.6)

    def with_slopes(x1, x2):
        return jax.jacrev(lambda level: (results(x1, x2, level),) * 2, has_aux=True)(0.9)

    slopes, values = np.array(jax.jit(jax.vmap(with_slopes))(x1, x2))
    assert_allclose(values, results(x1, x2, 0.9), rtol=1e-12, atol=1e-15)
    want = oracle.derivative(lambda level: np.nan_to_num(results(x1, x2, level), posinf=0), 0.9)
    assert_allclose(slopes, want, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("method", "weight"), [("conditional", 1), ("mid_p", 0.5)])
@pytest.mark.slow
def test_the_slope_of_fishers_pvalue_far_out_in_either_tail(method, weight):
    def slope(x1, x2):
        def tail(t):
            ks = range(x1 + x2 + 1)
            terms = [mp.binomial(700, k) * mp.binomial(700, x1 + x2 - k) * t**k for k in ks]
            return (weight * terms[x1] + mp.fsum(terms[x1 + 1 :])) / mp.fsum(terms)

        with mp.workdps(60):
            return float(mp.diff(tail, 1.5))

    library = Library(method, "odds_ratio", alternative="greater")
    x1, x2 = np.array([[12, 9], [2, 60], [120, 2], [0, 700], [700, 0]]).T
    got = jax.grad(lambda t: library.pvalue(x1, 700, x2, 700, null=t).sum())(np.full(5, 1.5))
    want = list(map(slope, x1.tolist(), x2.tolist()))
    assert_allclose(got, want, rtol=1e-11, atol=1e-290)


def test_newcombes_pvalue_has_a_finite_slope_where_its_margin_is_0():
    assert np.isfinite(
        jax.grad(lambda t: two_sample.pvalue(0, 5, 2, 2, t, method="newcombe"))(-1.0)
    )


def test_the_slope_in_the_level_where_float32_rounds_an_estimate_to_the_boundary():
    """With no successes, the lower limit is that of Wilson for group 2 alone."""
    n, level = 996_012, 0.01

    def low(level):
        return two_sample.interval(0, 28, 0, n, method="score", confidence_level=level).low

    with jax.enable_x64(False):
        got = jax.jit(jax.grad(low))(level)
    z = stats.norm.ppf((1 + level) / 2)
    assert_allclose(got, -z * n / (n + z * z) ** 2 / stats.norm.pdf(z), rtol=1e-4)
