"""The tests that depend on last bits or on large arrays, with XLA's settings as users have them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = [
    "intervals/test_properties.py::test_size_of_the_batch_changes_no_bit",
    "intervals/test_reference.py::test_fifty_digit_values[clopper_pearson]",
    "intervals/test_reference.py::test_fifty_digit_values[sterne]",
    "coverage/test_pointwise.py::test_against_the_sum_over_outcomes[wilson]",
    "coverage/test_pointwise.py::test_against_the_sum_over_outcomes[sterne]",
    "coverage/test_pointwise.py::test_traced_n_needs_no_table[how0]",
    "coverage/test_pointwise.py::test_matrix_by_pascals_rule[how0]",
    "coverage/test_pointwise.py::test_large_n_against_mpmath",
]


@pytest.mark.skipif(
    "JAX_DISABLE_MOST_OPTIMIZATIONS" not in os.environ, reason="every test has the default compiler"
)
def test_with_the_default_compiler():
    changed = ("XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS")
    environment = {key: value for key, value in os.environ.items() if key not in changed}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *TESTS],
        cwd=Path(__file__).parent,
        env={**environment, "BINOMJAX_TEST_DEFAULT_COMPILER": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout
