"""Sample sizes and confidence coefficients."""

import math
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
import two_rates_oracle as slow
import ways
from checks import assert_allclose, assert_array_equal
from scipy import stats
from two_rates_oracle import Library

from binomjax import paired, two_sample
from binomjax._two_rates import _chance
from binomjax._two_rates._sizes import second_size


@ways.only(ways.NUMPY)
@pytest.mark.parametrize(
    ("method", "design", "ps", "asked", "allocation"),
    [
        ("miettinen_nurminen", "difference", (0.6, 0.3), {"null": 0}, 1),
        ("score", "difference", (0.55, 0.45), {"null": 0}, 1),
        ("wald", "difference", (0.9, 0.1), {"null": 0}, 1),
        ("newcombe", "difference", (0.9, 0.9), {"null": -0.1, "alternative": "greater"}, 1),
        ("score", "ratio", (0.1, 0.3), {"null": 1}, 1.1),
        ("conditional", "odds_ratio", (0.7, 0.3), {"null": 1}, 0.5),
        ("tango", "paired", (0.05, 0.05), {"within": (-0.1, 0.1)}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore:method wald meets the target at n = 1 only")
def test_sizes_against_trying_every_n(method, design, ps, asked, allocation, way):
    library = Library(method, design, **asked)
    first, stable = library.size(*ps, **({} if library.is_paired else {"allocation": allocation}))
    ns = np.arange(1, 40 + int(1.3 * stable))
    enough = np.array(library.power(ns, -(-ns * round(10 * allocation) // 10), *ps)) >= 0.8
    assert (first, stable) == (ns[enough][0], ns[~enough][-1] + 1)


@ways.only(ways.NUMPY)
def test_a_power_that_starts_high_and_dips_while_counts_are_few(way):
    """With no pair that differs, Wald's interval is the point 0, which is above the margin."""
    p, null, ns = 1 / 110, -0.0157734, np.arange(1, 400)
    n, b, c = ns[:, None, None], *np.ogrid[:25, :25]
    variance = np.maximum(b + c - (b - c) ** 2 / n, 0)
    decides = (b - c - stats.norm.isf(0.05) * np.sqrt(variance)) / n > null
    mass = stats.binom.pmf(b + c, n, 2 * p) * stats.binom.pmf(b, b + c, 0.5)
    failures = ns[(mass * decides).sum((1, 2)) < 0.5]
    how = {"method": "wald", "alternative": "greater", "power": 0.5}
    assert failures[0] > 33
    assert paired.sample_size_for_power(p, p, null=null, **how) == (1, failures[-1] + 1)


def test_known_sizes_broadcast_and_keep_to_max_n():
    """The sizes are 41 and 44, by `power_for_a_difference` in data/literals.py."""
    first, _ = two_sample.sample_size_for_power([0.6, 0.3, None], [0.3, 0.6, 0.3], null=0, max_n=50)
    assert_array_equal(first, [41, 41, np.nan], equal_nan=True)
    with pytest.raises(ValueError, match=r"p1 = 0.6, p2 = 0.3: .* from any size up to 43"):
        two_sample.sample_size_for_power(0.6, 0.3, null=0, max_n=43)


@pytest.mark.slow
def test_the_size_for_the_exact_method():
    library = Library("exact", "difference", alternative="greater")
    first, stable = map(int, library.size(0.9, 0.1, null=0))
    power = [slow.chance(library, n, n, 0.9, 0.1, lambda low, _: low > 0) for n in range(1, 9)]
    enough = np.array(power) >= 0.8
    assert (first, stable) == (enough.argmax() + 1, np.flatnonzero(~enough)[-1] + 2)


def test_known_coefficients():
    """From `coverage_of_a_difference` in data/literals.py."""
    for method, want in (
        ("miettinen_nurminen", 0.84041),
        ("newcombe", 0.83495),
        ("agresti_caffo", 0.90317),
    ):
        got = two_sample.confidence_coefficient(10, 10, method=method).value
        assert_allclose(got, want, rtol=0, atol=6e-6)
    # Close to a difference of 0, almost surely no pair differs, and Wald's interval is the point 0.
    assert_allclose(
        paired.confidence_coefficient([5, 0], method="wald").value,
        [0, np.nan],
        atol=1e-9,
        equal_nan=True,
    )


@pytest.mark.parametrize(
    ("method", "design", "n1", "n2", "alternative"),
    [
        ("score", "difference", 7, 4, "two-sided"),
        ("agresti_caffo", "difference", 3, 9, "greater"),
        ("exact", "difference", 6, 6, "two-sided"),
        ("tango", "paired", 9, 9, "less"),
        ("bonett_price", "paired", 8, 8, "two-sided"),
        ("exact", "paired", 7, 7, "two-sided"),
    ],
)
def test_coefficients_against_a_search_beside_every_limit(method, design, n1, n2, alternative):
    library = Library(method, design, alternative=alternative)
    value, p1, p2 = map(float, library.coefficient(n1, n2))
    x1, x2 = slow.tables(design, n1, n2)
    ts = np.add.outer(np.unique(library.interval(x1, n1, x2, n2)), [-1e-9, 1e-9]).ravel()
    points = [slow.on_line(design, t, np.linspace(0, 1, 101)) for t in ts if abs(t) < 1]
    (*points,) = np.append(np.swapaxes(points, 0, 1).reshape(2, -1), [[p1], [p2]], 1)
    found = slow.coverage(library, n1, n2, *points)
    assert value - 1e-7 <= found.min() and found[-1] <= value + 1e-7
    assert method != "exact" or value >= 0.95 - 1e-9


def test_an_infimum_in_the_middle_of_a_strip():
    """All but the table (1, 2) of 4 and 5 cover, so coverage is least where that is likeliest."""

    def misses_once(x1, n1, x2, n2, alpha):
        return jnp.where((x1 == 1) & (x2 == 2), 1, -1), 1

    value, *point = two_sample.confidence_coefficient(4, 5, method=misses_once)
    assert_allclose(
        value, 1 - slow.masses("difference", 1, 4, 2, 5, 0.25, 0.4)[0], rtol=0, atol=1e-6
    )
    assert_allclose(point, [0.25, 0.4], rtol=0, atol=2e-3)


def test_the_point_of_an_infimum_for_pairs():
    """Only 1 and 3 of 5 miss, and those are likeliest at the probabilities 1/5 and 3/5."""

    def misses_once(only1, only2, n, alpha):
        return jnp.where((only1 == 1) & (only2 == 3), 1, -1), 1

    least = paired.confidence_coefficient(5, method=misses_once)
    most_missed = stats.multinomial.pmf([1, 3, 1], 5, [0.2, 0.6, 0.2])
    assert_allclose(least.value, 1 - most_missed, rtol=0, atol=1e-6)
    assert_allclose([least.p_only1, least.p_only2], [0.2, 0.6], rtol=0, atol=2e-3)


@pytest.mark.parametrize(
    ("ps", "allocation", "stable"),
    [((0.1, 0.85), 0.01, 199), ((0.1, 0.85), 0.001, 2001), ((0.6, 0.15), 0.04, None)],
)
@pytest.mark.slow
def test_a_second_group_that_grows_slowly(ps, allocation, stable):
    """The two sizes that are given are from sums with SciPy."""
    got = two_sample.sample_size_for_power(*ps, null=0, allocation=allocation)
    ns = np.arange(1, int(2 * got.stable) + 300)
    enough = np.array(two_sample.power(ns, -(-ns // round(1 / allocation)), *ps, null=0)) >= 0.8
    assert got == (ns[enough][0], ns[~enough][-1] + 1)
    assert stable in (None, got.stable)


@pytest.mark.parametrize("allocation", ["1.001", "1.1", "0.3", "1.5"])
def test_the_second_group_is_the_ceiling_of_the_product(allocation):
    """The expected sizes are from whole numbers, so no product is rounded."""
    n1 = np.array([1, 10, 50, 1000, 17_001, 2_000_001, 6_000_007])
    ratio = Fraction(allocation)
    assert_array_equal(second_size(n1, float(allocation)), [math.ceil(int(n) * ratio) for n in n1])
    in_float32 = float(np.float32(allocation))
    assert_array_equal(second_size(n1[:4], in_float32), [math.ceil(int(n) * ratio) for n in n1[:4]])


@pytest.mark.slow
def test_a_size_that_rests_on_intervals_of_no_length_gets_a_warning():
    how = {"within": (-0.02, 0.02), "method": "wald"}
    for design, ps in ((two_sample, (0.99, 0.99)), (paired, (0.005, 0.005))):
        with pytest.warns(UserWarning, match="wald meets the target at n = 1 only because"):
            assert design.sample_size_for_power(*ps, **how).first == 1


@pytest.mark.slow
def test_a_function_whose_power_is_0_at_one_size_alone():
    """At 300 the interval holds every difference, long after power has passed 80%."""

    def wald(x1, n1, x2, n2, alpha):
        a, b = (x1 + 1) / (n1 + 2), (x2 + 1) / (n2 + 2)
        margin = jnp.where(n1 == 300, 2, 1.96 * jnp.sqrt(a * (1 - a) / n1 + b * (1 - b) / n2))
        return a - b - margin, a - b + margin

    assert two_sample.sample_size_for_power(0.6, 0.3, null=0, method=wald).stable == 301


def test_small_studies_do_not_take_the_rows_of_a_large_one(monkeypatch):
    shapes, real = [], _chance._side_by_side

    def recording(event, method, study, *rest):
        shapes.append(study.n1.shape)
        return real(event, method, study, *rest)

    n, p = np.r_[np.full(250, 10), 10**5, np.nan, np.full(249, 10)], np.array([[0.3], [0.5]])
    large, small = (two_sample.coverage(size, size, p, 0.2) for size in (10**5, 10))
    monkeypatch.setattr(_chance, "_side_by_side", recording)
    want = np.where(n == 10, small, np.where(n > 10, large, np.nan))
    assert_allclose(two_sample.coverage(n, n, p, 0.2), want, rtol=1e-12, equal_nan=True)
    assert sorted(shapes) == [(2,), (2,), (998,)]
