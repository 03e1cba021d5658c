"""The short scans that serve a matrix under a trace, against plain sums.

A lane that a scan loses is computed again, which would hide a scan that is dead. So the tests also
count those lanes. All use few shapes, since each compiles.
"""

from functools import cache, partial

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose
from custom import lopsided
from scipy import stats
from ways import table, wide

import binomjax as bj
from binomjax._coverage.fast import _blocks
from binomjax._execution import _matrices

pytestmark = [pytest.mark.usefixtures("watched"), pytest.mark.xdist_group("blocks")]
slow = pytest.mark.slow


def thorough(*values):
    return pytest.param(*values, marks=[slow, pytest.mark.thorough])


RNG = np.random.default_rng(22)
EDGES = [0, 1, 1e-30, 1e-12, 1e-5, 1 - 2.0**-20]
PS = np.float32(np.r_[EDGES, RNG.random(280), RNG.random(30) ** 5]).astype(float)
NS = np.arange(1, 111)
UNTIDY = {
    "shuffled": RNG.permutation(NS),
    "repeated": np.sort(RNG.integers(1, 60, NS.size)),
    "sparse": 7 * NS,
    "falling": NS[::-1],
    "gapped": np.r_[3:40, 200:273],
    "high": NS + 3000,
    "missing": np.r_[0:33, np.nan, 34:50, np.nan, 51:110],
}

LOST = []  # the share of its lanes that each scan has lost


@pytest.fixture(scope="module")
def watched():
    real = _blocks._later_steps

    def later_steps(matrix, blocks, output, first):
        later = real(matrix, blocks, output, first)
        share = _blocks._is_lost(matrix, blocks, later).mean()
        jax.debug.callback(lambda share: LOST.append(float(share)), share)
        return later

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocks, "_later_steps", later_steps)
        _matrices._in_parts.clear_cache()
        yield
    _matrices._in_parts.clear_cache()


def scanned(f, *args, losing=0.1):
    """The results, which must have come from a scan that lost at most this share of its lanes."""
    LOST.clear()
    results = wide(f(*args))
    jax.effects_barrier()
    assert LOST, "nothing was scanned"
    assert max(LOST) <= losing
    return results


@pytest.fixture(params=["float64", "float32"])
def dtype(request):
    with jax.enable_x64(request.param == "float64"):
        yield np.dtype(request.param)


def check(got, ns, ps, plain, dtype=np.float64, **how):
    """To relative precision. Work in float32 may put a p close to a limit on either side of it."""
    double = dtype == np.float64
    assert got.shape[-2:] == (len(ns), len(ps))
    for row, n in zip(np.moveaxis(got, -2, 0), ns, strict=True):
        if not n > 0:
            assert np.isnan(row).all()
            continue
        low, high = table(int(n), **how)
        reach = 0 if double else 2 * oracle.tolerance(how.get("method", "wilson"), n, ps, 2.0**-23)
        limits = np.r_[low, high, np.inf]
        inner = limits[(limits != 0) & (limits != 1), None]
        clear = ~(np.abs(inner - ps) < reach).any(0)
        assert clear.mean() > 0.9
        close = {"rtol": 1e-11, "atol": 1e-290} if double else {"rtol": 1e-4, "atol": 1e-28}
        assert_allclose(row[..., clear], plain(low, high, ps)[..., clear], **close)


@cache
def jitted(function, **how):
    """A function of n, p and the level, which are all traced."""
    return jax.jit(lambda n, p, level: function(n[:, None], p, confidence_level=level, **how))


# One for each way of following the ends. Wald's jump, and those of `anytime` are found beforehand.
TYPICAL = [
    "wilson",
    pytest.param("clopper_pearson", marks=slow),
    pytest.param("wald", marks=slow),
    pytest.param("likelihood_ratio", marks=slow),
    thorough("jeffreys"),
]
OTHERS = (
    "wilson_cc wald_cc agresti_coull plus_four scas arcsine anscombe jeffreys_pinned flat mid_p"
)
EVERY = TYPICAL + [thorough(method) for method in [*OTHERS.split(), "anytime", "sterne"]]


@pytest.mark.parametrize("method", EVERY)
def test_coverage(method, dtype):
    f, how = jitted(bj.coverage, method=method), {"method": method}
    losing = 0.01 if method in ("wilson", "clopper_pearson") else 0.3
    got = scanned(f, 1.0 * NS, PS, 0.95, losing=losing)
    check(got, NS, PS, oracle.coverage, dtype, **how)
    for level in (0.25, 1 - 2.0**-12, 1 - 2.0**-22):  # which float32 holds
        got = scanned(f, 1.0 * NS, PS, level, losing=1)
        check(got[::3], NS[::3], PS, oracle.coverage, dtype, confidence_level=level, **how)


@pytest.mark.parametrize("rows", UNTIDY)
@pytest.mark.parametrize("method", TYPICAL[:3])
@pytest.mark.slow
def test_n_that_are_not_consecutive(method, rows, dtype):
    ns = 1.0 * UNTIDY[rows]
    got = scanned(jitted(bj.coverage, method=method), ns, PS, 0.95, losing=1)
    some = slice(None, None, 1 if rows in ("gapped", "missing") else 9)
    check(got[some], ns[some], PS, oracle.coverage, dtype, method=method)


def test_the_largest_count_of_float32_twice(float32):
    """One more than it rounds back to it, so it could pass for the next n."""
    ns = np.minimum(2.0**24 - 5 + np.arange(NS.size), 2**24)
    got = scanned(jitted(bj.coverage, method="wilson"), ns, PS, 0.95, losing=1)
    assert_allclose(got[6:], np.broadcast_to(got[5], got[6:].shape), rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", TYPICAL)
def test_a_missing_p_or_level_spoils_nothing_else(method, dtype):
    f = jitted(bj.coverage, method=method)
    ps = np.where(np.arange(PS.size) % 3, PS, np.nan)
    got = scanned(f, 1.0 * NS, ps, 0.95, losing=0.3)
    assert (np.isnan(got) == np.isnan(ps)).all()
    check(got[::9, 1::3], NS[::9], ps[1::3], oracle.coverage, dtype, method=method)
    assert np.isnan(f(1.0 * NS, PS, np.nan)).all()


@pytest.mark.parametrize("level", [0.5, 0.875, 1 - 2.0**-7])
@pytest.mark.parametrize("method", EVERY)
def test_a_p_on_a_limit_is_covered(method, level, dtype):
    """At these levels, some limits are also round numbers and each other."""
    how = {"method": method, "confidence_level": level}
    for n in (2, 7, 33, 34, 66, 110):
        low, high = table(n, **how)
        limits = np.resize(np.r_[low, high], PS.size)
        ps = limits.astype(dtype).astype(float)
        got = wide(jitted(bj.coverage, method=method)(1.0 * NS, ps, level))[n - 1]
        # The true limit decides which outcomes count, and the rounded one gives their weights.
        weights = stats.binom.pmf(np.arange(n + 1)[:, None], n, ps)
        reach = 2 * oracle.tolerance(method, n, limits, np.finfo(dtype).eps)
        least, most = (
            (weights * oracle.holds(low[:, None] - r, high[:, None] + r, limits)).sum(0)
            for r in (0, reach)
        )
        error = 1e-13 if dtype == np.float64 else 1e-5
        inner = (ps > 0) & (ps < 1)
        assert ((got >= least - error) & (got <= most + error))[inner].all()


@slow
@pytest.mark.parametrize(
    ("method", "alternative"),
    [
        ("wilson", "less"),
        thorough("cp", "greater"),
        thorough("lr", "less"),
        thorough("cp", "two-sided"),
    ],
)
def test_both_tails_keep_their_digits(method, alternative, dtype):
    how = {"method": method, "alternative": alternative}
    for level, losing in ((0.95, 0.2), (1 - 2.0**-12, 0.5), (0.25, 1)):
        got = scanned(jitted(bj.noncoverage, **how), 1.0 * NS, PS, level, losing=losing)
        check(got, NS, PS, oracle.noncoverage, dtype, confidence_level=level, **how)


def power(null=None, within=None):
    def plain(low, high, p):
        low, high = low[:, None], high[:, None]
        a, b = within or (null, null)
        decides = (low > a) & (high < b) if within else (low > a) | (high < b)
        return (stats.binom.pmf(np.arange(low.size)[:, None], low.size - 1, p) * decides).sum(0)

    return plain


@slow
@pytest.mark.parametrize(
    ("asked", "how", "losing"),
    [
        ({"null": 0.2013}, {}, 0.1),
        ({"within": (0.31, 0.62)}, {"method": "wald"}, 0.8),
        thorough({"null": 0.2013}, {"method": "cp", "alternative": "less"}, 0.8),
    ],
)
def test_power_keeps_its_digits_where_it_vanishes(asked, how, losing, dtype):
    f = jitted(bj.power, **asked, **how)
    for ns in (NS, NS + 900):
        got = scanned(f, 1.0 * ns, PS, 0.95, losing=losing)
        check(got[::2], ns[::2], PS, power(**asked), dtype, **how)


@slow
def test_a_null_for_each_p():
    nulls = RNG.random(PS.size)
    got = scanned(jax.jit(lambda n, p, null: bj.power(n[:, None], p, null=null)), NS, PS, nulls)
    check(got, NS, PS, power(nulls))


@slow
@pytest.mark.parametrize("method", ["blaker", thorough("logit"), thorough(lopsided)])
def test_a_concrete_n_reads_its_limits_from_a_table(method, dtype):
    f = jax.jit(partial(bj.coverage_matrix, NS, method=method))
    check(scanned(f, PS, losing=0.5), NS, PS, oracle.coverage, dtype, method=method)


@slow
def test_a_float32_p_meets_the_returned_limits_of_a_concrete_n(float32):
    def returned(n):
        return table(n).astype(np.float32)

    ends = np.concatenate([returned(n)[0, 1:] for n in (40, 66)])
    ps = np.r_[ends, np.nextafter(ends, np.float32(0)), np.nextafter(ends, np.float32(1))]
    got = scanned(jax.jit(partial(bj.coverage_matrix, NS)), ps, losing=0)
    want = [oracle.coverage(*wide(returned(n)), wide(ps)) for n in NS]
    assert_allclose(got, want, rtol=0, atol=1e-5)


@slow
@pytest.mark.parametrize("method", [thorough("wilson"), "clopper_pearson"])
def test_where_no_lane_can_be_lost_nothing_is_mended(method, float32, monkeypatch):
    """These n have too many intervals for a table."""
    monkeypatch.delattr(_blocks, "_scanned_and_mended")
    ns = np.arange(1, 1100)
    f = jax.jit(partial(bj.coverage_matrix, ns, method=method, confidence_level=0.8))
    got, some = scanned(f, PS, losing=0), np.r_[0:70, 70:1099:37]
    check(got[some], ns[some], PS, oracle.coverage, np.float32, method=method, confidence_level=0.8)


def slope_of_coverage(low, high, p, order=1):
    """Each derivative of a binomial probability is a difference of those for one trial fewer."""
    n, holds = len(low) - 1, oracle.holds(low[:, None], high[:, None], p)
    if n < order:
        return 0 * p
    masses = stats.binom.pmf(np.arange(n + 1 - order)[:, None], n - order, p)
    return np.prod(n - np.arange(order)) * (np.diff(1.0 * holds, order, 0) * masses).sum(0)


MAPPED = jax.vmap(jax.vmap(bj.coverage, (None, 0)), (0, None))


@slow
def test_vmap_over_n_and_p():
    check(scanned(jax.jit(MAPPED), NS, PS), NS, PS, oracle.coverage)


@pytest.mark.parametrize(
    "f",
    [
        pytest.param(lambda: jax.vmap(partial(bj.coverage, NS))(PS).T, marks=slow),
        thorough(lambda: jax.vmap(jax.jit(bj.coverage), (0, None))(NS, PS)),
    ],
)
def test_vmap_without_jit_around_it(f):
    check(scanned(f), NS, PS, oracle.coverage)


@slow
def test_vmap_over_levels():
    """One level's matrix alone would be too small to scan."""
    levels, ps = np.array([0.8, 0.9, 0.95, 0.999]), PS[:100]
    f = jax.jit(jax.vmap(lambda level: bj.coverage_matrix(NS, ps, confidence_level=level)))
    for got, level in zip(scanned(f, levels), levels, strict=True):
        check(got, NS, ps, oracle.coverage, confidence_level=level)


@slow
def test_vmap_of_a_conditional():
    """There JAX batches even the constants. Limits that may fall at a traced level bring one in."""
    levels, ns, ps = np.array([0.9, 0.999]), NS[:20], PS[:9]
    f = jax.vmap(lambda level: bj.coverage_matrix(ns, ps, method="logit", confidence_level=level))
    for got, level in zip(wide(jax.jit(f)(levels)), levels, strict=True):
        check(got, ns, ps, oracle.coverage, method="logit", confidence_level=level)


@pytest.mark.parametrize("matrix", [pytest.param(MAPPED, marks=slow), thorough(bj.coverage_matrix)])
def test_the_gradient_comes_from_the_scan(matrix, dtype):
    """A missing row adds nothing to it."""
    ns, weights = np.r_[NS[:-1], np.nan], RNG.normal(size=(NS.size, PS.size))
    f = jax.jit(jax.grad(lambda p, n: jax.numpy.nansum(weights * matrix(n, p))))
    terms = weights[:-1] * [slope_of_coverage(*table(n), PS) for n in NS[:-1]]
    error = np.abs(scanned(f, PS, ns) - terms.sum(0))
    assert (error <= (1e-12 if dtype == np.float64 else 1e-4) * (1 + np.abs(terms).sum(0))).all()


@slow
@pytest.mark.thorough
def test_a_second_derivative():
    def slope(f):
        return lambda p: jax.jvp(f, (p,), (np.ones(PS.size),))[1]

    got = jax.jit(slope(slope(partial(bj.coverage_matrix, NS))))(PS)
    want = [slope_of_coverage(*table(n), PS, order=2) for n in NS]
    assert_allclose(got, want, rtol=1e-10, atol=1e-10)


@slow
def test_the_slopes_of_both_tails():
    def slopes(n, p):
        return jax.jvp(partial(bj.noncoverage, n[:, None]), (p,), (np.ones(p.size),))[1]

    got = scanned(jax.jit(slopes), NS, PS)
    for n in NS[::3]:
        low, high = table(n)[..., None]
        masses = n * stats.binom.pmf(np.arange(n)[:, None], n - 1, PS)
        want = [(np.diff(1.0 * misses, 1, 0) * masses).sum(0) for misses in (low > PS, high < PS)]
        assert_allclose(got[:, n - 1], want, rtol=1e-11, atol=1e-250)


@slow
def test_power_of_exactly_one_keeps_its_slope():
    """At p = 0 the slope comes from x = 0 and x = 1 alone. The level has none."""

    def f(p, level, n):
        return bj.power(n, p, null=0.3, confidence_level=level).sum()

    for n in (10, np.arange(1, 17)):
        got = jax.grad(f, (0, 1))(0.0, 0.95, n)
        rejects = {m: (table(m)[0] > 0.3) | (table(m)[1] < 0.3) for m in np.atleast_1d(n)}
        want = sum(m * (int(each[1]) - int(each[0])) for m, each in rejects.items())
        assert want != 0
        assert_allclose(got, (want, 0), rtol=1e-14)
