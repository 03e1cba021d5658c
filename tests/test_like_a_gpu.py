"""Tests that run as a GPU would: with its branches of the code, and its rough float32."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.long]

TESTS = Path(__file__).parent
# Left out for their compile time. Beta quantiles and one two-tailed method stay.
SKIPPED = (
    "sterne", "blaker", "likelihood_ratio", "exact_likelihood_ratio", "modified_wilson",
    "modified_jeffreys", "direct", "anytime", "mid_p", "probit",
)  # fmt: skip


def test_limits_ties_endpoints_and_coefficients():
    skipped = "".join(f" and not method(name='{method}')" for method in SKIPPED)
    markers = f"rough and way(name='dense', dtype='float32'){skipped}"
    assert passed_like_a_gpu([TESTS / "coverage", TESTS / "intervals"], markers) > 40


def test_whole_calls():
    assert passed_like_a_gpu([TESTS / "execution" / "on_gpu_branches.py"]) > 5


def passed_like_a_gpu(paths, markers=""):
    """In a process of its own, since a lowering rule cannot be taken back."""
    plugins = ["-p", "like_a_gpu", "-p", "no:cacheprovider"]
    options = ["-q", *plugins, "-m", markers]
    path = os.pathsep.join([str(TESTS), str(TESTS.parent), os.environ.get("PYTHONPATH", "")])
    settings = {"PYTHONPATH": path.rstrip(os.pathsep), "PYTEST_ADDOPTS": "", "JAX_PLATFORMS": "cpu"}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *paths],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    return int(re.findall(r"(\d+) passed", result.stdout)[-1])
