"""Columns of real tables never pair the wrong rows in silence."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from optional import pl, xr
from scipy import stats

import binomjax as bj

DF = pd.DataFrame({"y": [1, 0, 0], "w": [4.0, 1, 1]})
KISH = [4 / 3, 2]  # for these: n = 6²/18, and the weighted rate is 4/6
Z = stats.norm.isf(0.025)


def kish(y, w):
    n = w.sum() ** 2 / (w * w).sum()
    return n * (y * w).sum() / w.sum(), n


def wilson_low(x, n):
    return (x + Z * Z / 2 - Z * np.sqrt(x * (n - x) / n + Z * Z / 4)) / (n + Z * Z)


VECTORS = {"pandas": pd.Series, "polars": lambda values: pl.Series(values), "list": list}
COLUMNS = {
    "pandas frame": pd.DataFrame,
    "polars frame": lambda values: pl.Series(values).to_frame(),
    "array": lambda values: values.to_numpy()[:, None],
}
HOLD = VECTORS | COLUMNS


@pytest.mark.parametrize("outcomes", VECTORS)
@pytest.mark.parametrize("weights", COLUMNS)
def test_a_column_of_weights(outcomes, weights):
    got = np.array(bj.counts(HOLD[outcomes](DF.y), weights=HOLD[weights](DF.w)))
    assert_allclose(got, np.array(KISH), strict=True)


@pytest.mark.parametrize("outcomes", COLUMNS)
@pytest.mark.parametrize("weights", [*VECTORS, "pandas frame"])
@pytest.mark.parametrize("axis", [None, 0])
def test_a_column_of_outcomes(outcomes, weights, axis):
    outcomes, weights = HOLD[outcomes](DF.y), HOLD[weights](DF.w)
    assert_allclose(np.ravel(bj.counts(outcomes, weights=weights, axis=axis)), KISH)


def test_several_columns_of_weights_and_the_names_of_axes():
    weights = pd.DataFrame({"u": DF.w, "v": 1, "t": [0, 1, 1]})[::-1]
    assert_allclose(bj.counts(DF.y, weights=weights), [[4 / 3, 1, 0], [2, 3, 2]])
    assert_array_equal(bj.counts(DF[["y"]], axis="index"), [[1], [3]])
    assert_array_equal(bj.counts(DF[["y"]], axis="columns"), [[1, 0, 0], [1, 1, 1]])


def test_weights_are_picked_by_label():
    assert_allclose(bj.counts(DF.y[:2], weights=DF.w), kish(DF.y[:2], DF.w[:2]))
    assert_allclose(bj.counts(DF.y[:1], weights=DF.w), (1, 1))
    repeated = DF.set_axis([0, 1, 0])
    with pytest.raises(ValueError, match="weights repeats 0"):
        bj.counts(repeated.y.sort_values(), weights=repeated.w)
    # Both axes of this frame have the labels of the outcomes. It has a row for each case.
    square = pd.DataFrame([[1, 1], [3, 1]])
    assert_allclose(bj.counts(pd.Series([1, 0]), weights=square), [[0.4, 1], [1.6, 2]])


@pytest.mark.parametrize("keys", [list("aabbb"), [0, 0, 1, 1, 1], list("abbcc")])
def test_a_series_runs_along_the_axis_that_has_its_labels(keys):
    groups = pd.DataFrame([[1, 1], [0, 1], [1, 0], [1, 1], [1, 0]]).groupby(
        pd.Series(keys, name="g")
    )
    x, n = groups.sum(), groups.size()
    want = wilson_low(x.to_numpy(), n.to_numpy()[:, None])
    assert_allclose(bj.interval(x, n[::-1]).low, want, rtol=1e-13)
    assert_allclose(bj.interval(x.T, n[::-1]).low, want.T, rtol=1e-13)
    assert_allclose(bj.interval(xr.DataArray(x), n[::-1]).low, want, rtol=1e-13)
    assert_allclose(
        bj.bayes(1, 1)(x, n, 0.05).low, stats.beta.ppf(0.025, x + 1, 1 - x.sub(n, axis=0))
    )


def test_other_pairings_by_label():
    x = pd.DataFrame([[1, 2], [3, 4]], list("rs"), list("ab"))
    assert_allclose(bj.interval(x, (10 * x).T).low, wilson_low(x, 10 * x))
    assert_allclose(bj.interval([x.a, x.b[::-1]], 9).low, wilson_low(x.T, 9))
    by_two = x.rename_axis(index="g").stack()
    assert_allclose(
        bj.interval(by_two, pd.Series({"s": 7, "r": 5}).rename_axis("g")).low,
        wilson_low(by_two, [5, 5, 7, 7]),
    )
    ns, ps = pd.Series({"r": 9, "s": 20}), pd.Series({"a": 0.1, "b": 0.4})
    got = bj.coverage_matrix(ns, ps, confidence_level=pd.Series({"s": 0.8, "r": 0.99}))
    assert_array_equal(
        got, bj.coverage_matrix([9, 20], [0.1, 0.4], confidence_level=[[0.99], [0.8]])
    )
    with pytest.raises(ValueError, match="fits several axes"):
        bj.interval(pd.DataFrame(np.ones((2, 2))), pd.Series([5, 6]))


def disturbed(rng, series):
    """Shuffled, and perhaps with labels left out, added or repeated."""
    for change in rng.choice(["missing", "extra", "repeated", "", ""], 2):
        other = series.sample(1, random_state=rng)
        if change == "missing" and len(series) > 2:
            series = series.drop(other.index) if series.index.nunique() > 2 else series
        elif change in ("extra", "repeated"):
            series = pd.concat([series, other.set_axis(["z"]) + 1 if change == "extra" else other])
    return series.sample(frac=1, random_state=rng)


@pytest.mark.parametrize("seed", range(4))
def test_the_result_is_by_label_or_the_labels_are_blamed(seed):
    rng, silent = np.random.default_rng(seed), 0
    for _ in range(80):
        labels = list("abcde")[: rng.integers(2, 6)]
        first = disturbed(rng, pd.Series(rng.integers(0, 2, len(labels)), labels)).clip(0, 1)
        second = disturbed(rng, pd.Series(rng.permutation(len(labels)) + 5.0, labels))
        if first.index.equals(second.index):
            matched = second.to_numpy()
        else:
            found = [second[second.index == label].to_numpy() for label in first.index]
            matched = np.concatenate(found) if {len(v) for v in found} == {1} else None
        y = first.to_frame("y").assign(v=1 - first) if rng.random() < 0.5 else first
        w = second.to_frame("w") if rng.random() < 0.5 else second
        for function in ("interval", "counts"):
            try:
                got = (
                    bj.interval(y, w).low
                    if function == "interval"
                    else bj.counts(y, weights=w, axis=0)
                )
            except ValueError as complaint:
                assert "labels" in str(complaint)
                assert matched is None or "match only in part" in str(complaint)
                continue
            assert matched is not None
            rows, column = y.to_numpy().reshape(len(y), -1), matched[:, None]
            if function == "interval":
                want = wilson_low(rows, column)
            else:
                want = np.transpose([kish(each, matched) for each in rows.T])
            assert_allclose(np.ravel(got), want.ravel(), rtol=0, atol=1e-13)
            silent += 1
    assert silent > 30


def test_masks_inside_lists():
    row = np.ma.array([1, 0, 1], mask=[0, 0, 1])
    assert_array_equal(bj.counts([row] * 2), [[1, 1], [2, 2]])
    assert_array_equal(bj.counts([[row]], axis=None), [1, 2])
    assert_array_equal(bj.counts(list(row)), [1, 2])
    assert_array_equal(np.isnan(bj.interval([row], 4).low), [[False, False, True]])


class Tensor:
    """As a torch tensor or an Arrow array does, it has no NumPy dtype."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)


IN_POLARS = VECTORS["polars"], COLUMNS["polars frame"]


@pytest.mark.parametrize(
    "hold", [list, np.ndarray.tolist, pd.DataFrame, *IN_POLARS, Tensor, jnp.asarray]
)
def test_a_float32_product_is_a_count_in_any_container(hold):
    x = np.float32([0.6]) * np.float32(25)
    assert x[0] > 15
    got = bj.interval(hold(x), 25, method="mid_p").low
    assert_array_equal(np.ravel(got), bj.interval([15], 25, method="mid_p").low)
    assert np.ravel(bj.interval(hold(x), 15).high) == 1


@pytest.mark.parametrize("method", bj.METHODS)
def test_a_pvalue_takes_the_fractions_that_an_interval_takes(method):
    x, n = np.array([0.4, 2.5, 7.7, 8.9]), 9.3
    try:
        bj.pvalue(3, 9, method=method)
        limits = np.array(bj.interval(x, n, method=method))
    except ValueError:
        with pytest.raises(ValueError, match=r"whole number|no p-value"):
            bj.pvalue(x, n, method=method)
    else:
        inside = (limits > 0) & (limits < 1)
        assert inside.sum() > 3
        assert_allclose(np.array(bj.pvalue(x, n, limits, method=method))[inside], 0.05, rtol=1e-9)


def test_a_pvalue_of_weighted_counts():
    """The score test, with a weighted rate of 6/8 and Kish's n of 8²/22."""
    x, n = bj.counts([1, 0, 0, 1], weights=[4, 1, 1, 2])
    assert_allclose(bj.pvalue(x, n, 0.4), 2 * stats.norm.sf(0.35 / np.sqrt(0.24 * 22 / 64)))


@pytest.mark.parametrize("name", ["pmf", "cdf", "sf", "logpmf", "logcdf", "logsf"])
def test_any_k_outside_the_outcomes(name):
    k = [-2.2e-7, -0.5, -1e-300, 3.5, 9.1]
    got = getattr(bj.special, f"binom_{name}")(k, 3, 0.1)
    assert_array_equal(got, getattr(stats.binom, name)(k, 3, 0.1))
