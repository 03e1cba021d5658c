"""Tests that run as a GPU would: with its branches of the code, and its inexact division."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
SELECTED = [
    "intervals/test_reference.py::test_fifty_digit_values",
    "intervals/test_exact.py::test_pvalues_from_the_definition_ties_included",
    "intervals/test_exact.py::test_a_pvalue_of_exactly_alpha_at_one_half",
    "coverage/test_endpoints.py",
    "coverage/test_wang.py::test_wangs_tables",
    "coverage/test_wang.py::test_a_dip_next_to_one_keeps_its_precision",
]
# Left out for their compile time. Beta quantiles and one two-tailed method stay.
SKIPPED = (
    "sterne", "blaker", "likelihood_ratio", "modified", "direct", "anytime", "mid_p", "probit",
)  # fmt: skip


@pytest.mark.slow
def test_limits_ties_endpoints_and_coefficients():
    assert passed_like_a_gpu(SELECTED, " and not ".join(["dense-float32", *SKIPPED])) > 40


@pytest.mark.slow
def test_whole_calls():
    assert passed_like_a_gpu(["execution/on_gpu_branches.py"]) > 5


def passed_like_a_gpu(names, keywords=""):
    """In a process of its own, since a lowering rule cannot be taken back."""
    plugins = ["-p", "like_a_gpu", "-p", "no:cacheprovider"]
    options = ["-q", *plugins, "-m", "", "-k", keywords]
    path = os.pathsep.join([str(TESTS), str(TESTS.parent), os.environ.get("PYTHONPATH", "")])
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *(str(TESTS / name) for name in names)],
        env=os.environ | {"PYTHONPATH": path.rstrip(os.pathsep), "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    return int(re.findall(r"(\d+) passed", result.stdout)[-1])
