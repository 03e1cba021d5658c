"""The tests that depend on last bits or on large arrays, with XLA's settings as users have them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(
    "JAX_DISABLE_MOST_OPTIMIZATIONS" not in os.environ, reason="every test has the default compiler"
)
def test_with_the_default_compiler():
    changed = ("XLA_FLAGS", "JAX_DISABLE_MOST_OPTIMIZATIONS")
    environment = {key: value for key, value in os.environ.items() if key not in changed}
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "default_compiler"],
        cwd=Path(__file__).parents[1],
        env={**environment, "BINOMJAX_TEST_DEFAULT_COMPILER": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout
