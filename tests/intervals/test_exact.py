"""The exact methods, and the p-values of every method that inverts a test."""

import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats
from ways import COMPILED, DENSE, DENSE32, NUMPY, only, wide

import binomjax as bj
from binomjax._intervals._registry import read_method

pytestmark = pytest.mark.elementwise

TWO_TAILED = ("sterne", "blaker", "exact_likelihood_ratio", "exact_score")
NO_TEST = (
    "agresti_coull", "plus_four", "jeffreys", "jeffreys_pinned", "flat", "modified_wilson",
    "modified_jeffreys", "blyth_still_casella",
)  # fmt: skip
WITH_TEST = [
    name for name in bj.METHODS if read_method(name).pvalue or read_method(name).two_sided_pvalue
]


def widening(method, n, limit, way):
    return oracle.widening(method, n, limit) if way == DENSE32 else 0


def table(n, method, level=0.95):
    limits = wide(bj.interval(np.arange(n + 1), n, method=method, confidence_level=level))
    assert (limits[0] <= limits[1]).all()  # a NaN would drop out of every mask below, unchecked
    return limits


@pytest.mark.parametrize("method", TWO_TAILED)
@pytest.mark.parametrize("n", [1, 2, 3, 6, 11, 30, 45])
@pytest.mark.slow
def test_brute_force_inversion(method, n, way):
    step = way.tolerance(1e-9, 2e-6)
    p = (np.arange(4000) + 0.37) / 4000
    pvalues = oracle.exact_pvalues(method, n, p)
    for level in (0.3, 0.5, 0.75, 0.9, 0.95, 0.99):
        low, high = table(n, method, level)
        accepted = pvalues > 1 - level
        assert not (accepted & ((p < low[:, None] - step) | (p > high[:, None] + step))).any()
        # The limits cannot be any tighter: just inside each, the test accepts.
        low, high = low + widening(method, n, low, way), high - widening(method, n, high, way)
        alpha = 1 - level
        if way == DENSE32:  # which also solves for a slightly smaller α
            alpha *= 1 - 8 * 2.0**-23 * (1 - np.log(alpha))
        for inside in (low + step, high - step):
            assert (np.diag(oracle.exact_pvalues(method, n, inside)) > alpha - 1e-14).all()


@pytest.mark.parametrize("method", [*TWO_TAILED, "clopper_pearson", "blyth_still_casella"])
@pytest.mark.slow
def test_the_level_is_guaranteed_for_every_n_to_200(method):
    for level in (0.9, 0.95, 0.99):
        value, _ = bj.confidence_coefficient(
            np.arange(1, 201), method=method, confidence_level=level
        )
        assert np.min(value) >= level - 1e-9
        for n in (7, 64, 131):
            assert abs(oracle.coefficient(*table(n, method, level)) - value[n - 1]) < 1e-12


@pytest.mark.parametrize("method", ["blaker", "blyth_still_casella"])
@pytest.mark.parametrize("n", [1, 10, 99, pytest.param(200, marks=pytest.mark.thorough)])
@pytest.mark.slow
def test_inside_clopper_pearson(method, n):
    for level in (0.5, 0.9, 0.95, 0.99):
        inner, outer = table(n, method, level), table(n, "clopper_pearson", level)
        assert (inner[0] >= outer[0] * (1 - 1e-14)).all()
        assert (inner[1] <= outer[1] * (1 + 1e-14)).all()
        assert (np.diff(inner) >= 0).all()


@pytest.mark.parametrize("method", TWO_TAILED)
@pytest.mark.rough
def test_pvalues_from_the_definition_ties_included(method, way):
    for n in (1, 4, 9, 20):
        for p in (0.013, 0.1, 0.25, 0.3, 0.5, 0.77, 0.9):
            got = bj.pvalue(np.arange(n + 1), n, p, method=method)
            want = oracle.exact_pvalues(method, n, p)[:, 0]
            assert_allclose(got, want, rtol=way.tolerance(1e-11, 5e-5), atol=way.floor)
    # At p = 0 or 1, one outcome is certain and the others are impossible.
    assert_array_equal(bj.pvalue([0, 1, 4, 4], 4, [0, 0, 0, 1], method=method), [1, 0, 0, 1])
    # No outcome is less extreme than x = np.
    assert_array_equal(bj.pvalue([5, 5 * 10**8], [10, 10**9], method=method), 1)


@pytest.mark.rough
def test_a_pvalue_of_exactly_alpha_at_one_half(way):
    """For n = 3 and p = ½, the outcomes 0 and 3 tie, with the p-value 1/8 + 1/8 = α."""
    for method in TWO_TAILED:
        high, low = table(3, method, 0.75)[1, 0], table(3, method, 0.75)[0, 3]
        if way.dtype == "float64":
            assert high == low == 0.5
        else:  # they are moved outwards
            assert 0 < high - 0.5 <= oracle.tolerance(method, 3, 0.5, 2.0**-23) >= 0.5 - low > 0


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_sterne_pvalue_is_scipys(alternative, way):
    rng = np.random.default_rng(7)
    n, p = rng.integers(1, 3000, 60), rng.random(60)
    x = np.where(np.arange(60) < 45, rng.binomial(n, p), np.clip(rng.binomial(n, p) + 150, 0, n))
    want = [stats.binomtest(*row, alternative).pvalue for row in zip(x, n, p, strict=True)]
    got = bj.pvalue(x, n, p, method="sterne", alternative=alternative)
    assert_allclose(got, want, rtol=way.tolerance(1e-10, 2e-4), atol=way.floor)


@pytest.mark.parametrize("method", WITH_TEST)
def test_pvalue_agrees_with_the_interval(method, way):
    n, x = 30, np.arange(31)
    low, high = table(n, method)
    p = np.linspace(0, 1, 41)[:, None]
    reach = 2 * oracle.tolerance(method, n, p, np.finfo(way.dtype).eps)
    outside = (p + reach < low) | (p - reach > high)
    if method == "direct":  # its interval for x = n stops short of 1, where no other x is possible
        outside[-1, -1] = False
    assert outside.any()
    assert (wide(bj.pvalue(x, n, p, method=method))[outside] <= 0.05).all()
    rtol = 1e-10 if way.dtype == "float64" else 1e-3  # a limit near 1 is rounded
    if method in TWO_TAILED and way == DENSE32:
        # The p-value jumps at a tie, so all of the widening must be undone, and its rounding too.
        low, high = (
            limit + inwards * (1.05 * oracle.widening(method, n, limit) + 2.0**-23 * limit)
            for limit, inwards in ((low, 1), (high, -1))
        )
    for limit in (low, high):
        inner = (limit > 0) & (limit < 1) & (x > 0) & (x < n)
        assert inner.any()
        at_limit = np.array(bj.pvalue(x, n, limit, method=method))[inner]
        if method in TWO_TAILED:
            assert (at_limit >= 0.05 * (1 - rtol / 25)).all()
        else:
            assert_allclose(at_limit, 0.05, rtol=rtol)


@pytest.mark.parametrize("method", ["wilson", "wald_cc", "cloglog"])
@only(NUMPY, COMPILED, DENSE)
def test_one_sided_pvalue_is_alpha_at_the_bound(method, way):
    x = np.arange(5, 16)
    for side, alternative in enumerate(("greater", "less")):
        how = {"method": method, "alternative": alternative}
        assert_allclose(bj.pvalue(x, 20, bj.interval(x, 20, **how)[side], **how), 0.05, rtol=1e-11)


@pytest.mark.parametrize("method", [*NO_TEST, bj.bayes(1, 2), lambda x, n, alpha: (0, 1)])
def test_methods_without_a_test_say_so(method):
    with pytest.raises(ValueError, match="does not invert a test"):
        bj.pvalue(3, 10, method=method)
