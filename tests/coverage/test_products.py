"""Lengths and assurance as matrix products, and grids in any order of axes, against plain sums."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal, calls_of
from custom import lopsided
from scipy import stats
from ways import table, wide

import binomjax as bj
from binomjax._coverage.fast import _product, _tiles

RNG = np.random.default_rng(5)
PS = RNG.permutation(np.r_[0, 1, 0.5, 1e-30, 1e-12, 1e-5, 1 - 2.0**-20, RNG.random(53)])
PS = PS.astype(np.float32).astype(float)
NS = {
    "unsorted and repeated": RNG.integers(1, 120, 200),
    "high and gapped": np.r_[1:41, 700:790, 1500:1540],
}


def means(values_for, ns, ps, slope=False):
    """For every seventh n. The slope is n E[v(Y + 1) - v(Y)], where Y has n - 1 trials."""
    rows = []
    for n in ns[::7]:
        values = n * np.diff(values_for(n)) if slope else values_for(n)
        rows.append(values @ stats.binom.pmf(np.arange(values.size)[:, None], values.size - 1, ps))
    return np.array(rows)


def lengths_of(**how):
    return lambda n: np.diff(table(n, **how), axis=0)[0]


@pytest.fixture
def products(monkeypatch):
    return calls_of(_product, "means", monkeypatch)


@pytest.mark.parametrize("grid", NS)
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_traced_lengths_and_their_slopes(grid, x64, products):
    """Wald's length is 0 at x = 0, so a tiny p tests the relative precision of the weights."""
    ns = NS[grid]
    for how in ({"method": "wald"}, {"alternative": "less"}):
        want = [means(lengths_of(**how), ns, PS, slope) for slope in (False, True)]

        def lengths(p, how=how):
            return bj.expected_length(ns[:, None], p, **how)[::7]

        with jax.enable_x64(x64):
            values, slopes = jax.jit(lambda p: jax.jvp(lengths, (p,), (1 + 0 * p,)))(PS)
            total = jax.jit(jax.grad(lambda p: lengths(p).sum()))(PS)
        assert_allclose(values, want[0], rtol=1e-13 if x64 else 1e-5)
        # A slope is n times a difference of lengths, each of which has been rounded.
        rounding = 3 * ns.max() * 2.0**-23
        close = {"rtol": 1e-11, "atol": 1e-12} if x64 else {"rtol": 2e-5, "atol": rounding}
        assert_allclose(slopes, want[1], **close)
        assert_allclose(total, want[1].sum(0), rtol=close["rtol"], atol=10 * close["atol"])
    assert len(products) == 4


@pytest.mark.slow
def test_second_derivatives_at_the_ends_too(products):
    ns = np.arange(2, 90)

    def slopes(p):
        return jax.grad(lambda p: bj.expected_length(ns[:, None], p)[::7].sum())(p)

    got = jax.jit(jax.grad(lambda p: slopes(p).sum()))(PS)
    want = means(lambda n: n * (n - 1) * np.diff(lengths_of()(n), 2), ns, PS).sum(0)
    assert products
    assert_allclose(got, want, rtol=1e-9)


@pytest.mark.slow
def test_the_gradient_in_a_parameter(products):
    ns = np.arange(1, 100)

    def widening(a):
        return lambda x, n, alpha: (x / (n + a), (x + a) / (n + a) + 0.1 * x / n)

    got = jax.jit(jax.grad(lambda a: bj.expected_length(ns[:, None], PS, method=widening(a)).sum()))
    assert_allclose(got(2.0), PS.size * (ns / (ns + 2) ** 2).sum(), rtol=1e-12)
    assert products


@pytest.mark.parametrize("traced", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_assurance_is_exactly_0_or_1_where_it_is_certain(traced, products):
    ns = np.arange(1, 150)

    def assurance(p):
        return bj.assurance(ns[:, None], p, width=0.2, method=lopsided)

    got = wide((jax.jit(assurance) if traced else assurance)(PS))
    want = means(lambda n: 1.0 * (lengths_of(method=lopsided)(n) <= 0.2), ns, PS)
    assert_allclose(got[::7], want, rtol=1e-13, atol=1e-14)
    got = wide(bj.assurance(ns[:, None], jnp.asarray(PS), width=0.2))
    assert (got[:15] == 0).all() and (got[95:] == 1).all()
    assert np.isnan(bj.assurance(ns[:, None], PS, width=np.nan)).all()
    assert len(products) == 3


@pytest.mark.parametrize("traced", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_missing_limit_spoils_only_the_cells_that_reach_it(traced, products):
    def method(x, n, alpha):
        return jnp.where(x == 0, np.nan, x / (n + 1)), (x + 1) / (n + 1)

    def lengths(p):
        return bj.expected_length(ns[:, None], p, method=method)

    ns, ps = np.arange(300, 400), np.r_[np.linspace(0, 0.15, 30), np.linspace(0.4, 1, 30), np.nan]
    got = wide((jax.jit(lengths) if traced else lengths)(ps))
    assert products and np.isnan(got[:, :30]).all() and np.isnan(got[:, -1]).all()
    assert_allclose(got[:, 30:-1] * (ns[:, None] + 1), 1, rtol=1e-12)


@pytest.mark.slow
def test_the_gradient_of_a_large_matrix_holds_little_memory(float32):
    n, p = np.arange(1, 1001)[:, None], jax.ShapeDtypeStruct((1000,), np.float32)
    gradient = jax.jit(jax.grad(lambda p: (bj.expected_length(n, p) ** 2).sum()))
    assert gradient.lower(p).compile().memory_analysis().temp_size_in_bytes < 100e6


# Any order of axes

SIZES, PROPORTIONS, LEVELS = np.arange(1, 121), RNG.random(300), np.array([0.9, 0.99])


def plain(function, level=0.95):
    rows = [function(*table(n, confidence_level=level), PROPORTIONS) for n in SIZES]
    return np.array(rows)


@pytest.mark.parametrize(
    ("function", "by_sum", "route"),
    [
        (bj.coverage, oracle.coverage, (_tiles, "_scanned")),
        (bj.expected_length, oracle.expected_length, (_product, "means")),
    ],
)
def test_any_layout_takes_the_fast_route(function, by_sum, route, monkeypatch):
    calls = calls_of(*route, monkeypatch)
    want = plain(by_sum)
    by_level = np.stack([plain(by_sum, level) for level in LEVELS], axis=1)
    for n, p, level, expected in (
        (SIZES, PROPORTIONS[:, None], 0.95, want.T),
        (*np.meshgrid(SIZES, PROPORTIONS), np.full(120, 0.95), want.T),
        (SIZES[:, None, None], PROPORTIONS, LEVELS[:, None], by_level),
        (SIZES[:, None, None], PROPORTIONS, np.full((3, 1), 0.95), want[:, None].repeat(3, 1)),
        (
            SIZES.reshape(10, 1, 12, 1),
            PROPORTIONS.reshape(20, 1, 15),
            0.95,
            want.reshape(10, 12, 20, 15).swapaxes(1, 2),
        ),
    ):
        calls.clear()
        got = function(n, p, confidence_level=level)
        assert calls and got.shape == expected.shape
        assert_allclose(got, expected, rtol=1e-11)


def test_what_only_looks_like_a_grid():
    n, p = np.meshgrid(SIZES, PROPORTIONS, indexing="ij")
    want = plain(oracle.coverage)
    p[-1, -1], want[-1, -1] = np.nan, np.nan
    assert_allclose(bj.coverage(n, p), want, rtol=1e-11, equal_nan=True)
    # These differ, though their complements are all 1.
    tiny = PROPORTIONS * 1e-20
    got = bj.expected_length(SIZES, tiny[:, None], method="wald")[:, 9]
    assert_allclose(got, 10 * tiny * lengths_of(method="wald")(10)[1], rtol=1e-12)
    got = bj.noncoverage(SIZES, PROPORTIONS[:, None])
    assert_allclose(1 - sum(got), plain(oracle.coverage).T, rtol=1e-11)
    assert_array_equal(bj.coverage(np.full((70, 70), 5), 0.0), np.ones((70, 70)))
