"""With the float32 of a TPU v5e, each call is right or is refused. test_devices.py runs this."""

from functools import partial

import jax
import numpy as np
import pytest
import rough
from checks import assert_allclose, assert_array_equal
from scipy import stats
from ways import as_accelerator

import binomjax as bj

rough.roughen(rough.TPU_V5E)
pytestmark = pytest.mark.usefixtures("float32")

NS = np.arange(1, 200)
CP = {"method": "clopper_pearson"}

# Each is a function of a traced number between 0 and 1.
COMPUTED = {
    "interval": lambda v: bj.interval(3, 20, confidence_level=v, **CP),
    "pvalue": lambda v: bj.pvalue(3, 20, v),
    "coverage": lambda v: bj.coverage(20, v),
    "matrix": lambda v: bj.coverage_matrix(NS, v * np.linspace(0, 1, 200)),
    "length": lambda v: bj.expected_length(20, v),
    "coefficient": lambda v: bj.confidence_coefficient(6, method="blaker", confidence_level=v),
    "range": lambda v: bj.confidence_coefficient(6, p_range=(0, v)),
    "mean": lambda v: bj.mean_coverage(6, prior=(v, 1)),
    "mean length": lambda v: bj.mean_length(6, prior=(v, 1)),
    "shortfall": lambda v: bj.coverage_shortfall(1, method=bj.from_limits([0, 1 - v], [v, 1])),
    "sequential": lambda v: bj.sequential_coverage([4, 8], v),
    "peak": lambda v: bj.coverage_peak(1, 3, 5 + 0 * v.astype(int)),
    "special": lambda v: bj.special.betainc(2, 3, v),
    "two rates": lambda v: bj.two_sample.power(9, 9, v, 0.3, null=0),
    "function": lambda v: bj.expected_length(
        9 + 0 * v.astype(int), v, method=lambda x, n, a: (x / n - a, x / n + a)
    ),
}


@pytest.mark.parametrize("name", COMPUTED)
def test_traced_arithmetic_is_refused(name):
    with pytest.raises(RuntimeError, match=r"too rough .* divide by .* log by .* outside jit"):
        jax.jit(COMPUTED[name])(0.9)


def test_plain_calls_and_look_ups_are_right():
    x = np.arange(1, 21)
    want = stats.beta.ppf(0.025, x, 21 - x)
    with as_accelerator("tpu", host_work=0, host_array=0):
        plain = bj.interval(jax.device_put(x), 20, **CP).low
        looked_up = jax.jit(partial(bj.interval, n=20, **CP))(x).low
        counts = jax.jit(bj.counts)(x > 5)
    assert_allclose([plain, looked_up], [want, want], rtol=2.0**-23)  # they are rounded outwards
    assert_array_equal(counts, [15, 20])
