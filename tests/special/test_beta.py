import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import special as scipy_special

from binomjax.special import betainc, betaincc, betainccinv, betaincinv

pytestmark = pytest.mark.elementwise


def shapes_and_tails(seed, count, dtype):
    """Shapes from 1e-3 to 1e12, half of them small, and tails from the centre to 1e-30."""
    rng = np.random.default_rng(seed)
    a, b = 10 ** (rng.uniform(-3, 11.7, (2, count)) * rng.choice([0.2, 1], (2, count)))
    tail = np.where(
        rng.random(count) < 0.5, rng.uniform(0, 1, count), 10 ** -rng.uniform(1, 30, count)
    )
    return a.astype(dtype), b.astype(dtype), tail.astype(dtype)


def test_both_tails_against_mpmath(way):
    dtype, tolerance = way.dtype, way.tolerance(2e-13, 5e-5)
    a, b, tail = shapes_and_tails(0, 200, dtype)
    upper = np.arange(a.size) % 2 == 0
    args = a.astype(float), b.astype(float), tail.astype(float)
    x = np.where(upper, scipy_special.betainccinv(*args), scipy_special.betaincinv(*args)).astype(
        dtype
    )
    keep = (x > 1e-35) & (x < 1)
    a, b, x = a[keep], b[keep], x[keep]
    got = np.array([betainc(a, b, x), betaincc(a, b, x)])
    want = [oracle.beta_tails(*map(float, row)) for row in zip(a, b, x, strict=True)]
    assert got.dtype == dtype
    assert keep.sum() > 130
    assert_allclose(got, np.array(want, float).T, rtol=tolerance, atol=1e-37)


def test_inverse_against_mpmath(way):
    dtype, tolerance = way.dtype, way.tolerance(3e-13, 1e-4)
    a, b, tail = shapes_and_tails(1, 200, dtype)
    x = np.asarray(betaincinv(a, b, tail))
    assert ((x >= 0) & (x <= 1)).all()
    keep = (x > 1e-35) & (x < 1)
    rows = np.array([a, b, tail, x], float).T[keep]
    # A power law with exponent a magnifies the rounding of the target by 1/a.
    errors = [oracle.quantile_error(*row) * min(1, 10 * row[0]) for row in rows]
    assert keep.sum() > 130
    assert np.max(errors) < tolerance


def test_inverse_converges_everywhere_and_in_large_batches():
    a, b, tail = shapes_and_tails(2, 60_000, np.float64)
    x = np.asarray(betaincinv(a, b, tail))
    assert ((x >= 0) & (x <= 1)).all()
    # A power law with exponent a magnifies rounding by 1/a.
    gap = np.abs(x[:200] - betaincinv(a[:200], b[:200], tail[:200]))
    assert (gap * np.minimum(1, 10 * a[:200]) <= 1e-13 * x[:200] + 1e-300).all()
    easy = (np.minimum(a, b) > 0.5) & (a + b < 1e4) & (tail > 1e-10)
    assert_allclose(x[easy], scipy_special.betaincinv(a[easy], b[easy], tail[easy]), rtol=1e-11)


def test_symmetric_centre_and_ends(way):
    a = 10.0 ** np.arange(-3, 12.5, 0.5)
    assert_allclose(betainc(a, a, 0.5), 0.5, rtol=way.tolerance(1e-14, 2e-6))
    assert_allclose(betaincinv(a[6:], a[6:], 0.5), 0.5, rtol=way.tolerance(1e-14, 2e-6))
    for f in (betainc, betaincinv):
        assert_array_equal(f(2.5, 1e9, [0, 1, np.nan]), [0, 1, np.nan], equal_nan=True)
    assert_array_equal(betaincc(2.5, 1e9, [0, 1]), [1, 0])


def test_complement_of_a_tiny_shape_keeps_its_digits(way):
    a, b, x = np.array([[1e-12, 3, 0.01], [1e-30, 1e-20, 0.3], [1e-6, 1e9, 1e-9]]).T
    with mp.workdps(100):
        want = [
            mp.betainc(*row, 1, regularized=True) for row in zip(a[:2], b[:2], x[:2], strict=True)
        ]
    want.append(oracle.beta_tails(a[2], b[2], x[2])[1])
    assert_allclose(betaincc(a, b, x), np.array(want, float), rtol=way.tolerance(1e-13, 1e-5))


def test_inverse_of_the_complement_against_mpmath(way):
    a, b = np.array([[0.5, 0.5], [3, 200], [1e-2, 5e3], [40, 1e6], [1e5, 1e5]]).T[..., None]
    y = np.array([1e-30, 1e-9, 0.025, 0.52])
    x = np.array(betainccinv(a, b, y), float)
    for row in zip(*(v[(x < 1) & (x > 0)] for v in np.broadcast_arrays(a, b, y, x)), strict=True):
        upper = oracle.beta_tails(*row[:2], row[3])[1]
        error = abs(mp.log(upper / row[2])) * upper / (oracle.beta_pdf(*row[:2], row[3]) * row[3])
        assert error * min(1, 10 * row[0]) < way.tolerance(3e-13, 1e-4), row
    assert ((x < 1) & (x > 0)).sum() == 18  # so the loop checked all but 2 of the 20
    assert_array_equal(betainccinv(2.5, 7, [0, 1, np.nan]), [1, 0, np.nan], equal_nan=True)


def test_a_shape_of_zero_puts_all_the_mass_at_one_end(way):
    a, b = [0, 3001], [3, 0]
    assert_array_equal([betainc(a, b, 0.5), betaincc(a, b, 0.5)], [[1, 0], [0, 1]])
    assert_array_equal([betaincinv(a, b, 0.3), betainccinv(a, b, 0.3)], [[0, 1], [0, 1]])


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


@pytest.mark.slow
def test_derivatives_in_all_three_arguments():
    want = np.array([partials(*row) for row in POINTS], float).T
    got = jax.jit(jax.vmap(jax.grad(betainc, (0, 1, 2))))(*POINTS.T)
    assert_allclose(got, want, rtol=1e-9)


@pytest.mark.slow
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
        ((0, 0, 0.5), "must not both be 0"),
        ((1, [1, -2], 0.5), r"b\[1\] = -2"),
        ((1, 1, 1.5), "x = 1.5"),
        ((1e20, 1, 0.5), "a must lie between"),
        (([1, 2], [1, 2, 3], 0.5), "do not broadcast"),
    ],
)
def test_bad_arguments(args, message):
    with pytest.raises(ValueError, match=message):
        betainc(*args)
