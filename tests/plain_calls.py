"""Plain calls that must give the same float32 results wherever they run.

The n have over 600,000 intervals, which is past the table that float32 would get in float64. The p
are round numbers that float32 does not hold, and some of them are all but on a limit.
"""

import numpy as np
import oracle
from checks import assert_allclose
from ways import table

import binomjax as bj

NS = np.arange(1, 1101)
PS = np.linspace(0, 1, 1001)[:1000]

JOBS = {
    "matrix": lambda n, p: bj.coverage_matrix(n, p),
    "exact matrix": lambda n, p: bj.coverage_matrix(n, p, method="clopper_pearson"),
    "table matrix": lambda n, p: bj.coverage_matrix(n, p, method="logit"),
    "tails": lambda n, p: bj.noncoverage(n[:, None], p),
    "lengths": lambda n, p: bj.expected_length(n[:, None], p),
    "power": lambda n, p: bj.power(n[:, None], p, null=0.3, alternative="greater"),
}


def assert_same(got, want):
    """To the last place of a float32, among the subnormal numbers too."""
    assert np.asarray(got).dtype == np.float32
    assert_allclose(np.float64(got), np.float64(want), rtol=2.0**-23, atol=2.0**-149)


def assert_is_the_plain_sum(matrix, ps):
    """At n = 343, a limit in float32 would fall on the other side of p = 0.018."""
    for n in (343, NS[-1]):
        assert_same(matrix[n - 1], oracle.coverage(*table(n), np.float64(ps)))
