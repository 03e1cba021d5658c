"""Four devices in one process, and two processes on loopback, against one device."""

import pickle
import socket

import numpy as np
import pytest
from checks import assert_allclose
from optional import xr
from sweep.cases import CHEAP, FEW_N, LARGE_N, chunk_files, finish, start
from sweep.reference import wilson_coverage

import binomjax


def assert_close(found, wanted):
    xr.testing.assert_allclose(found, wanted, rtol=0, atol=1e-14)


def folder_with_half_a_store(factory):
    folder = factory.mktemp("parallel")
    binomjax.sweep(**CHEAP, store=folder / "half.zarr")
    for file in chunk_files(folder / "half.zarr")[1:6]:  # 5 of the 8
        file.unlink()
    return folder


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    folder = folder_with_half_a_store(tmp_path_factory)
    child = start("four_devices", folder)
    finish(child)
    assert child.returncode == 0
    return pickle.loads((folder / "results.pickle").read_bytes())


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    """The results of a process with one device and of a process with two."""
    folder = folder_with_half_a_store(tmp_path_factory)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    children = [start("two_hosts", folder, port, rank) for rank in range(2)]
    finish(*children)
    assert [child.returncode for child in children] == [0, 0]
    return [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(2)]


# One test for each set of processes, so that parallel test workers do not each start it.
@pytest.mark.slow
def test_four_devices(four, full, cheap):
    assert_close(four["full"], full)
    assert_close(four["few_n"], full[FEW_N["variables"]].sel(n=FEW_N["n"]))
    assert_close(four["large_n"], binomjax.sweep(**LARGE_N))
    from_scipy = wilson_coverage(np.array(LARGE_N["n"])[:, None], np.array(LARGE_N["p"]))
    assert_allclose(four["large_n"].coverage.squeeze(), from_scipy, rtol=0, atol=1e-9)
    assert_close(four["resumed"], cheap)
    assert four["spread"] == {4}  # every sharded result had a part on each device
    # Other n and levels compile nothing more, and the control shows that compiling is counted.
    assert (four["compiled_again"], four["compiled_control"]) == (0, 1)


@pytest.mark.slow
def test_two_processes(two, cheap):
    for process in two:
        assert_close(process["in_memory"], cheap)
        assert_close(process["resumed"], cheap)
        assert "process 1 called sweep with other settings" in process["other_settings"]
    first, second = two
    assert_close(first["alone"], cheap)
    # They take turns, at all 8 chunks and then at the 5 that were deleted.
    assert (first["share"], second["share"]) == (4, 4)
    assert (first["resumed_share"], second["resumed_share"]) == (3, 2)

    assert "write 0.95" in second["bad_input"]
    assert "failed in process 1" in first["bad_input"]
    assert "made with other settings" in first["other_store"]
    assert "failed in process 0" in second["other_store"]
    assert "a file system that all hosts share" in second["unshared"]
    assert "failed in process 1" in first["unshared"]
