"""Counting raw outcomes, against plain Python sums and Kish's formula."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from optional import pl, xr

import binomjax as bj

RAW = [1, 0, None, 1, 1]
FLAGS = [None if v is None else bool(v) for v in RAW]


def kish(outcomes, weights):
    pairs = [(v, w) for v, w in zip(outcomes, weights, strict=True) if v in (0, 1) and w == w]
    total = sum(w for _, w in pairs)
    n = total**2 / sum(w * w for _, w in pairs)
    return n * sum(v * w for v, w in pairs) / total, n


@pytest.mark.parametrize(
    "outcomes",
    [
        RAW,
        FLAGS,
        np.array(RAW, float),
        np.array([True, False, True, True]),
        np.ma.array([1, 0, 7, 1, 1], mask=[0, 0, 1, 0, 0]),
        jnp.array([1, 0, np.nan, 1, 1]),
        pd.Series(RAW, dtype="Int64"),
        pd.Series(FLAGS, dtype="boolean"),
        pd.Series(RAW, dtype="category"),
        pl.Series(RAW),
        pl.Series(FLAGS),
        xr.DataArray(np.array(RAW, float)),
    ],
)
def test_every_container(outcomes):
    x, n = bj.counts(outcomes)
    assert (x, n, x.dtype.kind, isinstance(n, jax.Array)) == (3, 4, "i", True)
    assert_allclose(bj.counts(outcomes, weights=np.full(len(outcomes), 0.1)), (3, 4))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_weights_along_either_axis(scale):
    rng = np.random.default_rng(0)
    outcomes, weights = rng.choice([0, 1, np.nan], (9, 9)), rng.exponential(size=9)
    weights[2] = np.nan
    for axis, rows in ((0, outcomes.T), (-1, outcomes)):
        want = np.transpose([kish(row, weights) for row in rows])
        assert_allclose(bj.counts(outcomes, weights=scale * weights, axis=axis), want, rtol=1e-13)
    assert bj.counts(outcomes, axis=None) == ((outcomes == 1).sum(), (outcomes >= 0).sum())


def test_labels_are_matched():
    frame = pd.DataFrame({"u": [1, 0, 0], "v": [1, 1, 0]}, index=list("abc"))
    weights = pd.Series({"c": 5.0, "a": 1.0, "b": 2.0})
    want = np.transpose([kish(frame[column], [1, 2, 5]) for column in frame])
    assert_allclose(bj.counts(frame.u, weights=weights), want[:, 0])
    assert_allclose(bj.counts(frame, weights=weights, axis=0), want)
    assert_allclose(bj.counts(frame, weights=[1, 2, 5], axis=0), want)
    array = xr.DataArray(frame, dims=("case", "model"))
    for given in (weights, xr.DataArray(weights, dims="case")):
        for axis in ("case", 0):
            assert_allclose(bj.counts(array, weights=given, axis=axis), want)


def test_nothing_to_count_and_nothing_but_successes(float32):
    assert bj.counts([]) == bj.counts([None]) == bj.counts([1], weights=[0]) == (0, 0)
    x, n = bj.counts(np.ones(1000), weights=np.random.default_rng(1).random(1000))
    assert x == n


def test_under_jit():
    assert jax.jit(bj.counts)(np.array([True, False, True])) == (2, 3)
    x, n = jax.jit(bj.counts)(np.array([[1, np.nan, 0], [1, 2, 0]]))
    assert_array_equal([x, n], [[1, np.nan], [2, np.nan]], equal_nan=True)
    weighted = jax.jit(lambda w: bj.counts(np.array([1, 0, 1]), weights=w))
    assert_allclose(weighted(np.array([2.0, 1, 1])), (2, 8 / 3))
    assert np.isnan(weighted(np.array([2.0, -1, 1]))).all()
    # n = S²/Q has the slope 2S/Q - 2wS²/Q², with S = 4 and Q = 6.
    slope = jax.grad(lambda w: weighted(w)[1])(np.array([2.0, 1, 1]))
    assert_allclose(slope, 4 / 3 - np.array([2, 1, 1]) * 8 / 9)


@pytest.mark.parametrize(
    ("outcomes", "more", "error", "cause"),
    [
        ([1, 0.5], {}, ValueError, r"outcomes\[1\] = 0.5: an outcome must be 0, 1 or missing"),
        (["pass"], {}, TypeError, "real number"),
        (1, {}, ValueError, "no such axis"),
        ([1], {"axis": "case"}, TypeError, "axis must be an integer"),
        ([1, 0], {"weights": [1, -1]}, ValueError, r"weights\[1\] = -1"),
        ([1, 0], {"weights": [1, 1, 1]}, ValueError, "do not broadcast"),
    ],
)
def test_bad_input(outcomes, more, error, cause):
    with pytest.raises(error, match=cause):
        bj.counts(outcomes, **more)


@pytest.mark.parametrize("nested", [np.array, list])
def test_a_polars_series_of_rows_has_both_its_axes(nested):
    rows = pl.Series(nested([[1, 0, 1], [1, 1, 1]]))
    assert_array_equal(bj.counts(rows, axis=0), [[2, 1, 2], [2, 2, 2]])
    assert_array_equal(bj.counts(rows), [[2, 3], [3, 3]])
    assert_array_equal(bj.paired.counts(rows, pl.Series([0, 1]), axis=0)[0], [1, 0, 1])
    got = bj.interval(rows, pl.Series([4, 5, 6]))
    assert_array_equal(got, bj.interval([[1, 0, 1], [1, 1, 1]], [4, 5, 6]))
