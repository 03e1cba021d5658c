"""`stratified_interval`, against Pearson's χ² in mpmath."""

import jax
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from clusters_oracle import stratified
from optional import xr
from scipy import stats
from ways import wide

import binomjax as bj

X, N, W = np.array([45.0, 12, 3]), np.array([50.0, 100, 7]), np.array([0.5, -0.2, 1.5])


def studies(count, greatest=1e7):
    """Four strata: often empty or full, sometimes fractional, with weights of any sign or none."""
    rng = np.random.default_rng(0)
    n = np.ceil(np.exp(rng.uniform(0, np.log(greatest), (count, 4)) * rng.random((count, 1))))
    x = rng.binomial(n.astype(int), rng.choice([0, 1e-6, 0.02, 0.5, 0.99, 1], (count, 4)))
    share = rng.choice([1, 1, 0.375], (count, 4))
    weights = rng.choice([0, 0.25, 1, 3], (count, 4)) * rng.choice([1, 1, 1, -1], (count, 4))
    weights[:, 0] = 0.5
    return x * share, n * share, weights, rng.choice([0.5, 0.0625, 2.0**-30], count)


@pytest.fixture(scope="module")
def expected():
    return np.transpose([stratified(*study) for study in zip(*studies(30), strict=True)])


def test_against_the_definition(way, expected):
    x, n, weights, alpha = studies(30)
    got = bj.stratified_interval(x, n, weights=weights, alpha=alpha)
    # Terms of both signs cancel, so then the error is measured against the weights.
    scale = np.where((weights < 0).any(1), np.abs(weights).sum(1), np.abs(expected))
    assert (np.abs(wide(got) - expected) <= way.tolerance(1e-13, 1e-5) * scale).all()


def test_one_stratum_is_wilsons_and_a_weight_of_0_drops_one():
    for x, n in ((0, 10), (3, 10), (10, 10), (0.001, 0.5), (1, 1e12), (0, 1e12)):
        want = stratified([x], [n], [1])
        assert_allclose(bj.interval(x, n), want, rtol=1e-13)
        assert_allclose(bj.stratified_interval(x, n), want, rtol=1e-13)
        got = bj.stratified_interval([x, None, 0, 4], [n, 5, 0, 9], weights=[1, 0, 0, 0])
        assert_allclose(got, want, rtol=1e-13)


def test_the_mean_and_its_ends():
    assert_allclose(bj.stratified_interval([990, 10], [1000, 20]), (0.644, 0.846), atol=5e-4)
    for strata in (3, 7, 49):
        n = np.arange(1, strata + 1)
        assert bj.stratified_interval(n, n).high == 1 and bj.stratified_interval(0, n).low == 0
        want = stratified(n // 2, n, np.full(strata, 1 / strata))
        assert_allclose(bj.stratified_interval(n // 2, n), want, rtol=1e-13)


@pytest.mark.parametrize("level", [0.9, 0.5, 0.1])
def test_one_sided(level):
    estimate = W @ (X / N)
    both = (estimate, estimate) if level == 0.5 else stratified(X, N, W, alpha=0.2)
    low, high = both if level > 0.5 else both[::-1]
    how = {"weights": W, "confidence_level": level}
    assert_allclose(bj.stratified_interval(X, N, alternative="greater", **how), (low, 2), 1e-12)
    assert_allclose(bj.stratified_interval(X, N, alternative="less", **how), (-0.2, high), 1e-12)


def test_a_missing_stratum_gives_nan_in_its_row_alone():
    low, high = bj.stratified_interval([[1, None], [1, 0], [1, 2]], [[4, 4], [4, 0], [4, 4]])
    assert np.isnan([low[:2], high[:2]]).all()
    assert_allclose([low[2], high[2]], stratified([1, 2], [4, 4], [0.5, 0.5]))
    assert np.isnan(bj.stratified_interval(X, N, weights=[1, None, 1])).all()
    assert_array_equal(bj.stratified_interval(X, N, weights=0), 0)
    assert bj.stratified_interval(np.ones((0, 3)), N).low.shape == (0,)


def test_axes_levels_and_labels():
    x = np.array([X, X // 2])
    want = np.transpose([stratified(row, N, W) for row in x])
    frame = pd.DataFrame(x, ["a", "b"], list("uvw"))
    n, weights = (pd.Series(v, list("uvw"))[::-1] for v in (N, W))
    array = xr.DataArray(frame, dims=("model", "topic"))
    by_topic = [xr.DataArray(v, dims="topic") for v in (n, weights)]
    for given, axis in (
        ((x, N, W), -1),
        ((x.T, N[:, None], W), 0),
        ((frame, n, weights), "columns"),
        ((frame.T, n, weights), "index"),
        ((array.T, *by_topic), "topic"),
    ):
        assert_allclose(bj.stratified_interval(*given[:2], weights=given[2], axis=axis), want)
    got = bj.stratified_interval(x, N, weights=W, alpha=[[0.05], [0.2]])
    assert_allclose(wide(got)[:, 0], want)
    assert_allclose(wide(got)[:, 1, 0], stratified(X, N, W, 0.2))
    want = stratified(x.ravel(), np.tile(N, 2), np.full(6, 1 / 6))
    assert_allclose(bj.stratified_interval(x, N, axis=None), want)


@pytest.mark.slow
def test_under_jit_vmap_and_grad():
    def limits(x, n, weights, level):
        return bj.stratified_interval(x, n, weights=weights, confidence_level=level)

    point = X, N, W, 0.9
    slopes = jax.jit(jax.jacrev(limits, (0, 1, 2, 3)))(*point)
    for i, value in enumerate(point):
        direction = np.linspace(1, 0.3, np.size(value)).reshape(np.shape(value)) * value

        def exact(t, i=i, direction=direction):
            x, n, weights, level = (
                v + (t - 1) * direction if i == j else v for j, v in enumerate(point)
            )
            return stratified(x, n, weights, 1 - level)

        got = [np.sum(side[i] * direction) for side in slopes]
        assert_allclose(got, oracle.derivative(exact, 1.0), rtol=1e-8)

    rows = np.array([X, 0 * X, N, [np.nan, 1, 1], -X])
    total = jax.value_and_grad(lambda x: sum(limits(x, N, np.abs(W), 0.9)))
    values, slopes = jax.jit(jax.vmap(total))(rows)
    assert_allclose(values[:3], [sum(stratified(x, N, np.abs(W), 0.1)) for x in rows[:3]])
    assert np.isnan(values[3:]).all() and np.isfinite(slopes).all()


def test_coverage_of_a_mean_with_a_small_stratum():
    """Exact, where pooling the strata would answer another question."""
    x = np.stack(np.meshgrid(np.arange(201), np.arange(21), indexing="ij"), -1)
    low, high = wide(bj.stratified_interval(x, [200, 20]))
    for ps in ((0.99, 0.5), (0.5, 0.9), (0.95, 0.95), (0.2, 0.99)):
        chance = stats.binom.pmf(x, [200, 20], ps).prod(-1)
        assert 0.93 < chance[(low <= np.mean(ps)) & (np.mean(ps) <= high)].sum() < 0.99


LABELLED = pd.Series([1, 2], ["u", "v"])


@pytest.mark.parametrize(
    ("x", "n", "how", "error", "cause"),
    [
        ([1, 6], [5, 5], {}, ValueError, r"x\[1\] = 6: x must not exceed"),
        ([], [], {}, ValueError, "no strata"),
        ([1, 2], 5, {"weights": [1, 2, 3]}, ValueError, "do not broadcast"),
        ([1, 2], 5, {"weights": [1, np.inf]}, ValueError, "must be finite"),
        ([1, 2], 5, {"axis": 1}, ValueError, "no such axis"),
        ([1, 2], 5, {"confidence_level": 95}, ValueError, "write 0.95"),
        (np.ones((3, 2)), 5, {"alpha": [0.1, 0.2]}, ValueError, r"result has shape \(3,\)"),
        (np.ones((2, 2)), [5, 6], {"axis": 0}, ValueError, "n fits both"),
        (LABELLED, 5, {"weights": pd.Series(1, list("uvw"))}, ValueError, "would miss a stratum"),
        (LABELLED, 5, {"alpha": LABELLED / 10}, TypeError, "no labels to match"),
    ],
)
def test_bad_input(x, n, how, error, cause):
    with pytest.raises(error, match=cause):
        bj.stratified_interval(x, n, **how)
