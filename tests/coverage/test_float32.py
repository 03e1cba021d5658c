"""With x64 off, a proportion is the number that it is, and a returned limit is covered."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats
from ways import table, wide

import binomjax as bj

pytestmark = pytest.mark.usefixtures("float32")
f32, Z = np.float32, stats.norm.isf(0.025)
ROUNDED = {"rtol": 0, "atol": 1e-7}


def returned(n, **how):
    low, high = table(n, **how)
    if how.get("method") in (*oracle.GUARANTEEING, "cp"):  # even a limit of ½ moves, for its error
        return oracle.rounded_outward(low * (1 - 1e-15), np.minimum(high * (1 + 1e-15), 1))
    return np.array([low, high], f32).astype(float)


def near_limits(rng, n, **how):
    """Returned limits, their neighbours in float32, and some other proportions."""
    ends = rng.choice(returned(n, **how).ravel(), 40).astype(f32)
    beside = (np.nextafter(ends, f32(side)) for side in (0, 1))
    p = np.concatenate([ends, *beside, rng.random(20, f32)])
    return p[(p == 0) | (p > 1e-30)]


@pytest.mark.parametrize("method", bj.METHODS)
def test_coverage_is_the_sum_over_the_returned_limits(method):
    rng = np.random.default_rng(bj.METHODS.index(method))
    for n in rng.integers(1, [12, 40] if method == "blyth_still_casella" else [12, 200, 3000]):
        how = {"method": method, "confidence_level": rng.choice([0.8, 0.95, 0.99])}
        assert_array_equal(bj.interval(np.arange(n + 1), n, **how), returned(n, **how))
        p = near_limits(rng, n, **how)
        want = oracle.coverage(*returned(n, **how), p.astype(float))
        assert_allclose(bj.coverage(n, p, **how), want, **ROUNDED)
        assert_allclose(1 - sum(wide(bj.noncoverage(n, p, **how))), want, **ROUNDED)
        assert_allclose(1 - wide(bj.power(n, p, null=p, **how)), want, **ROUNDED)
        # A number that float32 does not hold meets the true limits.
        p = p.astype(float) * (1 - 1e-10)
        assert_allclose(bj.coverage(n, p, **how), oracle.coverage(*table(n, **how), p), **ROUNDED)


@pytest.mark.parametrize("how", [{}, {"method": "logit", "confidence_level": 0.999}])
@pytest.mark.slow
def test_a_traced_p_meets_the_same_limits(how):
    n = 700
    p = near_limits(np.random.default_rng(0), n, **how)
    low, high = returned(n, **how)
    got = jax.jit(lambda p: bj.coverage(n, p, **how))(p)
    assert_allclose(got, oracle.coverage(low, high, p.astype(float)), rtol=0, atol=1e-5)

    # Only the true proportion is traced here, and the null is a hair to either side of a limit.
    null = table(n, **how)[0, 200:240] * (1 + 1e-11 * (-1) ** np.arange(40))
    low, high = table(n, **how)[..., None]
    want = stats.binom.pmf(np.arange(n + 1), n, 0.25) @ ((low > null) | (high < null))
    got = jax.jit(lambda p: bj.power(n, p, null=null, **how))(0.25)
    assert_allclose(got, want, rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", ["wilson", "cp", "likelihood_ratio"])
@pytest.mark.slow
def test_every_cell_of_the_main_matrix(method):
    ps = jnp.linspace(0, 1, 1001)
    p, ns = np.array(ps, float), np.arange(1, 1001)
    limits = (returned(n, method=method) for n in ns)
    runs = np.array([(high.searchsorted(p), low.searchsorted(p, "right")) for low, high in limits])
    before, last = stats.binom.cdf(runs.swapaxes(0, 1) - 1, ns[:, None], p)
    assert_allclose(bj.coverage_matrix(range(1, 1001), ps, method=method), last - before, **ROUNDED)
    if method == "wilson":
        concrete = jax.jit(lambda: bj.coverage_matrix(ns, p))()
        assert_allclose(concrete, last - before, **ROUNDED)
        traced = np.array(jax.jit(bj.coverage_matrix)(ns, ps))
        assert np.isfinite(traced).all()
        assert (np.abs(traced - (last - before)) > 1e-5).sum() < 200


@pytest.mark.parametrize(
    ("n", "p", "method", "right"),
    [
        (9, f32(0.565), "wilson", 0.9125),
        (12, f32(0.505), "wald", 0.8538),
        (1e12, 1 / 128, "wilson", 0.9500),
        (10200, 0.9999, "wilson", 0.9160),
        (10200, np.nextafter(f32(0.9999), f32(1)), "wilson", 0.9161),
    ],
)
def test_a_p_close_to_a_limit_is_not_on_it(n, p, method, right):
    """The values are from `coverage_close_to_a_limit` in data/literals.py."""
    assert_allclose(bj.coverage(n, p, method=method), right, rtol=0, atol=5e-5)


def test_a_round_p_that_is_also_a_returned_limit_is_on_it():
    p = f32(0.9999)
    assert bj.interval(10197, 10200).high == p
    assert_allclose(bj.coverage(10200, p), stats.binom.sf(10196, 10200, float(p)), **ROUNDED)


def wilson_assurance(n, width):
    x = np.arange(n + 1)
    length = 2 * Z * np.sqrt(x * (n - x) / n + Z * Z / 4) / (n + Z * Z)
    return stats.binom.pmf(x, n, 0.5) @ (length <= width)


def test_a_width_is_the_number_that_it_is():
    got = jax.jit(lambda p: bj.assurance(9599, p, width=0.02))(0.5)
    assert_allclose(got, wilson_assurance(9599, 0.02), rtol=1e-5)
    got = jax.jit(lambda width: bj.assurance(9599, 0.5, width=width))(0.02)
    assert_allclose(got, wilson_assurance(9599, 0.02), rtol=1e-5)
    # A length that rounds to the width counts as that width.
    width = f32(0.01)
    want = wilson_assurance(38410, float(width) + float(np.spacing(width)) / 2)
    assert_allclose(bj.assurance(38410, 0.5, width=width), want, **ROUNDED)
    assert round(want, 3) == 0.389  # the sum in SciPy, which is far from both 0 and 1


def test_sizes_for_float32_arguments():
    width = f32(0.005)
    n = int(bj.sample_size(width, p=0.5, assurance=0.9))
    assert wilson_assurance(n - 1, float(width)) < 0.9 <= wilson_assurance(n, float(width))
    # From `sizes_by_trying_every_n` in data/literals.py.
    assert bj.sample_size_for_power(f32(0.301), null=f32(0.3)) == (1648366, 1650235)
