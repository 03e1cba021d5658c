"""The input contract, which is the same for every function."""

import subprocess
import sys
from fractions import Fraction
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats

import binomjax as bj

pytestmark = pytest.mark.oldest

WILSON_73_OF_76 = (0.8902521225345447, 0.9864853649054605)  # from data/hard_intervals.csv


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        *(
            lambda v, t=t: np.array(v, t)
            for t in ("i1", "u1", "i8", "u8", "f2", "f4", ">i4", object)
        ),
        *(lambda v, t=t: jnp.array(v, t) for t in ("int8", "uint8", "bfloat16", "float32")),
        *(lambda v, t=t: pd.Series(v, dtype=t) for t in ("int64", "Int8", "Float32", "category")),
        lambda v: [Fraction(k) for k in v],
        lambda v: [jnp.asarray(k) for k in v],
    ],
)
def test_every_numeric_type_gives_the_same_answer(convert):
    result = bj.interval(convert([73, 73]), convert([76, 76]))
    assert isinstance(result.low, jax.Array)
    assert_allclose(np.array(result).T, [WILSON_73_OF_76] * 2, rtol=1e-14)


def test_small_traced_integers_do_not_overflow():
    result = jax.jit(bj.interval)(jnp.int8(73), jnp.int8(76))
    assert_allclose(result, WILSON_73_OF_76, rtol=1e-14)
    assert_array_equal(bj.mean_length(np.int8([127])), bj.mean_length([127]))


@pytest.mark.parametrize(
    "x",
    [
        [73, np.nan],
        [73, None],
        [73, pd.NA],
        pd.Series([73, None], dtype="Int64"),
        np.ma.array([73, 1000], mask=[False, True]),
    ],
)
def test_missing_values_give_nan_alone(x):
    assert_allclose(
        np.array(bj.interval(x, 76)).T, [WILSON_73_OF_76, [np.nan] * 2], rtol=1e-14, equal_nan=True
    )


def flat_method(x, n, alpha):
    return x / n - 0.3, x / n + 0.3


@pytest.mark.parametrize("method", ["wilson", flat_method])
@pytest.mark.parametrize(
    "function",
    [
        lambda n, **how: bj.interval(0, n, **how).high,
        lambda n, **how: bj.coverage(n, 0.3, **how),
        lambda n, **how: bj.expected_length(n, 0.3, **how),
        lambda n, **how: bj.confidence_coefficient(n, **how).value,
        bj.mean_length,
    ],
)
def test_no_trials_missing_settings_and_empty_input(function, method):
    got = np.array(
        function([9, 0, np.nan, 9], method=method, confidence_level=[0.9, 0.9, 0.9, np.nan])
    )
    assert_allclose(
        got,
        [*function([9], method=method, confidence_level=0.9), *[np.nan] * 3],
        rtol=1e-14,
        equal_nan=True,
    )
    assert function(np.zeros((0, 2)), method=method).shape == (0, 2)


def test_arguments_broadcast():
    n, level = np.array([[5], [20]]), np.array([0.9, 0.95, 0.99])
    assert bj.interval(np.arange(4)[:, None, None], n, confidence_level=level).low.shape == (
        4,
        2,
        3,
    )
    for function in (bj.mean_length, lambda n, **how: bj.coverage(n, 0.1, **how)):
        want = [[function(m, confidence_level=c) for c in level] for m in (5, 20)]
        assert_allclose(function(n, confidence_level=level), want, rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bj.interval([1, -1], 5), ValueError, r"x\[1\] = -1"),
        (lambda: bj.interval([[1], [7]], [9, 5]), ValueError, r"x\[1, 0\] = 7.*n\[1\] = 5"),
        (lambda: bj.interval(1, np.inf), ValueError, "n = inf"),
        (lambda: bj.interval(0, -3), ValueError, "n = -3"),
        (lambda: bj.interval(1, 10**400), ValueError, "at most 1,000,000,000,000"),
        (lambda: bj.interval([1, "2"], 5), TypeError, r"x\[1\] = '2'"),
        (lambda: bj.interval(1j, 5), TypeError, "real number"),
        (lambda: bj.interval([[1], [1, 2]], 5), ValueError, "x must be"),
        (lambda: bj.interval([1, 2], [5, 6, 7]), ValueError, r"x has shape \(2,\)"),
        (lambda: bj.interval(1, 5, confidence_level=95), ValueError, "write 0.95"),
        (lambda: bj.interval(1, 5, confidence_level=1), ValueError, "confidence_level = 1"),
        (lambda: bj.interval(1, 5, alternative="larger"), ValueError, "'less', 'greater'"),
        (lambda: bj.interval(1, 5, method="wilsen"), ValueError, "did you mean 'wilson'"),
        (lambda: bj.interval(1, 5, method=3), TypeError, "a name or a function"),
        (lambda: bj.interval(1, 5, method=lambda x, n, a: x), TypeError, r"pair \(low, high\)"),
        (lambda: bj.interval(1.5, 5, method="sterne"), ValueError, "x = 1.5.*whole"),
        (lambda: bj.interval(1, 2e9, method="blaker"), ValueError, "at most 1,000,000,000 "),
        (lambda: bj.interval(1, 10**5, method="bsc"), ValueError, "at most 10,000 "),
        (lambda: bj.pvalue(1.5, 5, method="blaker"), ValueError, "whole"),
        (lambda: bj.coverage(10.5, 0.3), ValueError, "n = 10.5"),
        (lambda: bj.coverage(10, [0.3, 1.2]), ValueError, r"p\[1\] = 1.2"),
        (lambda: bj.coverage(10**8, 0.3, method="logit"), ValueError, "at most 10,000,000 "),
        (lambda: bj.coverage_matrix([[5]], [0.3]), ValueError, "ns must be one-dimensional"),
        (lambda: bj.coverage_matrix(np.ones(10**5), np.ones(10**5)), ValueError, "exceeds"),
        (lambda: bj.confidence_coefficient(10**8), ValueError, "at most 10,000,000 "),
        (lambda: bj.max_coverage(5, p_range=(0.6, 0.4)), ValueError, r"p_range\[0\] = 0.6"),
        (lambda: bj.mean_length(5, prior=(0, 1)), ValueError, r"prior\[0\] = 0"),
        (lambda: bj.mean_length(5, prior=1), TypeError, "pair"),
        (lambda: bj.coverage_pieces([5, 6]), ValueError, "single number"),
        (lambda: bj.coverage_peak(3, 2, 5), ValueError, "m0 = 3"),
        (lambda: bj.smooth_coverage(5, 0.3, temperature=0), ValueError, "temperature = 0"),
        (lambda: bj.bayes(-1, 1), ValueError, "a = -1"),
        (lambda: jax.jit(bj.mean_length)(5), TypeError, "n must be concrete"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_traced_bad_values_give_nan():
    x, n = np.array([73, -1, 80, 1, 1, 73]), np.array([76, 76, 76, np.inf, 0, 76])
    level = np.array([0.95] * 5 + [95])
    low, _ = jax.jit(lambda x, n, c: bj.interval(x, n, confidence_level=c))(x, n, level)
    assert_allclose(low, [WILSON_73_OF_76[0]] + [np.nan] * 5, rtol=1e-14, equal_nan=True)
    got = jax.jit(bj.coverage)(np.array([10, 10.5, 10]), np.array([0, 0.5, 1.5]))
    assert_array_equal(got, [1, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        ("Agresti-Coull", "agresti_coull"),
        ("clopper pearson", "clopper_pearson"),
        ("normal", "wald"),
        ("beta", "clopper_pearson"),
        ("exact", "clopper_pearson"),
        ("wilsoncc", "wilson_cc"),
        ("minlike", "sterne"),
        ("binom_test", "sterne"),
        ("midp", "mid_p"),
        ("LRT", "likelihood_ratio"),
    ],
)
def test_aliases(alias, name):
    assert_array_equal(bj.interval([3], 20, method=alias), bj.interval([3], 20, method=name))


def test_traced_float32_gives_nan_for_counts_that_it_cannot_hold(float32):
    low, _ = jax.jit(bj.interval)(1, np.array([2**24, 2**24 + 1], np.int32))
    assert_array_equal(np.isnan(low), [False, True])


def test_a_process_with_x64_off():
    code = """
import sys, jax, binomjax as bj
low, high = bj.interval(10, 100_000, method="clopper_pearson", confidence_level=1 - 1e-11)
assert not jax.config.jax_enable_x64 and low.dtype == "float32"
assert not {"matplotlib", "xarray", "zarr", "tqdm", "pandas", "optax"} & set(sys.modules)
print(low, high, bj.confidence_coefficient(900).value)
"""
    command = [sys.executable, "-c", "import os; os.environ.pop('JAX_ENABLE_X64', None)" + code]
    got = np.array(subprocess.check_output(command, text=True).split(), float)
    low, high = stats.beta.ppf(5e-12, 10, 99_991), stats.beta.isf(5e-12, 11, 99_990)
    coefficient = 0.83814336439  # from data/wang_2007.csv
    assert_allclose(got, [low, high, coefficient], rtol=1e-4)


def test_strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        assert_allclose(bj.interval(73, 76), WILSON_73_OF_76, rtol=1e-14)
        # From data/wang_2007.csv.
        assert_allclose(bj.confidence_coefficient(5).value, 0.83153453639, rtol=0, atol=1e-9)


def test_with_jit_disabled_for_debugging():
    with jax.disable_jit():
        assert_allclose(bj.special.binom_cdf(0, 10, 0.3), 0.7**10, rtol=1e-14)


@pytest.mark.parametrize(
    "pair", [pd.DataFrame([[0.4, 0.6], [0.3, 0.7]]), {0.4: "a", 0.6: "b"}, {0.4, 0.6}]
)
def test_a_pair_is_never_read_from_labels_or_a_set(pair):
    for call in (
        lambda: bj.power(200, 0.5, within=pair),
        lambda: bj.paired.power(20, 0.1, 0.1, within=pair),
        lambda: bj.confidence_coefficient(20, p_range=pair),
        lambda: bj.mean_length(20, prior=pair),
    ):
        with pytest.raises(TypeError, match="must be a pair"):
            call()


def test_a_method_that_is_called_checks_its_arguments():
    flat = bj.bayes(1, 1)
    assert_allclose(flat(0, 1, 0.38), [0.1, 1 - np.sqrt(0.19)])  # the posterior is Beta(1, 2)
    with pytest.raises(ValueError, match="x must not exceed n"):
        flat(11, 10, 0.05)
    with pytest.raises(ValueError, match="alpha must lie strictly between"):
        flat(1, 10, 5)
    with pytest.raises(TypeError, match="alpha"):
        flat(1, 10)
    assert np.isnan(jax.jit(lambda x: flat(x, 10, 0.05))(11)).all()


class Tensor:
    """It behaves as torch's does in bfloat16, which NumPy cannot read."""

    def __init__(self, values, dtype="torch.bfloat16"):
        self.values, self.dtype = values, dtype

    def __array__(self, *_, **__):
        if self.dtype == "torch.bfloat16":
            raise TypeError("Got unsupported ScalarType BFloat16")
        return np.array(self.values)

    def detach(self):
        return self

    cpu = detach

    def is_floating_point(self):
        return True

    def double(self):
        return Tensor(self.values, "torch.float64")


def test_a_tensor_of_bfloat16(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(Tensor=Tensor))
    assert_allclose(bj.interval(Tensor(73.0), Tensor(76.0)), WILSON_73_OF_76)
    assert bj.counts(Tensor([1.0, 0.0])) == bj.counts([Tensor(1.0), Tensor(0.0)]) == (1, 2)
