"""`pass_at_k`, against binomial coefficients in exact fractions and in mpmath."""

from fractions import Fraction
from math import comb

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal

import binomjax as bj


def test_every_small_case(way):
    cases = [(x, n, k) for n in range(1, 25) for x in range(n + 1) for k in range(1, n + 1)]
    want = [float(1 - Fraction(comb(n - x, k), comb(n, k))) for x, n, k in cases]
    got = np.array(bj.pass_at_k(*np.transpose(cases)))
    assert_allclose(got, want, rtol=way.tolerance(2e-15, 1e-6))
    assert got.max() == 1 and not np.signbit(got).any()


def test_large_counts_keep_their_relative_precision(way):
    rng = np.random.default_rng(0)
    n = np.ceil((1e15 if way.dtype == "float64" else 2**24) ** rng.random(200))
    x, k = np.ceil(n ** (rng.random((2, 200)) ** 2))
    with mpmath.workdps(60):
        choose = mpmath.binomial
        want = [float(1 - choose(n - x, k) / choose(n, k)) for x, n, k in zip(x, n, k, strict=True)]
    assert_allclose(bj.pass_at_k(x, n, k), want, rtol=way.tolerance(2e-15, 1e-6))


def test_data_as_users_hold_it():
    percentages = pd.Series([None, 30.0, 70.0], list("abc"))
    got = bj.pass_at_k(percentages / 100 * 10, pd.Series([10, 10, 0], list("bca")), 1)
    assert_array_equal(got, [np.nan, 0.3, 0.7], equal_nan=True)
    assert np.isnan(bj.pass_at_k(0, 0, 5))
    assert_allclose(bj.pass_at_k(0.1 * 3 * 10, 10, [[2], [8]]), [[1 - 21 / 45], [1]])


def test_a_traced_bad_count_gives_nan():
    got = jax.jit(bj.pass_at_k)(np.array([1, 1, 6]), np.array([4, 1, 5]), 2)
    assert_allclose(got, [0.5, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((1, [10, 3], 5), r"n\[1\] = 3: a question needs at least k = 5 samples"),
        ((1, 10, 0), "k must be at least 1"),
        ((1, 10, 2.5), "k must be a whole number"),
        ((0.5, 10, 2), "x must be a whole number"),
        ((11, 10, 2), "x must not exceed"),
    ],
)
def test_bad_input(given, cause):
    with pytest.raises(ValueError, match=cause):
        bj.pass_at_k(*given)
