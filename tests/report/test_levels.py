"""The error bars of `report` with clusters, scores and strata: their values and their level."""

import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal, assert_frame_equal
from clusters_oracle import one_rate, pairs, pvalue, stratified
from optional import pl
from scipy import stats
from scipy.special import ndtr, ndtri

import binomjax as bj
from binomjax import paired, report

pytestmark = pytest.mark.oldest


def simulated(rng, labels, rates, correlation=0.3, samples=1):
    """A row for each of the `rates`. Models are independent, so they also serve as runs."""
    difficulty = rng.normal(size=(len(rates), labels.max() + 1)) * np.sqrt(correlation)
    chance = ndtr((ndtri(rates)[:, None] - difficulty[:, labels]) / np.sqrt(1 - correlation))
    return rng.binomial(samples, chance) / samples


def frame_of(seed, labels, scores=False, missing=0.1):
    rng = np.random.default_rng(seed)
    values = simulated(rng, labels, [0.3, 0.6, 0.65, 0.97], samples=4 if scores else 1)
    return pd.DataFrame(np.where(rng.random(values.shape) < missing, np.nan, values).T)


def uneven(count):
    spread = stats.lognorm.ppf((np.arange(count) + 0.5) / count, 1)
    return np.arange(count).repeat(np.round(8 * spread / spread.mean()).clip(1).astype(int))


KINDS = {"clusters": (True, False), "scores": (False, True), "both": (True, True)}


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(("clustered", "scores"), KINDS.values(), ids=KINDS)
def test_each_table_uses_its_level_and_students_t(clustered, scores, missing):
    labels = uneven(9) if clustered else np.arange(15)
    how = {"clusters": labels if clustered else None, "scores": scores}
    for seed in range(5):
        results = frame_of(seed, labels, scores, missing)
        board = report.leaderboard(results, confidence_level=0.99, **how).sort_index()
        ones = np.ones(labels.size)
        x, n = np.transpose([one_rate(results[i], labels, ones, scores, 0.99) for i in results])
        want = [*bj.interval(x, n, confidence_level=0.99), n]
        assert_allclose(board[["low", "high", "effective_n"]].T, want, rtol=1e-9)

        table = report.differences(results, simultaneous=True, alternative="less", **how)
        both = [results[list(pair)].to_numpy().T for pair in table.index]
        counts = np.transpose([pairs(*each, labels, scores, 1 - 0.1 / 6) for each in both])
        high = paired.interval(*counts, alpha=0.05 / 6, alternative="less").high
        assert_allclose(table[["high", "effective_n"]].T, [high, counts[2]], rtol=1e-9)
        want = [pvalue(*each, labels, scores) for each in both]
        assert_allclose(report.differences(results, **how).pvalue, want, rtol=1e-9)
    assert list(board)[-1] == list(table)[-1] == "effective_n"


@pytest.mark.parametrize("method", ["tango", "wald", "bonett_price"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("strata", [None, uneven(12) % 3])
def test_an_interval_reaches_0_at_the_pvalue(method, alternative, strata):
    how = {"clusters": uneven(12), "strata": strata, "method": method, "alternative": alternative}
    results = frame_of(1, uneven(12))[[1, 0]]
    row = report.differences(results, **how).iloc[0]
    assert 0.001 < row.pvalue < 0.999 and row.effective_n > 12
    row = report.differences(results, alpha=row.pvalue, **how).iloc[0]
    assert min(abs(row.low), abs(row.high)) < 1e-9


def test_a_statistic_beyond_the_normals_range_keeps_students_tail():
    results = {"a": np.ones(20_000), "b": np.arange(20_000) % 2}
    got = report.differences(results, clusters=np.arange(20_000) // 5000).pvalue.item()
    # The first never fails, so at the common rate of 3/4 it has the variance of four trials.
    assert_allclose(got, 2 * stats.t.sf(0.5 / np.sqrt(3 / 16 / 4), 3))
    results["a"] = np.arange(20_000) % 10 > 0
    got = report.differences(results, clusters=np.arange(20_000) // 5000).pvalue.item()
    assert_allclose(got, 2 * stats.t.sf(np.sqrt(0.4 * 20_000), 3))


# The level, in settings where simpler formulas miss it


@pytest.mark.parametrize("labels", [np.arange(10).repeat(8), uneven(20)])
def test_twenty_equal_models_are_seldom_ranked_apart(labels):
    rng = np.random.default_rng(0)

    def share_apart(rates):
        frames = (pd.DataFrame(simulated(rng, labels, rates).T) for _ in range(100))
        return np.mean([report.leaderboard(f, clusters=labels).best_rank.max() > 1 for f in frames])

    assert share_apart([0.6] * 20) <= 0.06
    assert share_apart([0.15, 0.85]) > 0.85


@pytest.mark.parametrize("questions", [10, 20, 30, 100])
def test_one_sample_against_ten_of_an_equal_model(questions):
    rng = np.random.default_rng(0)
    greedy, sampled = (rng.binomial(k, 0.9, (4000, questions)) / k for k in (1, 10))
    assert np.mean(paired.pvalue(*paired.counts(greedy, sampled, scores=True)) <= 0.05) <= 0.06


@pytest.mark.parametrize(
    ("labels", "rate"),
    [(np.arange(50).repeat(8), 0.97), (uneven(50), 0.97), (uneven(200), 0.95), (uneven(10), 0.6)],
)
def test_a_rate_is_covered_where_failures_come_together(labels, rate):
    runs = simulated(np.random.default_rng(0), labels, [rate] * 2000, 0.9)
    low, high = bj.interval(*bj.counts(runs, clusters=labels))
    assert np.mean((low <= rate) & (rate <= high)) >= 0.92


def test_one_huge_cluster_beside_a_tiny_one_ranks_nothing():
    labels = np.repeat([0, 1], [1000, 1])
    first, second = simulated(np.random.default_rng(0), labels, [0.7] * 1000).reshape(2, 500, -1)
    assert np.mean(paired.pvalue(*paired.counts(first, second, clusters=labels)) <= 0.05) <= 0.06


def test_the_first_failure_hardly_raises_the_lower_limit():
    runs = np.arange(400) >= np.array([[0], [1]])
    low, _ = bj.interval(*bj.counts(runs, clusters=np.arange(400) // 8))
    assert_allclose(low, [0.929, 0.937], atol=5e-4)


def test_a_small_stratum_that_shows_no_disagreement_still_counts():
    rng = np.random.default_rng(0)
    strata = np.repeat([0, 1], [500, 10])
    results = pd.DataFrame(rng.random((510, 400)) > np.array([0.02, 0.1])[strata, None])
    table = report.differences(results.assign(best=1), baseline="best", strata=strata)
    assert np.mean((table.low <= -0.06) & (table.high >= -0.06)) >= 0.93


# Strata

STRATA = np.repeat(list("uvw"), [40, 15, 5])


def test_the_macro_average():
    results = frame_of(0, np.arange(60))
    x, n = results.groupby(STRATA).sum(), results.groupby(STRATA).count()
    board = report.leaderboard(results, strata=STRATA, confidence_level=0.9)
    for model, row in board.iterrows():
        limits = stratified(x[model], n[model], np.full(3, 1 / 3), 0.1)
        want = [n[model].sum(), (x / n)[model].mean(), *limits, 9 / (1 / n[model]).sum()]
        assert_allclose(row[["cases", "rate", "low", "high", "effective_n"]], want, rtol=1e-12)
    assert board.rate.is_monotonic_decreasing
    table = report.differences(results, strata=STRATA)
    want = [(results[a] - results[b]).groupby(STRATA).mean().mean() for a, b in table.index]
    assert_allclose(table.difference, want, rtol=1e-12)


def test_with_large_strata_a_difference_has_its_usual_standard_error():
    strata = np.repeat([0, 1], [20_000, 2000])
    rng = np.random.default_rng(0)
    a = rng.random(strata.size) < 0.5
    b = a ^ (rng.random(strata.size) < np.array([0.02, 0.4])[strata])
    by_stratum = pd.Series(1.0 * a - b).groupby(strata)
    error = np.sqrt((by_stratum.var() / by_stratum.count()).sum()) / 2
    row = report.differences({"a": a, "b": b}, strata=strata).iloc[0]
    assert_allclose(row.high - row.low, 2 * 1.96 * error, rtol=0.01)


def test_strata_pool_their_degrees_of_freedom():
    """Twenty strata of three scores have 40, where each alone has 2."""
    scores = np.tile([0.4, 0.5, 0.6], 20)
    board = report.leaderboard({"a": scores}, strata=np.arange(60) // 3, scores=True)
    assert_allclose(board.effective_n, 20 / (63 / 64 / 9 + 1 / 64 / 3))  # as 9 is the most of 3
    scores = np.tile([0.1, 0.5, 0.9], 20)
    n = 0.25 / (0.16 / 3) * (stats.norm.isf(0.025) / stats.t.isf(0.025, 40)) ** 2
    board = report.leaderboard({"a": scores}, strata=np.arange(60) // 3, scores=True)
    assert_allclose(board.effective_n, 20 / (63 / 64 / n + 1 / 64 / 3))


@pytest.mark.parametrize("how", [{}, {"scores": True}, {"clusters": np.arange(60) // 5}])
def test_one_stratum_and_clusters_of_one_change_nothing(how):
    results = frame_of(0, np.arange(60) // 5, "scores" in how)
    for table in (report.leaderboard, report.differences):
        want = table(results, **how)
        assert_frame_equal(table(results, strata=["all"] * 60, **how)[list(want)], want, rtol=1e-12)
        if not how:
            want = table(results, strata=STRATA)
            for more in ({"clusters": range(60)}, {"scores": True}):
                assert_frame_equal(table(results, strata=STRATA, **more), want, rtol=1e-12)


def test_strata_are_given_as_clusters_are():
    results = frame_of(0, np.arange(60) // 5).rename(columns=str)
    named = results.assign(topic=STRATA, question=np.arange(60) // 5)
    unlabelled = named.iloc[:4].assign(topic=[None, None, "u", "x"], question=[0, 99, None, None])
    for table in (report.leaderboard, report.differences):
        want = table(results, strata=STRATA, clusters=np.arange(60) // 5)
        for given, strata in (
            (named, "topic"),
            (named.set_index("topic", append=True).sample(frac=1, random_state=0), "topic"),
            (named.drop(columns="topic"), named.topic[::-1]),
            (named.assign(topic=pd.Categorical(STRATA, list("wvut"))), "topic"),
            (pd.concat([named, unlabelled]), "topic"),
            (pl.DataFrame(named.to_dict("list")), "topic"),
        ):
            assert_frame_equal(table(given, strata=strata, clusters="question"), want, rtol=1e-11)
    assert (
        report.leaderboard(named.drop(columns="question"), strata="topic", clusters="topic").cases
        == 3
    ).all()


@pytest.mark.parametrize("how", [{}, {"scores": True}, {"clusters": np.arange(60) // 5}])
def test_a_model_with_no_result_in_a_stratum_is_nan(how):
    results = frame_of(0, np.arange(60) // 5, missing=0)
    results.loc[STRATA == "w", 3] = np.nan
    board = report.leaderboard(results, strata=STRATA, **how)
    assert board.index[-1] == 3 and board.cases[3] > 0
    assert_array_equal(board.loc[3][1:], [np.nan] * 3 + [1, 4, 0], equal_nan=True)
    table = report.differences(results, strata=STRATA, simultaneous=True, **how)
    assert table.xs(3, level="second").iloc[:, 1:-1].isna().all(axis=None)
    want = report.differences(results[[0, 1, 2]], strata=STRATA, simultaneous=True, **how)
    assert_frame_equal(table.drop(3, level="second"), want)
    how = {name: [] if name == "clusters" else value for name, value in how.items()}
    assert report.leaderboard({"a": [], "b": []}, strata=[], **how).rate.isna().all()


@pytest.mark.parametrize(
    ("how", "error", "cause"),
    [
        ({"strata": list("uuv"), "clusters": [0, 1, 1]}, ValueError, "rows 'y' and 'z' are in one"),
        ({"strata": "topic"}, ValueError, "strata = 'topic': results has no such column"),
        ({"strata": [1, 2]}, ValueError, "strata must have a label for each of the 3 cases"),
        ({"strata": [{}, {}, {}]}, TypeError, "label in strata must be hashable"),
        ({"strata": pd.Series(list("uuv"))}, ValueError, "strata"),
    ],
)
def test_bad_strata(how, error, cause):
    for table in (report.leaderboard, report.differences):
        with pytest.raises(error, match=cause):
            table(pd.DataFrame({"a": [1, 0, 1]}, list("xyz")), **how)


def test_a_macro_average_has_no_other_method():
    with pytest.raises(ValueError, match="only the score interval"):
        report.leaderboard({"a": [1, 0]}, strata=[0, 1], method="blaker")
