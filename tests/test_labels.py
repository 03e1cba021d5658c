"""Labelled arguments, against pairings written out by hand or made by pandas and xarray."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import assert_array_equal
from optional import xr

from binomjax._core._labels import align

TRIALS = pd.DataFrame(
    {
        "model": list("abbccc") * 2,
        "task": [0, 0, 1, 1, 1, 1, 1, 1, 1, 0, 1, 1],
        "size": [1, 5, 5, 9, 9, 9] * 2,
        "passed": [1, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1, 1],
    }
)


def values(**arguments):
    return [np.asarray(value).tolist() for value in align(arguments).values()]


def test_other_values_are_untouched():
    plain = {"a": 3, "b": [1, 2], "c": np.ones(2), "d": jnp.ones(2), "e": None, "f": "wilson"}
    series = pd.Series([1, 2], list("ab"))
    for labelled in ({}, {"x": series}, {"x": xr.DataArray([1, 2])}, {"x": series, "n": series}):
        given = labelled | plain
        result = align(given)
        assert list(result) == list(given)
        assert all(result[name] is given[name] for name in given)


def test_series_take_the_order_of_the_first_and_are_not_changed():
    x, n = pd.Series({"a": 9, "b": 5, "c": 1}), pd.Series({"b": 50, "c": 20, "a": 10})
    given = {"level": 0.9, "x": x, "n": n, "p": pd.Series({"c": 0.3, "b": 0.2, "a": 0.1})}
    result = align(given)
    assert (result["n"].tolist(), result["p"].tolist()) == ([10, 50, 20], [0.1, 0.2, 0.3])
    assert result["x"] is x and given["n"] is n and n.tolist() == [50, 20, 10]


REFUSED = partial(pytest.raises, ValueError, match=r"do not match .* by position, pass .\.to_numpy")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (list("xyz"), "x has 'a' and n has 'x'"),
        (list("cbz"), "x has 'a' and n has 'z'"),
        ([2, 1, 0], "x has 'a' and n has 2,"),
        (list("bbac"), "n repeats 'b'"),
        (["b"], "n lacks 'a'"),
        ([["c"], ["b"], ["a"]], r"\['c'\] cannot be looked up"),
    ],
)
def test_other_labels_are_refused_by_name(labels, cause):
    n = pd.Series(range(len(labels)), pd.Series(labels))
    with pytest.raises(ValueError, match=f"{cause}.* by position, pass n.to_numpy"):
        align({"x": pd.Series([1, 2, 3], list("abc")), "n": n})


def test_labels_are_picked_from_more_and_missed_in_fewer():
    x, n = pd.Series([1, 2, 3], list("cac")), pd.Series([10, 20, 30, 40], list("abcd"))
    assert values(x=x, n=n)[1] == [30, 10, 30]
    with pytest.raises(ValueError, match="labels of x do not match those of n"):
        align({"n": n, "x": x})


def test_a_default_index_is_labels_too():
    with REFUSED():
        values(x=pd.Series([1, 2]), n=pd.Series({"a": 10, "b": 20}))


@pytest.mark.parametrize(
    "key",
    [
        TRIALS.model,
        TRIALS.model.astype(pd.CategoricalDtype(list("bac"), ordered=True)),
        TRIALS.model.replace("b", None),
        TRIALS["size"].replace(5, np.nan),
        pd.cut(TRIALS["size"], [0, 3, 6, 9]),
        pd.to_datetime(TRIALS["size"], unit="D", utc=True),
    ],
    ids=["text", "categories", "missing text", "missing number", "bins", "dates"],
)
def test_groupby_meets_value_counts(key):
    groups = TRIALS.passed.groupby(key, dropna=False, observed=True)
    n = key.value_counts(dropna=False)
    assert n.tolist() != groups.size().tolist()
    assert values(x=groups.sum(), n=n)[1] == groups.size().tolist()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pd.CategoricalIndex(list("abc")), pd.CategoricalIndex(list("cab"), list("zcba"))),
        (pd.CategoricalIndex(list("abc")), list("cab")),
        ([0, 1, 2], [2.0, 0.0, 1.0]),
        (["a", 1, None], [None, "a", 1]),
        (list("abc"), pd.MultiIndex.from_arrays([list("cab")])),
        (
            pd.MultiIndex.from_arrays([list("aab"), [0, 1, 0]]),
            pd.Index([("b", 0), ("a", 0), ("a", 1)], tupleize_cols=False),
        ),
    ],
)
def test_the_kind_of_index_does_not_matter(first, second):
    x, n = pd.Series([1, 2, 3], first), pd.Series([30, 10, 20], second)
    assert values(x=x, n=n)[1] == [10, 20, 30]
    assert values(n=n, x=x)[1] == [3, 1, 2]


@pytest.mark.parametrize("keys", [["model", "task"], ["task", "model"]])
def test_multiindex_is_matched_whatever_the_order_of_its_levels(keys):
    groups = TRIALS.groupby(["model", "task"]).passed
    assert values(x=groups.sum(), n=TRIALS.value_counts(keys))[1] == [1, 1, 1, 3, 1, 5]


def test_levels_with_like_labels_are_told_apart_by_name():
    x = pd.Series([1, 2, 3, 4], pd.MultiIndex.from_product([[0, 1]] * 2, names=["a", "b"]))
    assert values(x=x, n=(10 * x).swaplevel().sort_index())[1] == [10, 20, 30, 40]


def test_repeated_labels_match_only_in_the_same_order():
    x, n = pd.Series([1, 2, 3, 4], list("abab")), pd.Series([20, 40, 10, 30], list("bbaa"))
    assert values(x=x, n=10 * x)[1] == [10, 20, 30, 40]
    with REFUSED():
        align({"x": x, "n": n})


def test_missing_values_and_empty_series_pass_through():
    n = pd.Series([None, 10], list("ba"), dtype="Int64")
    result = align({"x": pd.Series({"a": 1, "b": 2}), "n": n})["n"]
    pd.testing.assert_series_equal(result, pd.Series([10, None], list("ab"), dtype="Int64"))
    assert values(x=n.iloc[:0], n=pd.Series([], dtype=float)) == [[], []]


def test_frames_are_matched_on_each_axis_and_a_series_with_the_columns():
    x = pd.DataFrame([[1, 2, 3], [4, 5, 6]], list("rs"), list("abc"))
    n, p = (10 * x).loc[list("sr"), list("cab")], pd.Series({"b": 0.2, "c": 0.3, "a": 0.1})
    assert values(x=x, n=n, p=p)[1:] == [[[10, 20, 30], [40, 50, 60]], [0.1, 0.2, 0.3]]
    assert values(p=p, x=x)[1] == [[2, 3, 1], [5, 6, 4]]
    with REFUSED():
        values(x=x, n=n.reset_index(drop=True))


def test_data_arrays_broadcast_as_in_xarray():
    random = np.random.default_rng(0).random
    given = {
        "x": xr.DataArray(random((2, 3)), {"model": list("ab"), "task": [7, 8, 9]}),
        "level": xr.DataArray(0.9, {"model": "a"}),
        "n": xr.DataArray(
            random((3, 3, 2)), {"seed": [0, 1, 2], "task": [9, 7, 8], "model": [*"ba"]}
        ),
        "p": xr.DataArray(random(3), dims="seed"),
    }
    expected = xr.broadcast(*xr.align(*given.values(), join="left"))
    assert expected[0].dims == ("model", "task", "seed")
    result = align(given)
    assert [value.shape for value in result.values()] == [
        (2, 3, 1),
        (1, 1, 1),
        (2, 3, 3),
        (1, 1, 3),
    ]
    assert_array_equal(np.broadcast_arrays(*result.values()), expected)


def test_coordinates_are_matched_when_the_first_has_none():
    x = xr.DataArray([1, 2], dims="g")
    n, p, q = (xr.DataArray([3, 4], {"g": list(labels)}) for labels in ("ab", "ba", "za"))
    assert values(x=x, n=n, p=p) == [[1, 2], [3, 4], [4, 3]]
    with REFUSED():
        values(x=x, n=n, q=q)


def test_stacked_dimension_is_matched():
    x = xr.DataArray([[1, 2], [3, 4]], {"a": [0, 1], "b": list("uv")})
    assert values(x=x.stack(g=["a", "b"]), n=x.stack(g=["b", "a"])) == [[1, 2, 3, 4]] * 2


def test_series_meets_the_last_dimension():
    x = xr.DataArray([[1, 2], [3, 4]], {"task": [0, 1], "model": list("ab")})
    n = pd.Series({"b": 20, "a": 10})
    assert values(x=x, n=n)[1] == [10, 20]
    assert values(n=n, x=x)[1] == [[2, 1], [4, 3]]


def test_dimension_kept_by_a_sum_broadcasts():
    x = xr.DataArray([[1, 2], [3, 4]], {"task": [0, 1], "model": list("ab")})
    assert values(x=x, n=x.sum("task", keepdims=True).T)[1] == [[4, 6]]


@pytest.mark.parametrize("labels", ["ab", "a"])
def test_sizes_that_differ_are_named(labels):
    x = xr.DataArray([1, 2, 3], {"model": list("abc")})
    message = f"dimension 'model' has size 3 in x and {len(labels)} in n"
    with pytest.raises(ValueError, match=message):
        align({"x": x, "n": x.sel(model=list(labels))})


def test_traced_values_pass_beside_labelled_ones():
    def weighted(p):
        given = {"x": pd.Series({"a": 1, "b": 2}), "n": pd.Series({"b": 20, "a": 10}), "p": p}
        _, n, p = align(given).values()
        return p * n.to_numpy()

    assert jax.jit(weighted)(0.5).tolist() == [5, 10]


def test_neither_library_is_imported_and_either_may_be_loaded_later():
    script = (
        "import sys\n"
        "from binomjax._core._labels import align\n"
        "align({'x': [1], 'n': 2})\n"
        "assert not {'pandas', 'xarray'} & set(sys.modules)\n"
        "from pandas import Series\n"
        "print(align({'x': Series([1, 2]), 'n': Series([4, 3], [1, 0])})['n'].tolist())\n"
        "assert 'xarray' not in sys.modules"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[3, 4]"


@pytest.mark.parametrize("names", [["u", None], [None, "u"], ["u", "v"], [1, 0]])
def test_levels_in_another_order_match_by_name(names):
    n = pd.Series([10, 20, 30, 40], pd.MultiIndex.from_product([[0, 1], [0, 1]], names=names))
    swapped = n.swaplevel().sort_index()
    assert values(x=n, n=swapped) == [[10, 20, 30, 40]] * 2
