"""No order of a labelled argument changes a result, and nothing is paired by a guess."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal, assert_frame_equal
from optional import pl

import binomjax as bj
from binomjax import paired, plot, report

pytestmark = pytest.mark.oldest

# The levels share values, so that a wrong order of them still matches some labels.
ROWS = pd.MultiIndex.from_product([range(12), range(3), range(2)], names=["q", "sample", "seed"])


def reordered(rng, value):
    """With its rows, its columns and the levels of its index each in a random order."""
    value = value.iloc[rng.permutation(len(value))]
    if value.ndim == 2:
        value = value.iloc[:, rng.permutation(value.shape[1])]
    if value.index.nlevels > 1:
        value = value.reorder_levels(list(rng.permutation(value.index.names)))
    return value


def by_labels(values, like):
    """Results that follow the labels of the first argument, in one fixed order."""
    labelled = pd.DataFrame(np.asarray(values).reshape(len(like), -1), like.index)
    labelled = labelled.set_axis(getattr(like, "columns", [0]), axis=1).sort_index(axis=1)
    return labelled.reorder_levels(ROWS.names).sort_index()


def table_of_intervals(x, n, level):
    table = report.intervals(x, n, confidence_level=level)
    return table.reorder_levels([*ROWS.names, "model"]).sort_index()


def models(a, b, c, **more):
    return {"a": a, "b": b, "c": c, **more}


CALLS = {
    "interval": lambda x, n, level: by_labels(bj.interval(x, n, confidence_level=level).low, x),
    "intervals": table_of_intervals,
    "intervals of a mapping": lambda a, y: (
        report.intervals({"a": a, "b": y.b}, 3).reorder_levels([*ROWS.names, None]).sort_index()
    ),
    "counts": lambda a, n, cluster: bj.counts(a, weights=n, clusters=cluster),
    "counts of a frame": lambda y, n: pd.DataFrame(
        np.array(bj.counts(y, weights=n, axis=0)), columns=y.columns
    ).sort_index(axis=1),
    "pairs": lambda a, b: paired.counts(a, b),
    "pairs in clusters": lambda b, c, cluster: paired.counts(b, c, clusters=cluster),
    "leaderboard": lambda a, b, c, cluster: report.leaderboard(models(b, c, a), clusters=cluster),
    "leaderboard of a frame": lambda y, cluster: report.leaderboard(y, clusters=cluster),
    "strata": lambda y, cluster: report.leaderboard(y, strata=cluster),
    "stratified_interval": lambda a, n: bj.stratified_interval(a, n, weights=n.sort_index()),
    "pass_at_k": lambda x, n: by_labels(bj.pass_at_k(x, n, 2), x),
    "differences": lambda a, b, c: report.differences(models(b, a, c)),
    "by a level": lambda a, b, c: report.differences(models(a, b, c), clusters="q"),
    "by a column": lambda a, b, c, cluster: report.differences(
        models(a, b, c, k=cluster), clusters="k"
    ),
    "differences of a frame": lambda y: report.differences(y, baseline="a").sort_index(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_reordering_any_one_argument_changes_no_result(call):
    rng = np.random.default_rng(0)
    names = call.__code__.co_varnames[: call.__code__.co_argcount]
    for _ in range(4):
        columns = pd.Index(list("abc"), name="model")
        y = pd.DataFrame(rng.integers(0, 2, (len(ROWS), 3)), ROWS, columns)
        given = {
            "y": y,
            "x": y * 2,
            "a": y.a,
            "b": y.b.sample(frac=0.8, random_state=rng),  # each of these two lacks some rows
            "c": y.c.sample(frac=0.8, random_state=rng),
            "n": pd.Series(rng.integers(2, 30, len(ROWS)), ROWS),
            "level": pd.Series([0.8, 0.9, 0.99], columns),
            "cluster": pd.Series(rng.choice(list("stuvwxyz"), len(ROWS)), ROWS),
        }
        arguments = {name: given[name] for name in names}
        want = call(**arguments)
        for name in names:
            got = call(**arguments | {name: reordered(rng, given[name])})
            if isinstance(want, pd.DataFrame):
                assert_frame_equal(got, want, rtol=1e-12, atol=1e-15)
            else:
                assert_allclose(got, want, rtol=1e-12)


def outcomes(seed, index):
    return pd.Series(np.random.default_rng(seed).integers(0, 2, len(index)), index)


def test_levels_are_matched_by_name_or_refused():
    index = pd.MultiIndex.from_product([range(100), range(4)], names=["question", "sample"])
    a, b = outcomes(0, index), outcomes(1, index)
    row = report.differences({"a": a, "b": b.swaplevel()}).iloc[0]
    assert_allclose([row.cases, row.difference], [400, a.mean() - b.mean()])
    few = b.loc[:3].swaplevel()  # its questions are numbered as the samples are
    assert report.differences({"a": a.loc[:, :2], "b": few}).cases.item() == 12
    for names in ([None, None], ["id", "try"]):
        swapped = b.rename_axis(names).swaplevel()
        for call in (paired.counts, lambda a, b: report.differences({"a": a, "b": b})):
            with pytest.raises(ValueError, match="levels seem to be in another order"):
                call(a, swapped)
            assert np.ravel(call(a, swapped.swaplevel()[4:])).max() == 396


def test_a_list_follows_the_first_series():
    s = outcomes(0, range(50, 0, -1))
    for results in itertools.permutations([("a", s), ("c", s.tolist())]):
        table = report.differences(dict(results) | {"b": s.sort_index()})
        assert_array_equal(table[["cases", "pvalue"]], [[50, 1]] * 3)
        assert (table.high < 0.08).all()  # no two ever disagree


@pytest.mark.parametrize(
    ("results", "how", "cause"),
    [
        (lambda s: {"a": s, "b": s.rename(str)}, {}, r"\['a'\] has 0 and results\['b'\] has '0'"),
        (lambda s: {"a": s, "b": s.iloc[[0, 0, 1, 2, 3]]}, {}, r"results\['b'\] repeats 0"),
        (lambda s: {"a": s[1:], "b": s, "c": [1, 0, 1]}, {}, "rows of 'a', but those lack.* 0"),
        (lambda s: {"a": s[1:], "b": s}, {"clusters": [0, 0, 1, 1]}, "Pass clusters as a Series"),
    ],
)
def test_results_that_would_need_a_guess(results, how, cause):
    for table in (report.leaderboard, report.differences):
        with pytest.raises(ValueError, match=cause):
            table(results(outcomes(0, range(4))), **how)


def test_two_models_need_no_case_in_common_if_a_third_joins_them():
    s = outcomes(0, range(10))
    table = report.differences({"none": s[:0], "a": s[:4], "b": s[4:], "c": s})
    assert table.cases.tolist() == [0, 0, 0, 0, 4, 6]


def test_polars_labels_of_every_kind():
    times = pl.Series([1, 2, 3, 4]).cast(pl.Datetime("ns"))
    nested = pl.DataFrame({"t": times, "k": [0] * 4}).to_struct()
    for labels in (
        times,
        times.cast(pl.Int64).cast(pl.Duration("ns")),
        times.cast(pl.Int64).cast(pl.Time),
        nested,
    ):
        assert_allclose(bj.counts([1, 0, 1, 1], clusters=labels), [3, 4])
        board = report.leaderboard(pl.DataFrame({"a": [1, 0, 1, 1], "q": labels}), clusters="q")
        assert board.cases.item() == 4
    pairs = pl.DataFrame({"u": [0, 0, 1, 1], "v": ["a", "a", "a", "b"]}).to_struct()
    board = report.leaderboard(pl.DataFrame({"a": [1, 0, 1, 1], "q": pairs}), clusters="q")
    assert_frame_equal(board, report.leaderboard({"a": [1, 0, 1, 1]}, clusters=[0, 0, 1, 2]))


def named_dots(ax):
    """For each table, the estimate beside each name."""
    names = [label.get_text() for label in ax.get_yticklabels()]
    tables = [line.get_xydata() for line in ax.lines if line.get_gid() == "estimates"]
    return [{names[round(y)]: x for x, y in table} for table in tables]


def test_forests_on_one_axes_match_their_rows_by_label():
    given = [{"a": 9, "b": 1}, {"b": 1, "a": 9}, {"c": 5, "b": 3}]
    ax = None
    for counts in given:
        ax = plot.forest(report.intervals(counts, 10), ax=ax)
    assert named_dots(ax) == [{name: x / 10 for name, x in each.items()} for each in given]
    heights = [line.get_ydata() for line in ax.lines]
    assert np.unique(heights).size == 6
    assert_array_equal([[bar[0, 1] for bar in c.get_segments()] for c in ax.collections], heights)
    with pytest.raises(ValueError, match="shows a rate for each row"):
        plot.forest(report.differences({"a": [1], "b": [0]}), ax=ax)
    ax.clear()
    assert named_dots(plot.forest(report.intervals({"z": 2}, 10), ax=ax)) == [{"z": 0.2}]
    plt.close("all")


def test_overlaid_ranks_and_baselines_stay_apart():
    results = {"a": [1] * 30, "b": [1, 0] * 15, "c": [0] * 30}
    ax = plot.forest(report.leaderboard(results))
    plot.forest(report.leaderboard({"c": [1] * 30, "a": [0] * 30}), ax=ax)
    ax.figure.canvas.draw()
    ranks = [right.get_yticklabels() for right in ax.child_axes]
    by_row = [{text.get_position()[1]: text.get_text() for text in each} for each in ranks]
    assert by_row == [{0: "1", 1: "2", 2: "3"}, {2: "1", 0: "2"}]
    boxes = [text.get_window_extent() for each in ranks for text in each]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))

    ax = plot.forest(report.differences(results, baseline="a"))
    plot.forest(report.differences(results, baseline="b"), ax=ax)
    assert named_dots(ax) == [{"b − a": -0.5, "c − a": -1}, {"a − b": 0.5, "c − b": -0.5}]
    assert ax.get_xlabel() == "difference"
    plt.close("all")


@pytest.mark.parametrize("name", ["run_$1_$2", "$a^$", r"\$x$ $"])
def test_names_with_dollars_are_drawn_as_they_are(name, tmp_path):
    def method(x, n, alpha):
        return x / n - 0.3, x / n + 0.3

    method.__name__ = name
    table = report.differences({"a": [1], "b": [1], name: [0]}, baseline=name)
    for ax in (
        plot.forest(table),
        plot.coverage_curve(5, method=method),
        plot.coverage_heatmap([5, 6], [0.1, 0.2], method=method),
    ):
        with plt.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(tmp_path / "figure.svg")
        assert name in (tmp_path / "figure.svg").read_text()
    plt.close("all")
