import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pytest
from jax.scipy.special import ndtri
from numpy.testing import assert_allclose, assert_array_equal

import binomjax as bj
from binomjax import _layout


def raw_wald(x, n, alpha):
    margin = -ndtri(alpha / 2) * jnp.sqrt(x * (n - x) / n) / n
    return x / n - margin, x / n + margin


def zigzag(x, n, alpha):
    return x / n - 0.1 - 0.3 * (x % 2), x / n + 0.1 + 0.3 * (x % 3 == 0)


def table(n, **how):
    return np.array(bj.interval(np.arange(n + 1), n, **how))


def probes(low, high):
    """Every endpoint, the numbers on either side of it, and the ends of the range."""
    ends = np.concatenate([low, high])
    p = np.concatenate([ends, np.nextafter(ends, 2), np.nextafter(ends, -1), np.linspace(0, 1, 21)])
    return p[(p == 0) | ((p > 1e-300) & (p <= 1))]


@pytest.mark.parametrize("method", [*bj.METHODS, bj.bayes(2, 0.5), raw_wald, zigzag])
def test_against_the_sum_over_outcomes(method):
    for n, level in ((1, 0.95), (7, 0.6), (30, 0.95), (36, 1 - 1e-6)):
        how = {"method": method, "confidence_level": level}
        low, high = table(n, **how)
        p = probes(low, high)
        assert_allclose(bj.coverage(n, p, **how), oracle.coverage(low, high, p), rtol=0, atol=1e-13)
        assert_allclose(
            bj.expected_length(n, p, **how), oracle.expected_length(low, high, p), atol=1e-13
        )


@pytest.mark.parametrize("method", ["wilson", "wald_cc", raw_wald])
@pytest.mark.parametrize(
    ("alternative", "level"), [("less", 0.9), ("greater", 0.5), ("greater", 0.05)]
)
def test_one_sided(method, alternative, level):
    how = {"method": method, "alternative": alternative, "confidence_level": level}
    if method is raw_wald and level < 0.5:
        with pytest.raises(ValueError, match=r"at least 0\.5"):
            bj.coverage(25, 0.3, **how)
        return
    low, high = table(25, **how)
    p = probes(low, high)
    assert_allclose(bj.coverage(25, p, **how), oracle.coverage(low, high, p), atol=1e-13)


@pytest.mark.parametrize(
    "how",
    [
        {"method": "wilson"},
        {"alternative": "less"},
        {"method": "wald", "confidence_level": 1 - 1e-10},
        {"method": "clopper_pearson"},
        {"method": zigzag},
    ],
)
def test_traced_n_needs_no_table(how):
    low, high = table(30, **how)
    p = probes(low, high)
    got = jax.jit(lambda ns, ps: bj.coverage_matrix(ns, ps, **how))(np.array([30, 200]), p)
    want = [oracle.coverage(*table(n, **how), p) for n in (30, 200)]
    assert_allclose(got, want, rtol=0, atol=1e-13)


@pytest.mark.parametrize("n", [10**9, 10**12])
def test_large_n_against_mpmath(n):
    p, z = np.array([2e-9, 1e-4, 0.31, 1 - 3e-9]), mp.sqrt(2) * mp.erfinv(0.95)
    want = []
    for q in map(mp.mpf, p):
        margin = z * mp.sqrt(n * q * (1 - q))
        m0, m1 = mp.ceil(n * q - margin), mp.floor(n * q + margin)
        at_least = [
            oracle.beta_tails(k, n - k + 1, q)[0] if 0 < k <= n else k <= 0 for k in (m0, m1 + 1)
        ]
        want.append(float(at_least[0] - at_least[1]))
    assert_allclose(bj.coverage(n, p), want, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "how",
    [{"method": "wilson"}, {"method": "wilson", "alternative": "greater"}, {"method": "jeffreys"}],
)
def test_matrix_by_pascals_rule(how):
    ns = np.random.default_rng(0).permutation(np.r_[1:251, 7, 7, 3000:3070])
    ps = np.concatenate([probes(*table(33, **how)), [1e-9, 1e-5]])
    matrix = np.array(bj.coverage_matrix(ns, ps, **how))
    for n in (1, 2, 7, 33, 64, 65, 128, 250, 3001, 3069):
        limits = np.hstack(
            [bj.interval(x, n, **how) for x in np.array_split(np.arange(n + 1), n // 256 + 1)]
        )
        for row in matrix[ns == n]:
            assert_allclose(row, oracle.coverage(*limits, ps), rtol=0, atol=1e-13)


def test_matrix_in_several_tiles_and_with_missing_values():
    ns, ps = np.arange(1, 1100), np.linspace(0, 1, 1030)
    matrix = np.array(bj.coverage_matrix(ns, ps))
    for n in (5, 1024, 1025, 1099):
        assert_allclose(matrix[n - 1], oracle.coverage(*table(n), ps), rtol=0, atol=1e-13)
    assert_array_equal(np.isnan(bj.coverage_matrix([0, 5], [np.nan, 0.5])), [[1, 1], [1, 0]])
    assert bj.coverage_matrix([], [0.5]).shape == (0, 1)


def test_tables_in_several_groups(monkeypatch):
    monkeypatch.setattr(_layout, "_GROUP", 50)
    ns, p = np.array([30, 4, 0, 60, 9, 30]), np.array([[0.2], [0.7]])
    want = [oracle.expected_length(*table(n), p[:, 0]) if n else [np.nan] * 2 for n in ns]
    assert_allclose(bj.expected_length(ns, p), np.transpose(want), atol=1e-14)
    want = [oracle.coefficient(*table(n)) if n else np.nan for n in ns]
    assert_allclose(bj.confidence_coefficient(ns).value, want, atol=1e-13)


def test_expected_length_at_large_n_sees_all_the_mass():
    p = np.array([0, 1e-5, 0.5, 0.999])
    assert_allclose(
        bj.expected_length(50_000, p), oracle.expected_length(*table(50_000), p), rtol=1e-12
    )


def test_a_function_is_read_afresh_on_each_call():
    margin = 0.1

    def method(x, n, alpha):
        return x / n - margin, x / n + margin

    assert_allclose(bj.expected_length(9, 0.3, method=method), 0.2)
    margin = 0.7  # past both ends, and not clipped
    assert_allclose(bj.expected_length(9, 0.3, method=method), 1.4)


def test_nan_limits_are_not_taken_for_misses():
    def method(x, n, alpha):
        return jnp.where(x == 3, jnp.nan, 0.0), 1.0

    assert np.isnan(bj.coverage(9, 0.3, method=method))
    assert np.isnan(bj.confidence_coefficient(9, method=method).value)
    assert np.isnan(bj.mean_coverage(9, method=method))


def test_smooth_coverage_tends_to_coverage():
    p = np.linspace(0, 1, 41)
    want = oracle.coverage(*table(20), p)
    errors = [
        np.abs(bj.smooth_coverage(20, p, temperature=t) - want).max() for t in (1e-2, 1e-3, 1e-6)
    ]
    assert errors[0] > errors[1] > 1e-12 > errors[2]


def test_float32(float32):
    ns, ps = np.arange(1, 301), np.linspace(0, 1, 250).astype(np.float32)
    matrix = bj.coverage_matrix(ns, ps)
    assert matrix.dtype == np.float32
    for n in (3, 64, 255):
        assert_allclose(matrix[n - 1], oracle.coverage(*table(n), ps.astype(float)), atol=1e-5)
