"""Effective counts, against Korn and Graubard's formulas in exact fractions."""

from collections import defaultdict
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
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


def by_cluster(values, labels, weights):
    totals, sizes = defaultdict(Fraction), defaultdict(Fraction)
    for value, label, weight in zip(values, labels, weights, strict=True):
        if value == value and weight:
            totals[label] += Fraction(value) * Fraction(weight)
            sizes[label] += Fraction(weight)
    return list(totals.values()), list(sizes.values())


def size(numerator, totals, sizes):
    count, whole = len(sizes), sum(sizes)
    least = whole**2 / sum(m * m for m in sizes)
    if numerator == 0 or count == 1:
        return least
    squares = sum((t - sum(totals) / whole * m) ** 2 for t, m in zip(totals, sizes, strict=True))
    variance = Fraction(count, count - 1) * squares / whole**2
    return min(max(numerator / variance, least), least**2) if variance else least**2


def one_rate(values, labels, weights, scores):
    totals, sizes = by_cluster(values, labels, weights)
    rate = sum(totals) / sum(sizes)
    n = size(rate * (1 - rate), totals, sizes)
    if not scores:
        n = min(n, size(0, *by_cluster(values, range(len(values)), weights)))
    return float(rate * n), float(n)


def pairs(first, second, labels):
    totals, sizes = by_cluster(first - second, labels, np.ones(len(first)))
    b, c = (sum(max(sign * d, 0) for d in totals) / sum(sizes) for sign in (1, -1))
    n = size(b + c - (b - c) ** 2, totals, sizes)
    return float(b * n), float(c * n), float(n)


def test_six_clusters():
    """Totals (3, 0, 2, 1, 3, 0) of (3, 2, 3, 2, 3, 3), worked out from the formulas.

    The rate is 9/16, and the squared residuals of the clusters sum to 1964/256.
    """
    outcomes = [1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 0, 0, 0]
    got = bj.counts(outcomes, clusters=np.repeat(list("abcdef"), [3, 2, 3, 2, 3, 3]))
    variance = 6 / 5 * (1964 / 256) / 16**2
    n = 9 / 16 * 7 / 16 / variance
    assert_allclose(got, (9 / 16 * n, n), rtol=1e-14)


@pytest.mark.parametrize("scores", [False, True])
def test_random_clusters(scores):
    for seed in range(40):
        outcomes, labels, weights = sample(seed, scores)
        how = {"clusters": labels, "scores": scores}
        for given, each in ((None, np.ones(40)), (weights, weights)):
            want = np.transpose([one_rate(row, labels, each, scores) for row in outcomes])
            assert_allclose(bj.counts(outcomes, weights=given, **how), want, rtol=1e-12)
            assert_allclose(bj.counts(outcomes.T, weights=given, axis=0, **how), want, rtol=1e-12)
        assert_allclose(paired.counts(*outcomes, **how), pairs(*outcomes, labels), rtol=1e-12)


def test_scores_with_no_clusters():
    for seed in range(10):
        outcomes, _, weights = sample(seed, scores=True)
        want = one_rate(outcomes[0], range(40), weights, scores=True)
        assert_allclose(bj.counts(outcomes[0], weights=weights, scores=True), want, rtol=1e-12)
        assert_allclose(paired.counts(*outcomes, scores=True), pairs(*outcomes, range(40)), 1e-12)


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
    assert_allclose(got_pairs, pairs(*outcomes, labels), rtol=rtol)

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
