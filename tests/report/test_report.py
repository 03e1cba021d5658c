"""`binomjax.report`, against statsmodels and plain loops over simulated results."""

import itertools
import subprocess
import sys
import tracemalloc

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal, assert_frame_equal
from optional import pl, xr
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportion_confint

import binomjax as bj
from binomjax import paired, plot, report

pytestmark = pytest.mark.oldest


def simulated(seed, models=6, cases=120, missing=0.0, scores=False):
    rng = np.random.default_rng(seed)
    chance = stats.norm.cdf(rng.normal(0, 0.6, models) - rng.normal(size=(cases, 1)))
    values = rng.binomial(10, chance) / 10 if scores else rng.random(chance.shape) < chance
    values = np.where(rng.random(chance.shape) < missing, np.nan, values)
    return pd.DataFrame(values, columns=[f"model {i}" for i in range(models)])


def mcnemars_chi_square(results, first, second):
    """The cases, the difference and the p-value."""
    difference = (results[first] - results[second]).dropna()
    statistic = difference.sum() ** 2 / max(difference.abs().sum(), 1)
    return len(difference), difference.mean(), stats.chi2.sf(statistic, 1)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_leaderboard_and_differences(missing, float32):
    for seed in range(8):
        results = simulated(seed, missing=missing)
        names = list(itertools.combinations(results, 2))
        want = np.array([mcnemars_chi_square(results, *pair) for pair in names])
        rejected, adjusted, *_ = multipletests(want[:, 2], 0.1, "holm")
        table = report.differences(results)
        assert list(table.index) == names
        assert_allclose(table[["cases", "difference", "pvalue"]], want, rtol=1e-12)
        assert_allclose(table.adjusted_pvalue, adjusted, rtol=1e-12)
        assert_array_equal((table.low > 0) | (table.high < 0), want[:, 2] < 0.05)

        board = report.leaderboard(results, confidence_level=0.9)
        x, n = results.sum()[board.index], results.count()[board.index]
        assert board.rate.is_monotonic_decreasing
        limits = proportion_confint(x, n, 0.1, "wilson")
        assert_allclose(board.iloc[:, :4].T, [n, x / n, *limits], rtol=1e-13)
        wins = [pair[:: 1 if d > 0 else -1] for pair, d in zip(names, want[:, 1], strict=True)]
        wins = list(itertools.compress(wins, rejected))
        for model, row in board.iterrows():
            assert row.best_rank == 1 + sum(loser == model for _, loser in wins)
            assert row.worst_rank == 6 - sum(winner == model for winner, _ in wins)
    assert list(board) == ["cases", "rate", "low", "high", "best_rank", "worst_rank"]
    assert list(table) == ["cases", "difference", "low", "high", "pvalue", "adjusted_pvalue"]


WAYS_TO_COUNT = [(False, False), (False, True), (True, False), (True, True)]


@pytest.mark.parametrize(("scores", "clustered"), WAYS_TO_COUNT)
def test_the_order_of_rows_and_columns_changes_nothing(scores, clustered):
    for seed in range(5):
        results = simulated(seed, missing=0.1, scores=scores).assign(twin=lambda r: r["model 0"])
        how = {"scores": scores, "clusters": pd.Series(np.arange(120) % 37) if clustered else None}
        shuffled = results.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=1)
        assert_frame_equal(*(report.leaderboard(r, **how) for r in (results, shuffled)), rtol=1e-12)
        tables = [report.differences(r, baseline="twin", **how) for r in (results, shuffled)]
        assert_frame_equal(*tables, rtol=1e-11, atol=1e-15, check_like=True)


@pytest.mark.parametrize(("scores", "clustered"), WAYS_TO_COUNT)
def test_each_rank_lies_in_its_range_and_the_counts_are_those_of_counts(scores, clustered):
    how = {"scores": scores, "clusters": np.arange(120) % 37 if clustered else None}
    for seed in range(6):
        results = simulated(seed, 12, scores=scores)
        board, rank = report.leaderboard(results, **how), np.arange(1, 13)
        assert ((board.best_rank <= rank) & (rank <= board.worst_rank)).all()
        assert board.best_rank.max() > 1 and (board.cases == (37 if clustered else 120)).all()
    results = simulated(0, 40, missing=0.1, scores=scores)  # more than one block of pairs
    table, board = report.differences(results, **how), report.leaderboard(results, **how)
    first, second = (results[table.index.get_level_values(i)].to_numpy().T for i in (0, 1))
    assert_allclose(table[["low", "high"]].T, paired.interval(*paired.counts(first, second, **how)))
    counts = bj.counts(results[board.index], axis=0, **how)
    assert_allclose(board[["low", "high"]].T, bj.interval(*counts))


def test_clusters_of_one_change_nothing():
    results = simulated(0, missing=0.1)
    for table in (report.leaderboard, report.differences):
        got = table(results, clusters=range(120))
        assert_array_equal(got.pop("effective_n"), got.cases)
        assert_frame_equal(got, table(results), check_exact=True)


def test_a_baseline_and_simultaneous_intervals():
    results = simulated(1, models=4)
    how = {"baseline": "model 2", "method": "wald", "alternative": "greater"}
    table = report.differences(results, simultaneous=True, **how)
    assert list(table.index) == [(f"model {i}", "model 2") for i in (0, 1, 3)]
    gaps = results.drop(columns="model 2").sub(results["model 2"], axis=0)
    error = gaps.std(ddof=0) / np.sqrt(120)
    assert_allclose(table.low, gaps.mean() - stats.norm.isf(0.05 / 3) * error, rtol=1e-12)
    assert_allclose(table.pvalue, stats.norm.sf(gaps.mean() / error), rtol=1e-12)


def test_every_container_of_results():
    results = simulated(2, models=3, missing=0.1)
    questions = [f"q{i // 3}" for i in range(120)]
    want = report.leaderboard(results, clusters=questions)
    named = results.assign(question=questions)
    lists = {name: column.tolist() for name, column in named.items()}
    polars = pl.DataFrame(lists).fill_nan(None)
    for given, clusters in (
        (named, "question"),
        (named.set_index("question", append=True), "question"),
        (results.astype("boolean"), named.question[::-1]),
        (results.astype("boolean").astype(object), questions),
        (lists, "question"),
        ({name: column.dropna() for name, column in results.items()}, named.question),
        ({name: jax.numpy.asarray(column) for name, column in results.items()}, questions),
        (polars, "question"),
        (polars.drop("question").cast(pl.Boolean), polars["question"]),
        (polars.drop("question").cast(pl.Int8), polars["question"]),
        (xr.DataArray(results, dims=("run", "model")), questions),
        (xr.Dataset(results), questions),
    ):
        assert_frame_equal(report.leaderboard(given, clusters=clusters), want, rtol=1e-12)


@pytest.mark.parametrize("how", [{}, {"scores": True}, {"clusters": [0, 0, 1, 2]}])
def test_no_results_one_model_and_equal_models(how):
    results = {"none": [None] * 4, "b": [1, 0, 1, 1], "a": [1, 0, 1, 1]}
    board = report.leaderboard(results, **how)
    assert list(board.index) == ["a", "b", "none"]
    assert_array_equal(board.loc["none"][:6], [0, np.nan, np.nan, np.nan, 1, 3], equal_nan=True)
    assert_array_equal(board.loc["a"], board.loc["b"])
    table = report.differences(results, simultaneous=True, **how)
    assert_array_equal(table.loc["none", "a"][:6], [0, *[np.nan] * 5], equal_nan=True)
    assert_frame_equal(table[2:], report.differences({k: results[k] for k in "ba"}, **how))
    assert_array_equal(table.loc["b", "a"][["difference", "pvalue", "adjusted_pvalue"]], [0, 1, 1])
    alone = pd.Series(results["a"], name="a")
    assert_array_equal(report.leaderboard(alone, **how).loc["a"][:6], [*board.loc["a"][:4], 1, 1])
    assert report.differences(alone, **how).shape == (0, 7 if how else 6)


def test_no_cases_and_names_in_two_levels():
    assert_array_equal(report.leaderboard({"a": [], "b": []}).cases, 0)
    results = simulated(0, models=2).set_axis(pd.MultiIndex.from_product([["m"], [1, 2]]), axis=1)
    assert set(report.leaderboard(results).index) == {("m", 1), ("m", 2)}
    assert list(report.differences(results, baseline=("m", 1)).index) == [(("m", 2), ("m", 1))]


@pytest.mark.parametrize(
    ("results", "how", "error", "cause"),
    [
        (pd.DataFrame([[1, 0]], columns=["a", "a"]), {}, ValueError, r"repeats \['a'\]"),
        ({"id": ["q1"], "a": [1]}, {}, TypeError, r"results\['id'\]\[0\] = 'q1'.*drop it"),
        ({"a": [1, 0.5]}, {}, ValueError, r"results\['a'\]\[1\] = 0.5.*scores=True"),
        ({"a": [1, 80]}, {"scores": True}, ValueError, "a score must lie between 0 and 1"),
        ({"a": [1, 0], "b": [1]}, {}, ValueError, "the lengths are {'a': 2, 'b': 1}"),
        ({"a": 0.8}, {}, ValueError, "must be a column"),
        ({}, {}, ValueError, "no models"),
        (np.eye(2), {}, TypeError, "a column for each model"),
        ({"a": [1]}, {"clusters": "question"}, ValueError, "no such column"),
        ({"a": [1]}, {"clusters": [1, 2]}, ValueError, "a label for each of the 1 cases"),
        ({"a": [1]}, {"confidence_level": [0.9, 0.8]}, ValueError, "a single number"),
        ({"a": [1]}, {"confidence_level": 95}, ValueError, "write 0.95"),
    ],
)
def test_bad_results(results, how, error, cause):
    for table in (report.leaderboard, report.differences):
        with pytest.raises(error, match=cause):
            table(results, **how)


def test_text_in_a_polars_frame():
    test_bad_results(pl.DataFrame({"a": ["1"]}), {}, TypeError, r"results\['a'\]\[0\] = '1'")


def test_an_unknown_baseline():
    with pytest.raises(ValueError, match=r"baseline = 'c': baseline must be one of \['a', 'b'\]"):
        report.differences({"a": [1], "b": [0]}, baseline="c")


@pytest.mark.parametrize("scores", [False, True])
def test_memory_does_not_grow_with_the_pairs(scores):
    results = simulated(0, 40, 4000, scores=scores)
    report.leaderboard(results.iloc[:9], scores=scores)
    tracemalloc.start()
    report.leaderboard(results, scores=scores)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * results.size * 8  # all the pairs at once would be 20 times that, and more


def check_intervals(table, index, x, n):
    assert list(table.index) == list(index)
    limits = proportion_confint(x, n, method="wilson")
    assert_allclose(table.T, [x, n, np.divide(x, n), *limits], rtol=1e-13, atol=1e-16)


def test_intervals_keep_their_labels(float32):
    x, n = pd.Series([3, 9], ["u", "v"]), pd.Series([20, 10], ["v", "u"])
    check_intervals(report.intervals(x, n), "uv", [3, 9], [10, 20])
    check_intervals(report.intervals(2, dict(n)), "vu", [2, 2], [20, 10])
    check_intervals(report.intervals(xr.DataArray(x), n), "uv", [3, 9], [10, 20])
    check_intervals(report.intervals(pl.Series([3, 9]), 10), [0, 1], [3, 9], [10, 10])
    check_intervals(report.intervals(3, 10), [0], [3], [10])
    frame = pd.DataFrame({"a": x, "b": x + 1}).rename_axis(index="topic", columns="model")
    table = report.intervals(frame, n)
    check_intervals(table, itertools.product("uv", "ab"), [3, 4, 9, 10], [10, 10, 20, 20])
    assert table.index.names == ["topic", "model"]
    check_intervals(report.intervals(frame[["b"]], n), [("u", "b"), ("v", "b")], [4, 10], [10, 20])
    table = report.intervals(pl.DataFrame({"a": [3, 9]}), 10)
    check_intervals(table, [(0, "a"), (1, "a")], [3, 9], [10, 10])
    grouped = pd.Series([1, 2], pd.MultiIndex.from_tuples([("u", 1), ("v", 1)], names=["k", "j"]))
    check_intervals(report.intervals(grouped, n.rename_axis("k")), grouped.index, [1, 2], [10, 20])
    assert report.intervals([0, None], [0, 5])[["rate", "low", "high"]].isna().all(axis=None)


def test_without_pandas_the_error_names_the_extra():
    code = "import sys; sys.modules['pandas'] = None; import binomjax as b; b.paired; b.report"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pandas is not installed. It comes with binomjax's 'report' extra" in done.stderr


def texts(labels):
    return [label.get_text() for label in labels]


def test_a_forest_of_each_table():
    results = simulated(0, models=3).assign(none=np.nan)
    board, against = report.leaderboard(results), report.differences(results, baseline="model 1")
    for table, estimate, first_name in (
        (board, "rate", board.index[0]),
        (report.differences(results), "difference", "model 0 − model 1"),
        (against, "difference", "model 0"),
        (report.intervals(pd.DataFrame({"a": [1], "b": [None]}), 5), "rate", "0, a"),
    ):
        ax = plot.forest(table, color="red")
        assert_array_equal(
            ax.lines[0].get_xydata(), np.c_[table[estimate], range(len(table))], equal_nan=True
        )
        bars = [bar[:, 0] for bar in ax.collections[0].get_segments() if len(bar)]
        assert_array_equal(bars, table[["low", "high"]].dropna())
        assert texts(ax.get_yticklabels())[0] == first_name and ax.yaxis_inverted()
        assert texts(ax.texts) == ["no results"] * table[estimate].isna().sum()
    assert plot.forest(against).get_xlabel() == "difference from model 1"
    assert texts(plot.forest(board).child_axes[0].get_yticklabels())[-1] == "1–4"
    plt.close("all")


def test_fifty_long_names_fit_and_do_not_overlap():
    results = simulated(0, models=50).rename(columns=lambda name: f"$x^$/{'long-' * 17}{name}")
    ax = plot.forest(report.leaderboard(results))
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 50 and min(box.x0 for box in boxes) >= 0
    assert all(below.y1 <= above.y0 for above, below in itertools.pairwise(boxes))
    assert ax.get_window_extent().width > 3.5 * ax.figure.dpi
    plt.close("all")


def test_a_forest_needs_a_table_with_rows():
    with pytest.raises(TypeError, match="low, high, and rate or difference"):
        plot.forest(simulated(0))
    with pytest.raises(ValueError, match="from 1 to 2,000 rows, but has 0"):
        plot.forest(report.differences({"a": [1]}))


def test_unlabelled_clusters_follow_the_rows_of_the_first_model():
    first = pd.Series([1, 1, 1, 0, 0, 1], list("fedcba"))
    clusters = [0, 0, 0, 1, 1, 2]
    want = report.leaderboard({"a": first.to_numpy()}, clusters=clusters).iloc[0, :4]
    for second in (first[::-1], first[:-1]):
        board = report.leaderboard({"a": first, "b": second}, clusters=clusters)
        assert_allclose(board.loc["a"][:4], want, rtol=1e-14)
