import jax
import jax.numpy as jnp
import numpy as np
import pytest
import two_rates_oracle as slow
import ways
from checks import assert_allclose
from scipy import special, stats
from two_rates_oracle import EXACT, KINDS, Library

from binomjax import paired, two_sample
from binomjax._two_rates import _chance, _judges


def proportions(design, count=30):
    """With the edges and the corners."""
    p1, p2 = np.random.default_rng(0).beta(0.6, 0.6, (2, count))
    p1[:7], p2[:7] = [0, 1, 0, 0.3, 1e-4, 0.5, 0.25], [1, 0, 0.4, 0, 0.999, 0.5, 0.25]
    over = (p1 + p2 > 1) & (design == "paired")
    return np.where(over, 1 - p1, p1), np.where(over, 1 - p2, p2)


@pytest.fixture(params=["table", "no table"])
def route(request, monkeypatch):
    size = 2**17 if request.param == "table" else 0
    for name in ("_SMALL_TABLE", "_TABLE", "_FUNCTION_TABLE"):
        monkeypatch.setattr(_judges, name, size)


def test_known_values():
    """From `coverage_of_a_difference` and `power_for_a_difference` in data/literals.py."""
    for method, want in (
        ("miettinen_nurminen", 0.96647135),
        ("newcombe", 0.95292203),
        ("agresti_caffo", 0.96834409),
    ):
        assert_allclose(
            two_sample.coverage(10, 10, 0.3, 0.1, method=method), want, rtol=0, atol=5e-9
        )
    assert_allclose(two_sample.power(43, 43, 0.6, 0.3, null=0), 0.79959, rtol=0, atol=5e-6)
    assert_allclose(paired.coverage(20, 0.2, 0.1), 0.95672134, rtol=0, atol=5e-9)
    assert_allclose(paired.power(1319, 0.06, 0.04, null=0), 0.633594, rtol=0, atol=5e-7)


@ways.only(ways.NUMPY)
@pytest.mark.parametrize(("method", "design"), KINDS)
def test_against_the_sum_over_all_tables(method, design, route, way):
    (p1, p2), (a, b) = proportions(design), (0.4, 2.3) if "ratio" in design else (-0.43, 0.37)
    for n1, n2, level, alternative in (
        (1, 2, 0.95, "two-sided"),
        (30, 7, 1 - 1e-13, "two-sided"),
        (13, 21, 0.9, "two-sided"),
        (9, 16, 0.99, "greater"),
        (12, 5, 0.3, "less"),
    ):
        library = Library(method, design, confidence_level=level, alternative=alternative)
        study = n1, n1 if design == "paired" else n2, p1, p2
        got = (
            library.coverage(*study),
            library.power(*study, null=a),
            library.power(*study, within=(a, b)),
        )
        want = (
            slow.coverage(library, *study),
            slow.chance(library, *study, lambda low, high: (low > a) | (high < a)),
            slow.chance(library, *study, lambda low, high: (low > a) & (high < b)),
        )
        assert_allclose(got, want, rtol=0, atol=1e-13)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize(("method", "design"), EXACT)
def test_the_exact_method_at_one_point_and_at_many(method, design, alternative):
    library, (p1, p2) = Library(method, design, alternative=alternative), proportions(design)
    sizes = (7, 7) if design == "paired" else (7, 5)
    want = slow.coverage(library, *sizes, p1, p2)
    assert_allclose(library.coverage(*sizes, p1, p2), want, rtol=0, atol=1e-13)
    for i in (0, 1, 5, 8):
        assert_allclose(library.coverage(*sizes, p1[i], p2[i]), want[i], rtol=0, atol=1e-13)


def jagged(x1, n1, x2, n2, alpha):
    centre, margin = x1 / n1 - x2 / n2, (1.1 + jnp.sin(3 * x1 + x2)) * (0.31 - alpha)
    return centre - margin, centre + margin


def jagged_pairs(only1, only2, n, alpha):
    return jagged(only1, n, only2, n, alpha)


@pytest.mark.parametrize(("method", "design"), [(jagged, "difference"), (jagged_pairs, "paired")])
@pytest.mark.slow
def test_a_users_function(method, design, route):
    (p1, p2), (n1, n2) = proportions(design), (11, 11 if design == "paired" else 6)
    x1, x2 = slow.tables(design, n1, n2)
    low, high = np.array(jagged(x1, n1, x2, n2, 0.05))
    library, t = Library(method, design), (p1 - p2)[:, None]
    assert_allclose(library.interval(x1, n1, x2, n2), [low, high], rtol=0, atol=1e-14)
    want = (slow.masses(design, x1, n1, x2, n2, p1, p2) * ((low <= t) & (t <= high))).sum(1)
    assert_allclose(library.coverage(n1, n2, p1, p2), want, rtol=0, atol=1e-13)


@ways.only(ways.NUMPY)
def test_large_studies(way):
    """Given the pairs that differ, McNemar's test is of one rate. Pearson's is a quadratic."""
    z, differ = stats.norm.isf(0.025), np.arange(1, 15_001)
    most = np.floor((differ + z * np.sqrt(differ)) / 2)
    rejects = stats.binom.sf(most, differ, 6 / 11.5) + stats.binom.cdf(
        differ - most - 1, differ, 6 / 11.5
    )
    want = stats.binom.pmf(differ, 15_000, 0.115) @ rejects
    assert_allclose(paired.power(15_000, 0.06, 0.055, null=0), want, rtol=0, atol=1e-12)

    n, x2 = 10**6, np.arange(494_000.0, 506_000)
    a, b = 1 + z * z / (2 * n), z * z * (1 - 2 * x2 / n)
    lead = (b + np.sqrt(b * b + 8 * a * z * z * x2 * (1 - x2 / n))) / (2 * a)
    want = stats.binom.pmf(x2, n, 0.5) @ stats.binom.sf(np.floor(x2 + lead), n, 0.502)
    how = {"method": "score", "confidence_level": 0.975, "alternative": "greater"}
    assert_allclose(two_sample.power(n, n, 0.502, 0.5, null=0, **how), want, rtol=0, atol=1e-11)


@pytest.mark.slow
@ways.only(ways.COMPILED)
@pytest.mark.parametrize(("method", "design"), [("wald", "ratio"), ("tango", "paired")])
def test_compiled_routes(method, design, route, way, monkeypatch):
    monkeypatch.setattr(_chance, "_ELEMENTS", 100)  # so that a lane has several rows
    library, (p1, p2) = Library(method, design), proportions(design)
    with ways.forced(ways.NUMPY):
        want = slow.coverage(library, 70, 70, p1, p2)
    assert_allclose(library.coverage(70, 70, p1, p2), want, rtol=0, atol=1e-13)


def test_sizes_and_levels_broadcast(route):
    ns, levels, library = np.array([[4], [9], [0]]), [0.8, np.nan, 0.95], Library("score", "ratio")
    want = np.full((3, 3), np.nan)
    for i, j in ((0, 0), (0, 2), (1, 0), (1, 2)):
        want[i, j] = slow.coverage(library, ns[i, 0], 6, 0.3, 0.6, confidence_level=levels[j])
    assert_allclose(
        library.coverage(ns, 6, 0.3, 0.6, confidence_level=levels),
        want,
        rtol=0,
        atol=1e-14,
        equal_nan=True,
    )
    assert np.isnan(library.coverage(5, 6, 0, 0))


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize(
    ("method", "design"), [("score", "ratio"), ("wald", "difference"), ("tango", "paired")]
)
def test_a_returned_limit_is_not_excluded(method, design, x64, route):
    library, (x1, x2) = Library(method, design), slow.tables(design, 8, 8)
    with jax.enable_x64(x64):
        low, high = ways.wide(library.interval(x1, 8, x2, 8))
        nulls = low[low > 0]
        got = library.power(8, 8, 0.6, 0.3, null=nulls)
    rounding = 1e-15 * nulls[:, None]  # the limits of tables that mirror each other
    excluded = (low > nulls[:, None] + rounding) | (high < nulls[:, None] - rounding)
    assert_allclose(got, excluded @ slow.masses(design, x1, 8, x2, 8, 0.6, 0.3), rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "design"), [("wald", "paired"), ("exact", "difference")])
def test_gradients_inside_and_on_the_edges(method, design, route):
    if method == "exact" and _judges._TABLE:
        method = jagged
    library, points = Library(method, design), np.array([[0.3, 0.2], [0, 0], [0, 1], [0.6, 0.4]])
    x1, x2 = slow.tables(design, 6, 6)
    low, high = np.array(library.interval(x1, 6, x2, 6))
    b, c = (x[(low > 0.21) | (high < 0.21)] for x in (x1, x2))

    def polynomial(p1, p2):
        if design == "paired":
            ways_ = special.comb(6, b) * special.comb(6 - b, c)
            return (ways_ * p1**b * p2**c * (1 - p1 - p2) ** (6 - b - c)).sum()
        ways_ = special.comb(6, b) * special.comb(6, c)
        return (ways_ * p1**b * (1 - p1) ** (6 - b) * p2**c * (1 - p2) ** (6 - c)).sum()

    want = [[polynomial(*(p + 1e-30j * e)).imag * 1e30 for e in np.eye(2)] for p in points]
    gradient = jax.grad(lambda p: library.power(6, 6, p[0], p[1], null=0.21))
    assert_allclose(jax.jit(jax.vmap(gradient))(points), want, rtol=0, atol=1e-11)


@pytest.mark.slow
def test_traced_sizes_in_float32(float32):
    n1, n2, p1, p2 = [5, 300, 40, -1], [9, 20, 41, 5], 0.375, 0.25
    got = jax.jit(jax.vmap(lambda a, b: two_sample.coverage(a, b, p1, p2)))(
        jnp.array(n1), jnp.array(n2)
    )
    library = Library("miettinen_nurminen", "difference")
    want = [slow.coverage(library, a, b, p1, p2) for a, b in zip(n1[:3], n2, strict=False)]
    assert_allclose(got, [*want, np.nan], rtol=0, atol=1e-5, equal_nan=True)


@pytest.mark.slow
def test_a_traced_proportion_with_large_whole_sizes_in_float32(float32):
    """n1 n2 is past the range of int32. Wald's test of no difference is summed directly."""
    n, x2, x1 = 60_000, np.arange(29_000, 31_000)[:, None], np.arange(29_400, 31_500)
    z = (x1 - x2) / np.sqrt((x1 * (n - x1) + x2 * (n - x2)) / n)
    rejects = np.abs(z) > stats.norm.isf(0.025)
    want = stats.binom.pmf(x2[:, 0], n, 0.5) @ rejects @ stats.binom.pmf(x1, n, 0.5078125)
    got = jax.jit(lambda p: two_sample.power(n, n, p, 0.5, null=0, method="wald"))(0.5078125)
    assert_allclose(got, want, rtol=0, atol=1e-5)


@pytest.mark.slow
def test_reverse_mode_in_float32_where_a_row_ends_a_step_from_its_mode():
    library, p1, p2 = Library("score", "difference"), 1 / 128, 1 / 256

    def power(p1):
        return slow.chance(library, 150, 5, p1, p2, lambda low, high: (low > 0) | (high < 0))

    want = (power(p1 + 1e-7) - power(p1 - 1e-7)) / 2e-7
    with jax.enable_x64(False):
        got = jax.jit(jax.grad(lambda p1: library.power(150, 5, p1, p2, null=0)))(p1)
    assert_allclose(got, want, rtol=1e-3)
