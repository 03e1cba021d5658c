import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from optional import pl, xr
from two_rates_oracle import EXACT, KINDS, Library

from binomjax import bayes, paired, two_sample

SIZE = two_sample.sample_size_for_power
BAD = [
    (lambda: two_sample.interval(1, 5, [2, 7], 6), r"x2\[1\] = 7: x2 must not exceed n2 = 6"),
    (lambda: two_sample.interval(-1, 5, 2, 6), "x1 = -1: x1 must not be negative"),
    (lambda: two_sample.interval(1, 5, 2, 1e13), "n2 must be at most 1,000,000,000,000"),
    (
        lambda: two_sample.interval(1, 1001, 2, 6, method="exact"),
        "n1 must be at most 1,000 for method exact",
    ),
    (lambda: two_sample.interval(1.5, 5, 2, 6, method="exact"), "x1 must be a whole number"),
    (
        lambda: two_sample.interval([1, 2], 5, [1, 2, 3], 6),
        r"x1 has shape \(2,\), x2 has shape \(3,\)",
    ),
    (lambda: two_sample.interval(1, 5, 2, 6, confidence_level=95), "for 95% write 0.95"),
    (lambda: two_sample.interval(1, 5, 2, 6, contrast="risk"), "contrast must be one of"),
    (lambda: two_sample.interval(1, 5, 2, 6, method="newcomb"), "did you mean 'newcombe'"),
    (
        lambda: two_sample.interval(1, 5, 2, 6, method="mid_p"),
        "not defined for contrast 'difference'",
    ),
    (lambda: two_sample.pvalue(1, 5, 2, 6, 1.5), "null = 1.5: a difference lies between -1 and 1"),
    (lambda: two_sample.pvalue(1, 5, 2, 6, 0, contrast="ratio"), "is 1 for no difference"),
    (lambda: two_sample.pvalue(1, 5, 2, 6, method=max), "has no p-value"),
    (lambda: two_sample.coverage(5, 6, 0.2, 1.1), "p2 = 1.1: p2 must lie between 0 and 1"),
    (lambda: two_sample.coverage(5.5, 6, 0.2, 0.1), "n1 must be a whole number"),
    (lambda: two_sample.coverage(5, 2e9, 0.2, 0.1), "n2 must be at most 1,000,000,000"),
    (lambda: two_sample.power(5, 6, 0.2, 0.1, within=(0.2, 0.1)), r"within\[0\] must not exceed"),
    (lambda: two_sample.confidence_coefficient(5, 101), "n2 must be at most 100"),
    (lambda: two_sample.confidence_coefficient(5, 5, contrast="ratio"), "only for the difference"),
    (lambda: SIZE(0.3, 0.1, null=0.2), "the true difference must differ from null = 0.2"),
    (lambda: SIZE(0.3, 0.1, null=0, alternative="less"), "must lie below null = 0"),
    (lambda: SIZE(0.3, 0.1, within=(-0.1, 0.1)), "to show equivalence"),
    (lambda: SIZE(0, 0, null=1, contrast="ratio"), "the true ratio is not defined"),
    (lambda: SIZE(0.3, 0.1, null=0, allocation=0), "allocation must be positive"),
    (lambda: SIZE(0.5, 0.50001, null=0), "from any size up to 10,000,000"),
    (
        lambda: paired.interval(4, 3, 6),
        "only1 = 4: with only2 = 3, more pairs differ than the n = 6",
    ),
    (
        lambda: paired.interval(1, 3, 6, method="newcombe"),
        "not defined for pairs; choose from tango",
    ),
    (lambda: paired.coverage(6, 0.7, 0.4), "p_only1 = 0.7: with p_only2 = 0.4, the two add up"),
    (lambda: paired.counts([1, 0], [1, 2]), r"second\[1\] = 2: an outcome must be 0, 1 or missing"),
    (lambda: paired.counts([1, 0], [1]), "each case needs an outcome in both"),
    (lambda: paired.counts([[1], [0]], [1, 0]), "each case needs an outcome in both"),
]
WRONG_KIND = [
    (lambda: two_sample.interval("1", 5, 2, 6), "x1 must be a real number"),
    (lambda: two_sample.interval(1, 5, 2, 6, method=lambda *_: 0.5), "must return a pair"),
    (lambda: paired.interval(1, 2, 6, method=3), r"f\(only1, only2, n, alpha\)"),
    (lambda: paired.interval(1, 2, 6, method=bayes(1, 1)), r"f\(only1, only2, n, alpha\)"),
    (lambda: paired.power(6, 0.2, 0.1), "exactly one of null="),
    (lambda: jax.jit(lambda x: paired.interval(x, 2, 6, method="exact"))(1), "needs concrete"),
    (lambda: jax.jit(lambda p: paired.coverage(200, p, 0.1, method="exact"))(0.2), "at most 100"),
    (lambda: jax.jit(paired.confidence_coefficient)(5), "does not run under jit"),
    (lambda: jax.jit(lambda p: SIZE(p, 0.1, null=0))(0.3), "does not run under jit"),
]


@pytest.mark.parametrize(
    ("call", "message", "error"),
    [(*case, ValueError) for case in BAD] + [(*case, TypeError) for case in WRONG_KIND],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_named(call, message, error):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(("method", "design"), KINDS + EXACT)
def test_missing_values_stay_alone_and_small_calls_compile_nothing(
    method, design, compiled_since, ledger, float32
):
    library, count = Library(method, design), compiled_since()
    x, n, null = [2, None, 0, 2], [5, 5, 0, 5], 0.5
    last = [1, 1, 1, np.nan]
    results = (
        *library.interval(x, n, [1, 1, 0, 1], n, confidence_level=np.multiply(0.9, last)),
        library.pvalue(x, n, [1, 1, 0, 1], n, null=np.multiply(null, last)),
        library.coverage(n, n, [0.3, None, 0.3, 0.3], 0.2, confidence_level=np.multiply(0.9, last)),
        library.power(n, n, [0.3, None, 0.3, 0.3], 0.2, null=np.multiply(null, last)),
    )
    assert count() == 0
    assert all(isinstance(r, jax.Array) and r.dtype == np.float32 for r in results)
    assert_array_equal(np.isnan(results), [[False, True, True, True]] * 5)
    assert library.interval([], 5, 1, 5).low.shape == library.coverage(5, 5, [], 0.2).shape == (0,)


def test_bad_traced_values_give_nan():
    low, _ = jax.jit(lambda b: paired.interval(b, 2, 6, method="wald"))(jnp.array([4, 5, -1]))
    assert_array_equal(np.isnan(low), [False, True, True])
    counts = jax.jit(paired.counts)(jnp.array([[1, 0, 1], [1, 2, 0]]), jnp.array([0, 1, 1]))
    assert_array_equal(counts, [[1, np.nan], [1, np.nan], [3, np.nan]], equal_nan=True)


def test_labelled_counts_are_matched():
    x1, x2 = pd.Series([3, 9], ["a", "b"]), pd.Series([1, 8], ["b", "a"])
    want = two_sample.interval([3, 9], 10, [8, 1], 12)
    assert_allclose(two_sample.interval(x1, 10, x2, 12), want, rtol=1e-15)


def test_pairs_are_matched_where_their_labels_overlap():
    a = pd.Series([1, 0, 1, 0], list("abcd"))
    for first, second, n in ((a[1:], a[:-1], 2), (a, a[:0:-1], 3), (a[:0:-1], a, 3)):
        frame = pd.DataFrame({"u": second, "v": second})
        for pair in ((first, second), (xr.DataArray(first), xr.DataArray(second.astype(bool)))):
            assert_array_equal(paired.counts(*pair), [0, 0, n])
        for pair in ((first, frame), (frame, first), (frame.reindex(first.index), frame)):
            assert_array_equal(paired.counts(*pair, axis=0), [[0, 0], [0, 0], [n, n]])
        assert_array_equal(paired.counts([first, 1 - first], second)[2], n)
    for other in (a.set_axis(list("wxyz")), a.set_axis(list("bbxy"))):  # disjoint, or repeated
        with pytest.raises(ValueError, match="labels of second do not match those of first"):
            paired.counts(a, 1 - other)


def test_counts_of_pairs():
    first, second = [1, 1, 1, 0, 0, None, 1], [0, 0, 1, 1, 0, 1, np.nan]
    labelled = pd.Series(first, list("abcdefg")), pd.Series(second, list("abcdefg"))
    for pair in (
        (first, second),
        (labelled[0], labelled[1][::-1]),
        (labelled[0].astype("boolean"), np.ma.masked_invalid(second)),
        (pl.Series(first), pl.Series(second, strict=False)),
    ):
        assert_array_equal(paired.counts(*pair), [2, 1, 5])
    frame = pd.DataFrame({"new": labelled[0], "same": labelled[1]})
    want = [[2, 0], [1, 0], [5, 6]]
    assert_array_equal(paired.counts(frame, labelled[1][::-1], axis="index"), want)
    assert_array_equal(paired.counts(frame.to_numpy(), second, axis=0), want)
    assert_array_equal(paired.counts(second, frame.to_numpy().T), [[1, 0], [2, 0], [5, 6]])
    models, base = (
        xr.DataArray(frame.to_numpy(), dims=["case", "model"]),
        xr.DataArray(second, dims="case"),
    )
    assert_array_equal(paired.counts(models, base, axis="case"), want)
    assert_array_equal(paired.counts(frame, frame[["same", "new"]], axis=None), [0, 0, 12])
