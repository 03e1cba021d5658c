"""The extremes of coverage where limits are not monotone, against a search of every piece."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from checks import assert_allclose
from custom import holed, zigzag
from scipy import optimize, stats
from ways import table

import binomjax as bj

CASES = [
    {"method": zigzag},
    {"method": holed},
    {"method": zigzag, "alternative": "less"},
    {"method": "logit", "confidence_level": 0.999},
    {"method": "cloglog", "confidence_level": 1 - 1e-6, "alternative": "greater"},
    {"method": "logit", "confidence_level": 1 - 1e-5, "alternative": "less"},
]
RANGES = np.array([(0, 1), (0.13, 0.58), (0.31, 0.33), (0.9, 0.97)])
_WANTED = {}


@pytest.mark.parametrize("case", range(len(CASES)))
def test_against_brute_force(case, way):
    how, ns = CASES[case], (2, 9, 30)
    key = case, way.dtype  # a function's limits depend on the type
    if key not in _WANTED:
        tables = [table(n, **how) for n in ns]
        assert any((np.diff(limits) < 0).any() for limits in tables)
        _WANTED[key] = [[oracle.extremes(*limits, *r) for limits in tables] for r in RANGES]
    got = [
        f(ns, p_range=RANGES.T[..., None], **how).value
        for f in (bj.confidence_coefficient, bj.max_coverage)
    ]
    assert_allclose(np.stack(got, -1), _WANTED[key], rtol=0, atol=way.tolerance(1e-9, 1e-5))


def test_logit_at_99_percent(way):
    """test_cli.py derives this value from the formula for the limits, with SciPy."""
    value, _ = bj.confidence_coefficient(100, method="logit", confidence_level=0.99)
    assert_allclose(value, 0.926965, rtol=0, atol=way.tolerance(5e-7, 1e-5))


@pytest.mark.parametrize("n", [12, 10_000])
def test_a_minimum_inside_a_piece(n):
    left_out = np.flatnonzero(np.abs(np.arange(n + 1) - 0.43 * n) < 1.2)
    want = optimize.minimize_scalar(
        lambda p: 1 - stats.binom.pmf(left_out, n, p).sum(),
        bounds=(0.43 - 1.5 / n, 0.43 + 1.5 / n),
        options={"xatol": 1e-11},
    )
    value, p = bj.confidence_coefficient(n, method=holed)
    assert abs(value - want.fun) < 1e-9
    assert abs(p - want.x) < 1e-4 / np.sqrt(n)


def test_a_range_of_one_point_is_the_coverage_there():
    low, high = table(9, method=zigzag)
    p = np.array([0, 0.3, low[4], high[2], 1])
    for extreme in (bj.confidence_coefficient, bj.max_coverage):
        got = extreme(9, p_range=(p, p), method=zigzag)
        assert_allclose(got, [oracle.coverage(low, high, p), p], rtol=0, atol=1e-13)


@pytest.mark.slow
def test_under_jit_and_vmap_with_its_derivative():
    def method_with(margin):
        return lambda x, n, alpha: (x / n - margin - 0.3 * (x % 2), x / n + jnp.sqrt(margin) / 2)

    def value(margin):
        return bj.confidence_coefficient(9, method=method_with(margin), p_range=(0.1, 0.9)).value

    def brute_force(margin):
        return oracle.extremes(*table(9, method=method_with(margin)), 0.1, 0.9)[0]

    margins = np.array([0.137, 0.291])
    got, slope = jax.jit(jax.vmap(jax.value_and_grad(value)))(margins)
    assert_allclose(got, [brute_force(m) for m in margins], rtol=0, atol=1e-9)
    assert_allclose(slope, [oracle.derivative(brute_force, m) for m in margins], rtol=1e-6)


def test_a_table_too_long_to_bound_is_refused():
    with pytest.raises(bj.NotMonotoneError, match="at most 100,000"):
        bj.confidence_coefficient(100_001, method="logit", confidence_level=0.9999)
