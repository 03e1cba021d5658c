"""Effective counts, against their definitions by matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from clusters_oracle import one_rate, pairs
from optional import pl, xr
from scipy import stats
from ways import wide

import binomjax as bj
from binomjax import paired, two_sample


def sample(seed, scores=False):
    """Two models' outcomes in uneven clusters, with some missing, and weights."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, rng.choice([1, 2, 5, 15]), 40)
    chance = rng.beta(*rng.choice([0.1, 1, 20], 2), 15)[labels]
    outcomes = rng.binomial(4, chance, (2, 40)) / 4 if scores else rng.random((2, 40)) < chance
    outcomes = np.where(rng.random((2, 40)) < 0.15, np.nan, outcomes)
    return outcomes, labels, rng.exponential(size=40) * (rng.random(40) > 0.1)


def test_six_clusters():
    """For equal clusters, the variance is that of the six rates' mean, with five degrees."""
    totals = np.array([1, 2, 3, 5, 6, 8])
    got = bj.counts((np.arange(8) < totals[:, None]).ravel(), clusters=np.arange(48) // 8)
    rate = 25 / 48
    margin = stats.t.isf(0.025, 5) * stats.sem(totals / 8)
    n = rate * (1 - rate) * (stats.norm.isf(0.025) / margin) ** 2
    doubt = rate**12
    n = 1 / ((1 - doubt) / n + doubt / 6)
    assert_allclose(got, (rate * n, n), rtol=1e-10)


def test_one_cluster_is_one_trial():
    assert_allclose(bj.counts([1, 0, 1, 1], clusters=[7] * 4, weights=[1, 3, 5, 7]), (13 / 16, 1))
    assert_allclose(paired.counts([1, 0, 1, 1], [0, 0, 0, 1], clusters=[7] * 4), (0.5, 0, 1))


def test_a_few_uneven_clusters_that_agree_are_worth_many_trials():
    labels = np.repeat(range(12), [231, 75, 44, 34, 32, 22, 22, 19, 10, 8, 2, 1])
    _, n = bj.counts(np.arange(500) % 2, clusters=labels)
    assert 250 < n <= 500


@pytest.mark.parametrize("scores", [False, True])
def test_random_clusters(scores):
    for seed in range(40):
        outcomes, labels, weights = sample(seed, scores)
        level = [0.95, 0.5, 0.999][seed % 3]
        how = {"clusters": labels, "scores": scores, "confidence_level": level}
        for given, each in ((None, np.ones(40)), (weights, weights)):
            want = np.transpose([one_rate(row, labels, each, scores, level) for row in outcomes])
            assert_allclose(bj.counts(outcomes, weights=given, **how), want, rtol=1e-12)
            assert_allclose(bj.counts(outcomes.T, weights=given, axis=0, **how), want, rtol=1e-12)
        want = pairs(*outcomes, labels, scores, level)
        assert_allclose(paired.counts(*outcomes, **how), want, rtol=1e-12)


def test_scores_with_no_clusters():
    for seed in range(10):
        outcomes, _, weights = sample(seed, scores=True)
        want = one_rate(outcomes[0], range(40), weights, scores=True)
        assert_allclose(bj.counts(outcomes[0], weights=weights, scores=True), want, rtol=1e-12)
        want = pairs(*outcomes, range(40), scores=True)
        assert_allclose(paired.counts(*outcomes, scores=True), want, rtol=1e-12)


def test_clusters_of_one_change_nothing():
    for seed in range(20):
        outcomes, _, weights = sample(seed)
        for how in ({"clusters": np.arange(40)}, {"scores": True}):
            assert_allclose(bj.counts(outcomes, **how), bj.counts(outcomes), rtol=1e-14)
            assert_allclose(paired.counts(*outcomes, **how), paired.counts(*outcomes), rtol=1e-14)
        got = bj.counts(outcomes, weights=weights, clusters=np.arange(40))
        assert_allclose(got, bj.counts(outcomes, weights=weights), rtol=1e-14)


def test_scores_that_cancel_within_each_cluster_are_no_difference():
    first, second = np.tile([0.1, 0.2, 0.7], 5), np.tile([0.7, 0.1, 0.2], 5)
    got = paired.counts(first, second, clusters=np.arange(15) // 3, scores=True)
    assert_array_equal(got, (0, 0, 5))


def test_scores_that_differ_by_rounding_alone_are_no_difference():
    scores = np.arange(1, 10) / 10
    for rounded in (np.arange(1, 10) * 0.1, scores.astype(np.float32)):
        assert (rounded != scores).any()
        assert_allclose(paired.counts(scores, rounded, scores=True), (0, 0, 9), atol=1e-6)


def test_nothing_to_count():
    for outcomes, clusters in (([], []), ([None, None], "ab"), ([1, 0], [None, np.nan])):
        assert_array_equal(bj.counts(outcomes, clusters=list(clusters)), 0)
        assert_array_equal(paired.counts(outcomes, outcomes, clusters=list(clusters)), 0)


OUTCOMES, KEYS = [1, 1, 0, 0, 1, 0, 1], ["b", "b", "a", "a", "c", "c", None]
NUMBERS = [2, 2, 1, 1, 3, 3, None]


@pytest.mark.parametrize(
    "labels",
    [
        KEYS,
        [1, 1, "1", "1", (1, 2), (1, 2), np.nan],
        np.array(NUMBERS, float),
        np.array(NUMBERS, "datetime64[D]"),
        np.ma.masked_equal([2, 2, 1, 1, 3, 3, 9], 9),
        jnp.array([2, 2, 1, 1, 3, 3, np.nan]),
        pd.Series(KEYS),
        pd.Series(KEYS, dtype="category"),
        pd.Series(NUMBERS, dtype="Int64").array,
        pd.DataFrame({"question": KEYS}),
        pd.Index(KEYS),
        pl.Series(KEYS),
        pl.Series([k and k + 2**60 for k in NUMBERS]),
        xr.DataArray(np.array(KEYS)),
    ],
)
def test_labels_of_any_kind_and_a_missing_one(labels):
    want = one_rate(OUTCOMES[:6], KEYS[:6], np.ones(6), scores=False)
    assert_allclose(bj.counts(OUTCOMES, clusters=labels), want, rtol=1e-14)


def test_labelled_clusters_are_matched():
    outcomes, labels, _ = sample(7)
    frame, column = pd.DataFrame(outcomes.T), pd.Series(labels).astype(str)[::-1]
    want = np.transpose([one_rate(row, labels, np.ones(40), False) for row in outcomes])
    assert_allclose(bj.counts(frame, clusters=column, axis="index"), want)
    array, along = xr.DataArray(frame, dims=("run", "model")), xr.DataArray(column, dims="run")
    assert_allclose(bj.counts(array, clusters=along, axis="run"), want)
    got = paired.counts(frame[0][5:], frame[1][:-5], clusters=column)
    assert_allclose(got, pairs(*outcomes[:, 5:-5], labels[5:-5]))
    two_levels = pd.MultiIndex.from_arrays([labels // 2, labels % 2])
    assert_allclose(bj.counts(outcomes, clusters=two_levels), want)


def test_a_matrix_of_questions_by_samples():
    outcomes = sample(3)[0].reshape(16, 5)
    want = one_rate(outcomes.ravel(), np.arange(80) // 5, np.ones(80), False)
    for clusters in (np.arange(16), np.arange(16)[:, None]):
        assert_allclose(bj.counts(outcomes, clusters=clusters, axis=None), want)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_under_jit_and_grad(x64):
    outcomes, labels, weights = sample(2, scores=True)
    how, rtol = {"clusters": labels, "scores": True}, 1e-12 if x64 else 1e-5

    def size_of(weights):
        return bj.counts(outcomes[0], weights=weights, **how)[1]

    with jax.enable_x64(x64):
        rates = jax.jit(jax.vmap(lambda row: bj.counts(row, weights=weights, **how)))
        both = jax.jit(lambda outcomes: paired.counts(*outcomes, **how))
        got, got_pairs = wide(rates(outcomes)).T, both(outcomes)
        slope = jax.jit(jax.grad(size_of))(weights + 1)[3]
        assert np.isnan(wide([*rates(outcomes + 2)])).all() and np.isnan(both(outcomes - 2)[2])
    assert_allclose(got, [one_rate(row, labels, weights, True) for row in outcomes], rtol=rtol)
    assert_allclose(got_pairs, pairs(*outcomes, labels, scores=True), rtol=rtol)

    def exact(weight):
        moved = np.where(np.arange(40) == 3, weight, weights + 1)
        return one_rate(outcomes[0], labels, moved, True)[1]

    want = oracle.derivative(exact, weights[3] + 1)
    assert abs(want) > 1e-3
    assert_allclose(slope, want, rtol=1e-8 if x64 else 1e-3)


@pytest.mark.parametrize("x64", [False, True])
def test_effective_counts_go_into_every_design(x64):
    """Also where all pairs disagree, and float32 may round only1 + only2 past n."""
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 9, 60)
    first = (rng.random((200, 9)) < 0.5)[:, labels]
    with jax.enable_x64(x64):
        ones, twos = bj.counts(first, clusters=labels), bj.counts(~first, clusters=labels)
        both = paired.counts(first, ~first, clusters=labels)
        pvalues = bj.pvalue(*ones), two_sample.pvalue(*ones, *twos), paired.pvalue(*both)
        limits = bj.interval(*ones), two_sample.interval(*ones, *twos), paired.interval(*both)
    (x, n), (only1, only2, _) = wide(ones), wide(both)
    z = (x - n / 2) / np.sqrt(n / 4)
    statistics = z, 2 * z * np.sqrt((2 * n - 1) / (4 * n)), (only1 - only2) / np.sqrt(only1 + only2)
    for pvalue, statistic, (low, high), null in zip(
        pvalues, statistics, limits, (0.5, 0, 0), strict=True
    ):
        assert_allclose(pvalue, 2 * stats.norm.sf(np.abs(statistic)), rtol=1e-5)
        assert_array_equal((low <= null) & (null <= high), pvalue > 0.05)


@pytest.mark.parametrize(
    ("outcomes", "how", "error", "cause"),
    [
        ([1, 0.5], {}, ValueError, r"\[1\] = 0.5.*pass scores=True"),
        ([1, 0.5], {"clusters": [0, 0]}, ValueError, "pass scores=True"),
        ([1, 50], {"scores": True}, ValueError, r"\[1\] = 50: a score must lie between 0 and 1"),
        ([1, 50], {"scores": True}, ValueError, "divide percentages by 100"),
        ([1, 0], {"confidence_level": 95}, ValueError, "write 0.95"),
        ([1, 0], {"confidence_level": [0.9, 0.8]}, ValueError, "a single number"),
        ([1, 0], {"scores": [0.5, 0.2]}, TypeError, "scores must be True or False"),
        ([1, 0], {"clusters": [0, 0, 1]}, ValueError, "a label for each of the 2 cases"),
        ([1, 0], {"clusters": "question"}, TypeError, "a label for each outcome"),
        ([1, 0], {"clusters": [{}, {}]}, TypeError, "hashable"),
        ([1, 0], {"clusters": pd.DataFrame(np.eye(2))}, ValueError, "one column of labels"),
    ],
)
def test_bad_input(outcomes, how, error, cause):
    with pytest.raises(error, match=cause):
        bj.counts(outcomes, **how)
    with pytest.raises(error, match=cause):
        paired.counts([1, 1], outcomes, **how)


def test_traced_clusters_are_refused():
    with pytest.raises(TypeError, match="clusters must be concrete"):
        jax.jit(lambda labels: bj.counts([1, 0], clusters=labels))(np.arange(2))
