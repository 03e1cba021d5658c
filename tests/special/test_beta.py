import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special as scipy_special

from binomjax.special import betainc, betaincc, betaincinv


def shapes_and_tails(seed, count, dtype):
    """Shapes from 1e-3 to 1e12, half of them small, and tails from the centre to 1e-30."""
    rng = np.random.default_rng(seed)
    a, b = 10 ** (rng.uniform(-3, 11.7, (2, count)) * rng.choice([0.2, 1], (2, count)))
    tail = np.where(
        rng.random(count) < 0.5, rng.uniform(0, 1, count), 10 ** -rng.uniform(1, 30, count)
    )
    return a.astype(dtype), b.astype(dtype), tail.astype(dtype)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-13), (np.float32, 5e-5)])
def test_both_tails_against_mpmath(dtype, tolerance):
    a, b, tail = shapes_and_tails(0, 200, dtype)
    upper = np.arange(a.size) % 2 == 0
    args = a.astype(float), b.astype(float), tail.astype(float)
    x = np.where(upper, scipy_special.betainccinv(*args), scipy_special.betaincinv(*args)).astype(
        dtype
    )
    keep = (x > 1e-35) & (x < 1)
    a, b, x = a[keep], b[keep], x[keep]
    with jax.enable_x64(dtype == np.float64):
        got = np.array([betainc(a, b, x), betaincc(a, b, x)])
    want = [oracle.beta_tails(*map(float, row)) for row in zip(a, b, x, strict=True)]
    assert got.dtype == dtype
    assert keep.sum() > 130
    assert_allclose(got, np.array(want, float).T, rtol=tolerance, atol=1e-37)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 3e-13), (np.float32, 1e-4)])
def test_inverse_against_mpmath(dtype, tolerance):
    a, b, tail = shapes_and_tails(1, 200, dtype)
    with jax.enable_x64(dtype == np.float64):
        x = np.asarray(betaincinv(a, b, tail))
    assert ((x >= 0) & (x <= 1)).all()
    keep = (x > 1e-35) & (x < 1)
    rows = np.array([a, b, tail, x], float).T[keep]
    # A power law with exponent a magnifies the rounding of the target by 1/a.
    errors = [oracle.quantile_error(*row) * min(1, 10 * row[0]) for row in rows]
    assert keep.sum() > 130
    assert max(errors) < tolerance


def test_inverse_converges_everywhere_and_in_large_batches():
    a, b, tail = shapes_and_tails(2, 60_000, np.float64)
    x = np.asarray(betaincinv(a, b, tail))
    assert ((x >= 0) & (x <= 1)).all()
    assert_array_equal(x[:200], betaincinv(a[:200], b[:200], tail[:200]))
    easy = (np.minimum(a, b) > 0.5) & (a + b < 1e4) & (tail > 1e-10)
    assert_allclose(x[easy], scipy_special.betaincinv(a[easy], b[easy], tail[easy]), rtol=1e-11)


def test_symmetric_centre_and_ends():
    a = 10.0 ** np.arange(-3, 12.5, 0.5)
    assert_allclose(betainc(a, a, 0.5), 0.5, rtol=1e-14)
    assert_allclose(betaincinv(a[6:], a[6:], 0.5), 0.5, rtol=1e-14)
    for f in (betainc, betaincinv):
        assert_array_equal(f(2.5, 1e9, [0, 1, np.nan]), [0, 1, np.nan])
    assert_array_equal(betaincc(2.5, 1e9, [0, 1]), [1, 0])


def test_complement_of_a_tiny_shape_keeps_its_digits():
    a, b, x = np.array([[1e-12, 3, 0.01], [1e-30, 1e-20, 0.3], [1e-6, 1e9, 1e-9]]).T
    with mp.workdps(100):
        want = [
            mp.betainc(*row, 1, regularized=True) for row in zip(a[:2], b[:2], x[:2], strict=True)
        ]
    want.append(oracle.beta_tails(a[2], b[2], x[2])[1])
    assert_allclose(betaincc(a, b, x), np.array(want, float), rtol=1e-13)


POINTS = np.array(
    [[2, 3, 0.4], [1, 1, 0.3], [0.5, 7, 0.6], [50, 50, 0.5], [300, 2, 0.9], [0.01, 4, 0.1],
     [1e6, 3e6, 0.2503], [1e3, 1e9, 7e-7]]
)  # fmt: skip


def partials(a, b, x):
    def slope(f, at):
        return mp.diff(f, at, h=mp.mpf(at) * 1e-12)

    side = int(x > a / (a + b))
    sign = 1 - 2 * side
    return (
        sign * slope(lambda v: oracle.beta_tails(v, b, x)[side], a),
        sign * slope(lambda v: oracle.beta_tails(a, v, x)[side], b),
        oracle.beta_pdf(a, b, x),
    )


def test_derivatives_in_all_three_arguments():
    want = np.array([partials(*row) for row in POINTS], float).T
    got = jax.jit(jax.vmap(jax.grad(betainc, (0, 1, 2))))(*POINTS.T)
    assert_allclose(got, want, rtol=1e-9)


def test_derivatives_of_the_inverse_in_both_modes():
    a, b, _ = POINTS.T
    y = np.array([oracle.beta_tails(*row)[0] for row in POINTS], float)
    by_a, by_b, pdf = np.array([partials(*row) for row in POINTS], float).T

    def both_modes(*args):
        _, linear = jax.linearize(betaincinv, *args)
        return jax.linear_transpose(linear, *args)(1.0), linear(1.0, 2.0, 0.0)

    reverse, forward = jax.jit(jax.vmap(both_modes))(a, b, y)
    assert_allclose(reverse, [-by_a / pdf, -by_b / pdf, 1 / pdf], rtol=1e-8)
    assert_allclose(forward, -(by_a + 2 * by_b) / pdf, rtol=1e-8)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ((0, 1, 0.5), "a = 0"),
        ((1, [1, -2], 0.5), r"b\[1\] = -2"),
        ((1, 1, 1.5), "x = 1.5"),
        ((1e20, 1, 0.5), "a must lie between"),
        (([1, 2], [1, 2, 3], 0.5), "do not broadcast"),
    ],
)
def test_bad_arguments(args, message):
    with pytest.raises(ValueError, match=message):
        betainc(*args)
