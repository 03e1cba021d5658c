"""JAX keeps its devices and its lowering rules, so these tests run in processes of their own."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.long]

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


def start(*arguments, **settings):
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "PYTHONPATH": path, **settings}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=ROOT, env=environment, **pipes)


def finish(*children):
    try:
        for child in children:
            output, _ = child.communicate(timeout=600)
            assert child.returncode == 0, output
    finally:
        for child in children:
            child.kill()


def test_four_devices():
    tests = "-q", "-p", "no:cacheprovider", HERE / "on_four_devices.py"
    finish(start("-m", "pytest", *tests, JAX_NUM_CPU_DEVICES="4"))


def test_a_device_whose_float32_is_too_rough():
    finish(start("-m", "pytest", "-q", "-p", "no:cacheprovider", HERE / "on_a_rough_tpu.py"))


def test_an_array_that_spans_two_processes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    finish(*(start(HERE / "on_two_processes.py", port, rank, JAX_ENABLE_X64="1") for rank in "01"))
