"""`from_limits`, and both it and `guaranteed` wherever a method goes."""

import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from custom import random_table
from scipy import stats
from statsmodels.stats.proportion import proportion_confint
from ways import wide

import binomjax as bj

N, X = 12, np.arange(13)
TABLE = random_table("ordered", N, 0)
P = np.linspace(0.013, 0.983, 11)
METHODS = {"table": bj.from_limits(*TABLE), "guaranteed": bj.guaranteed(bj.from_limits(*TABLE))}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def test_the_limits_come_back_at_any_level(way):
    got = bj.interval(X, N, method=METHODS["table"], confidence_level=[[0.5], [0.99], [np.nan]])
    assert_array_equal(wide(got).swapaxes(0, 1), [TABLE, TABLE, TABLE * np.nan], equal_nan=True)


def test_an_analysis_is_of_the_limits_as_they_are_returned():
    """In float32 the gap between these two is closed."""
    method = bj.from_limits([0, 0.5 + 1e-12], [0.5, 1])
    assert bj.confidence_coefficient(1, method=method).value == 0
    with jax.enable_x64(False):
        assert bj.confidence_coefficient(1, method=method).value == 0.5
        loaded = pickle.loads(pickle.dumps(method))
    assert loaded.low[1] == 0.5 + 1e-12


@each_method
def test_every_analysis_takes_it(method):
    low, high = limits = wide(bj.interval(X, N, method=method))
    how, mass = {"method": method}, stats.binom.pmf(X[:, None], N, P)
    covered = oracle.coverage(low, high, P)
    assert_allclose(bj.coverage(N, P, **how), covered)
    assert_allclose(bj.coverage_matrix([N, N], P, **how), [covered, covered])
    assert_allclose(bj.noncoverage(N, P, **how), oracle.noncoverage(low, high, P))
    assert_allclose(bj.expected_length(N, P, **how), (high - low) @ mass)
    assert_allclose(bj.smooth_coverage(N, P, temperature=1e-9, **how), covered)
    assert_allclose(bj.mean_length(N, **how), np.mean(high - low))
    below = stats.beta.cdf(limits, X + 1, N - X + 1)
    assert_allclose(bj.mean_coverage(N, **how), np.mean(below[1] - below[0]))
    assert_allclose(bj.power(N, P, null=0.3, **how), ~oracle.holds(low, high, 0.3) @ mass)
    assert_allclose(bj.assurance(N, P, width=0.5, **how), (high - low <= 0.5) @ mass)
    assert_array_equal(bj.accepted_counts(N, 0.3, **how), X[oracle.holds(low, high, 0.3)][[0, -1]])
    assert_allclose(bj.sequential_coverage([N], P, **how), covered)
    assert_array_equal(method(X, N, 1 - 0.95), limits)
    assert np.isnan(bj.coverage([np.nan, 0], 0.3, **how)).all()
    assert np.isnan(bj.confidence_coefficient(np.nan, **how).value)


@each_method
def test_figures_and_sweeps_take_it(method, tmp_path):
    limits = wide(bj.interval(X, N, method=method))
    (label, _) = bj.plot.coverage_curve(N, method=method).get_legend_handles_labels()[1]
    assert label == f"{method.name}, n = 12: infimum {oracle.coefficient(*limits):.4f}"
    for figure in (bj.plot.intervals, bj.plot.expected_length, bj.plot.noncoverage_curve):
        assert figure(N, method=method).has_data()
    plt.close("all")

    settings = {"n": [N], "p": P, "store": tmp_path / "store", "progress": False}
    result = bj.sweep(methods={"mine": method}, **settings).squeeze()
    assert_allclose(result.coverage, oracle.coverage(*limits, P))
    assert_allclose(result.coefficient, oracle.coefficient(*limits))
    assert bj.sweep(methods={"mine": method}, **settings).squeeze().equals(result)
    other = bj.from_limits(limits[0] / 2, limits[1])
    for changed in (other, bj.guaranteed(other)):
        with pytest.raises(ValueError, match="method mine"):
            bj.sweep(methods={"mine": changed}, **settings)


@pytest.mark.slow
def test_a_guaranteed_formula_serves_grids_and_searches():
    safe, ns = bj.guaranteed("wilson"), np.arange(1, 121)
    p = np.linspace(0.001, 0.999, 2500)
    tables = [wide(bj.interval(np.arange(n + 1), n, method=safe)) for n in ns]
    want = [oracle.coverage(*limits, p) for limits in tables]
    assert_allclose(bj.coverage_matrix(ns, p, method=safe), want, rtol=0, atol=1e-12)
    lengths = np.array([oracle.expected_length(*limits, 0.3)[0] for limits in tables])
    assert bj.sample_size(0.3, p=0.3, method=safe) == ns[lengths <= 0.3][0]
    power = np.array([(~oracle.holds(*t, 0.2)) @ stats.binom.pmf(np.arange(n + 1), n, 0.5)
                      for n, t in zip(ns, tables, strict=True)])  # fmt: skip
    sizes = bj.sample_size_for_power(0.5, null=0.2, method=safe)
    assert_array_equal(sizes, [ns[power >= 0.8][0], ns[power < 0.8][-1] + 1])
    assert_allclose(bj.calibrate(20, method=safe), 0.95, rtol=1e-9)


def test_gradients_reach_the_limits_and_the_method_is_a_pytree():
    weights = stats.betabinom.pmf(X, N, 1, 20)

    def length(method):
        return bj.mean_length(N, prior=(1, 20), method=method)

    of_arrays = jax.grad(lambda low, high: length(bj.from_limits(low, high)), (0, 1))(*TABLE)
    of_method = jax.jit(jax.grad(length))(METHODS["table"])
    assert_allclose(of_arrays, [-weights, weights])
    assert_allclose([of_method.low, of_method.high], [-weights, weights])


@pytest.mark.slow
def test_traced_limits_on_a_large_grid(float32):
    p = np.linspace(0.001, 0.999, 3000)
    matrix = jax.jit(lambda t: bj.coverage_matrix([N] * 100, p, method=bj.from_limits(*t)))(TABLE)
    assert_allclose(matrix, [oracle.coverage(*TABLE, p)] * 100, rtol=0, atol=1e-5)


def test_it_pickles_by_public_names_and_keeps_a_copy():
    low = TABLE[0].copy()
    method = bj.from_limits(low, jnp.asarray(TABLE[1]))
    low[:] = 0
    stored = pickle.dumps(method)
    assert b"binomjax." not in stored
    assert_array_equal(bj.interval(X, N, method=pickle.loads(stored)), TABLE)
    assert type(bj.optimize_interval(3).method) is type(method)


def test_labelled_limits_are_matched():
    method = bj.from_limits(pd.Series(TABLE[0]), pd.Series(TABLE[1])[::-1])
    assert_array_equal([method.low, method.high], TABLE)


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        ([0, 0.1, 0.2], [0.5, 1], "low has 3 limits and high has 2"),
        ([0, np.nan], [0.5, 1], r"low\[1\] = nan: a limit must not be missing"),
        ([0, 0.5], [None, 1], r"high\[0\] = nan"),
        (0, [0.5, 1], r"low must hold the limits for x = 0..n.*shape \(\)"),
        ([0], [1], "n at least 1"),
        (TABLE, TABLE, r"shape \(2, 13\)"),
        (np.broadcast_to(0.0, 10**7 + 2), [0, 1], "n must be at most 10,000,000"),
    ],
)
def test_bad_tables(low, high, message):
    with pytest.raises(ValueError, match=message):
        bj.from_limits(low, high)


@each_method
def test_another_n_is_refused(method):
    for call in (
        lambda: bj.interval(1, [12, 13], method=method),
        lambda: bj.coverage([12, 13], 0.5, method=method),
        lambda: bj.coverage_shortfall([12, 13], method=method),
        lambda: bj.calibrate([12, 13], method=method),
        lambda: bj.sweep(n=[12, 13], methods=method),
        lambda: bj.sample_size(0.3, method=method),
        lambda: bj.sample_size(0.3, p=0.2, assurance=0.8, method=method),
        lambda: bj.sample_size_for_power(0.5, null=0.2, method=method),
    ):
        with pytest.raises(ValueError, match="these intervals are for n = 12"):
            call()


@pytest.mark.parametrize(
    "method",
    [
        lambda x, n, alpha: (TABLE[0][x.astype(int)], TABLE[1][x.astype(int)]),
        lambda x, n, alpha: TABLE[:, int(x)],
        lambda x, n, alpha: proportion_confint(x, n, alpha, "wilson"),
        lambda x, n, alpha: (0 if x == 0 else x / n - 0.1, 1),
        tuple(TABLE),
        TABLE,
    ],
)
def test_limits_from_numpy_get_an_error_that_names_from_limits(method):
    with pytest.raises(TypeError, match=r"method=from_limits\(low, high\)"):
        bj.confidence_coefficient(N, method=method)
