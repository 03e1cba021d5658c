"""Pieces, peaks and extremes of coverage, and the means of Tollefsen's table."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats
from ways import COMPILED, DENSE, NUMPY, only, table, wide

import binomjax as bj


def lopsided(x, n, alpha):
    return (x - 2.5) / n, (x + 1.5) / n + 0.05


@pytest.mark.parametrize("method", ["wilson", "agresti_coull", "likelihood_ratio"])
@pytest.mark.oldest
@pytest.mark.rough
def test_wangs_tables(method, way):
    rows = oracle.table("wang_2007", method=method)
    value, p = bj.confidence_coefficient(rows["n"], method=method)
    atol = way.tolerance(1e-9, 1e-5)
    assert_allclose([value, p], [rows["coefficient"], rows["p"]], rtol=0, atol=atol)
    sound = (rows["n"] < 70) | (method != "likelihood_ratio")
    assert_allclose(np.array(value)[sound], rows["printed_coefficient"][sound], rtol=0, atol=1e-4)


@pytest.mark.rough
def test_a_dip_next_to_one_keeps_its_precision(way):
    n, z = 60_000, mp.sqrt(2) * mp.erfinv(0.95)
    first_limit = (1 + z * z / 2 - z * mp.sqrt(1 - mp.mpf(1) / n + z * z / 4)) / (n + z * z)
    value, _ = bj.confidence_coefficient(n, p_range=(0.5, 1))
    assert abs(float(value) - (1 - first_limit) ** n) < way.tolerance(1e-9, 1e-5)


def test_wangs_example(way):
    """The ends and the dips are as printed in Example 1 of Wang (2007)."""
    pieces = jax.tree.map(np.array, bj.coverage_pieces(5))
    real = pieces.left < pieces.right
    ends = [0.0362, 0.1176, 0.2307, 0.3755, 0.4345, 0.5655, 0.6245, 0.7693, 0.8824, 0.9638]
    assert_allclose(pieces.left[real][1:], ends, rtol=0, atol=6e-5)
    dips = np.minimum(pieces.right_coverage[real][:-1], pieces.left_coverage[real][1:])
    printed = [0.8316, 0.8914, 0.9157, 0.9304, 0.9266]
    assert_allclose(dips, printed + printed[::-1], rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "method", ["wald", "jeffreys", lambda x, n, a: (x / n - 0.01, x / n + 0.01)]
)
def test_a_gap_gives_zero(method, way):
    assert bj.confidence_coefficient(20, method=method).value == 0


@pytest.mark.parametrize(
    "how",
    [
        {"method": "wilson"},
        {"method": "wald", "confidence_level": 0.99},
        {"method": "sterne"},
        {"method": "wilson", "alternative": "less"},
        {"method": lopsided},
    ],
)
@pytest.mark.parametrize("p_range", [(0, 1), (0.13, 0.58), (0.9, 0.97)])
@only(NUMPY, COMPILED, DENSE)
def test_extremes_against_brute_force(how, p_range, way):
    for n in (1, 6, 37):
        low, high = table(n, **how)
        least, most = (
            f(n, p_range=p_range, **how) for f in (bj.confidence_coefficient, bj.max_coverage)
        )
        p, limit = oracle.piece_ends(low, high, *p_range)
        assert_allclose(
            least, [limit.min(), p[limit <= limit.min() * (1 + 1e-12)].min()], rtol=0, atol=1e-13
        )
        grid = oracle.coverage(low, high, np.linspace(*p_range, 6007)[1:-1] + 1e-9)
        assert grid.min() >= least.value - 1e-13
        assert -1e-13 <= most.value - max(grid.max(), limit.max()) < 1e-6
        near = np.clip(most.p + np.array([-1e-12, 1e-12]), *p_range)
        assert np.abs(oracle.coverage(low, high, near) - most.value).min() < 1e-9


def test_a_range_of_one_point_and_a_range_that_ends_on_a_limit(way):
    atol = way.tolerance(1e-14, 1e-5)
    low, high = table(12)
    for extreme in (bj.confidence_coefficient, bj.max_coverage):
        value, p = extreme(12, p_range=(low[4], low[4]))
        assert_allclose(
            [value, p], [*oracle.coverage(low, high, low[4]), low[4]], rtol=0, atol=atol
        )
    got = bj.confidence_coefficient(12, p_range=(low[1], high[0])).value
    assert_allclose(got, oracle.coefficient(low, high, low[1], high[0]), rtol=0, atol=atol)


def test_ranges_cut_at_returned_limits_above_one_half(way):
    """A limit's complement is finer than the number returned, which must still count as equal."""
    low, high = table(40)
    for start, stop in zip(low[32:40], high[22:30], strict=True):
        for ends in ((start, start + 1e-4), (stop - 1e-4, stop), (start, start), (stop, stop)):
            got = bj.confidence_coefficient(40, p_range=ends).value
            want = oracle.coverage(low, high, np.array(ends)).min()
            assert_allclose(got, want, rtol=0, atol=way.tolerance(1e-13, 1e-5))


@pytest.mark.parametrize("method", ["wald", "sterne", lopsided])
@only(NUMPY, COMPILED, DENSE)
def test_pieces_describe_the_curve(method, way):
    low, high = table(17, method=method)
    pieces = jax.tree.map(np.array, bj.coverage_pieces(17, method=method))
    assert (pieces.left[0], pieces.right[-1]) == (0, 1)
    assert_array_equal(pieces.left[1:], pieces.right[:-1])
    middle = (pieces.left + pieces.right) / 2

    def run(p):
        mass = stats.binom.cdf(pieces.m1, 17, p) - stats.binom.cdf(pieces.m0 - 1, 17, p)
        return np.maximum(mass, 0)

    assert_allclose(run(middle), oracle.coverage(low, high, middle), rtol=0, atol=1e-13)
    got = [pieces.left_coverage, pieces.right_coverage, pieces.peak_coverage]
    assert_allclose(
        got, [run(pieces.left), run(pieces.right), run(pieces.peak)], rtol=0, atol=1e-13
    )
    dense = run(np.linspace(pieces.left, pieces.right, 50))
    assert (dense <= pieces.peak_coverage + 1e-13).all()


@pytest.mark.slow
@pytest.mark.oldest
def test_under_jit_and_vmap():
    levels, ns = np.array([0.9, 0.95]), np.array([5, 20])
    got = jax.jit(jax.vmap(lambda c: bj.confidence_coefficient(ns, confidence_level=c).value))(
        levels
    )
    want = [[oracle.coefficient(*table(n, confidence_level=c)) for n in ns] for c in levels]
    assert_allclose(got, want, rtol=0, atol=1e-13)
    pieces = bj.coverage_pieces(5, confidence_level=levels)
    assert_allclose(np.min(pieces.right_coverage, axis=1), np.array(want)[:, 0], rtol=0, atol=1e-13)


@pytest.mark.slow
def test_pieces_of_a_method_that_is_not_monotone_are_refused_or_nan_when_traced():
    def pieces(level):
        return bj.coverage_pieces(30, method="logit", confidence_level=level)

    assert (np.diff(table(30, method="logit", confidence_level=0.999)) < 0).any()
    with pytest.raises(bj.NotMonotoneError, match="logit is not monotone at n = 30"):
        pieces(0.999)
    least = jax.jit(lambda level: pieces(level).right_coverage.min())
    want = oracle.coefficient(*table(30, method="logit", confidence_level=0.8))
    assert_allclose([least(0.999), least(0.8)], [np.nan, want], rtol=0, atol=1e-13, equal_nan=True)


@pytest.mark.parametrize("solver", ["closed_form", "autodiff"])
@only(NUMPY, COMPILED, DENSE)
def test_peak_against_wangs_formula(solver, way):
    rng = np.random.default_rng(2)
    n = np.floor(10 ** rng.uniform(0.5, 12, 150))
    m0 = 1 + np.floor((n - 1) * rng.random(150) ** rng.choice([1, 9], 150))
    m1 = m0 + np.floor((n - m0) * rng.random(150) ** rng.choice([1, 30], 150))
    want = [
        1 / (1 + (mp.binomial(n, b) * (n - b) / (mp.binomial(n, a) * a)) ** (1 / mp.mpf(b - a + 1)))
        for a, b, n in np.array([m0, m1, n], int).T.tolist()
    ]
    assert_allclose(bj.coverage_peak(m0, m1, n, solver=solver), np.array(want, float), rtol=1e-12)
    assert_array_equal(
        bj.coverage_peak([0, 0, 3, 9, 0], [0, 4, 9, 9, 9], 9, solver=solver), [0, 0, 1, 1, 0]
    )


@pytest.mark.parametrize("method", ["wald", "wald_cc", "wilson", "clopper_pearson", "blaker"])
def test_tollefsens_table(method, way):
    atol = way.tolerance(1e-10, 1e-5)
    rows, grid = oracle.table("tollefsen_2023", method=method), np.arange(1, 1000) / 1000

    def unclipped(x, n, alpha):
        margin = stats.norm.ppf(0.975) * jnp.sqrt(x * (n - x) / n) + (method == "wald_cc") / 2
        return (x - margin) / n, (x + margin) / n

    for i, n in enumerate(rows["n"]):
        assert abs(bj.mean_coverage(n, method=method) - rows["mean_coverage"][i]) < atol
        assert abs(bj.mean_length(n, method=method) - rows["mean_length"][i]) < atol
        misprint = 0.001 * (method == "clopper_pearson" and n == 20)
        coverage = wide(bj.coverage(n, grid, method=method)).mean()
        assert abs(coverage - misprint - rows["printed_grid_coverage"][i]) < 1e-4
        length = np.mean(
            bj.expected_length(n, grid, method=unclipped if "wald" in method else method)
        )
        assert abs(length - rows["printed_grid_length"][i]) < 1e-4


@pytest.mark.parametrize("prior", [(0.5, 0.5), (1, 20), (300, 2), (0.01, 4)])
@pytest.mark.parametrize("method", ["wilson", "logit", lopsided])
def test_means_under_other_priors(prior, method, way):
    rtol = way.tolerance(1e-11, 1e-4)
    n, x = 23, np.arange(24)
    low, high = table(n, method=method)
    weight, posterior = (
        stats.betabinom.pmf(x, n, *prior),
        stats.beta(x + prior[0], n - x + prior[1]),
    )
    want = weight @ (posterior.cdf(high) - posterior.cdf(low))
    assert_allclose(bj.mean_coverage(n, prior=prior, method=method), want, rtol=rtol)
    assert_allclose(bj.mean_length(n, prior=prior, method=method), weight @ (high - low), rtol=rtol)
