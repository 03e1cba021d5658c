"""A pytest plugin, `-p like_a_gpu`, with which the CPU stands in for a GPU in every test.

Plain calls are placed as on a GPU, traces take its branches of the code, and float32 is as rough.
"""

import pytest
import rough
from ways import as_accelerator

from binomjax._execution import _backend, _xla_cpu, is_accelerator


def pytest_configure():
    rough.roughen(rough.GPU)
    real = _xla_cpu.if_cpu

    def if_cpu(scheduled, plain, *args):
        """JAX makes this choice when it lowers, and would see through the stand-in."""
        on_gpu = is_accelerator(_backend.default_device()) and not _xla_cpu.in_cpu_only()
        return plain(*args) if on_gpu else real(scheduled, plain, *args)

    _xla_cpu.if_cpu = if_cpu


def pytest_runtest_setup(item):
    if item.get_closest_marker("exact_host"):
        pytest.skip("the stand-in makes the host's float32 rough too, which a GPU does not")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    with as_accelerator():
        return (yield)
