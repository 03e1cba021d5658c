"""Bad input and impossible sizes are refused before anything is computed or written."""

import json
import shutil
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from checks import assert_allclose
from optional import require_stores
from sweep.cases import CHEAP, finish, start
from sweep.reference import wilson_coverage

import binomjax
from binomjax._sweep import _plan

BAD = [
    ({"n": [5, -1]}, ValueError, r"n\[1\] = -1: n must not be negative"),
    ({"n": [5, 2.5]}, ValueError, r"n\[1\] = 2.5: n must be a whole number"),
    ({"n": [5, 10**8]}, ValueError, "at most 10,000,000 for the variable expected_length"),
    ({"n": 10**10, "methods": "blaker", "variables": "coverage"}, ValueError, "method blaker"),
    ({"n": []}, ValueError, "n must have from 1 to"),
    ({"n": [[5]]}, ValueError, "n must be one-dimensional"),
    ({"n": range(10**30)}, ValueError, "n must have at most 100,000,000 values"),
    ({"n": "ten"}, TypeError, "n must be a real number"),
    ({"p": [0.5, 1.5]}, ValueError, r"p\[1\] = 1.5"),
    ({"p": None}, ValueError, "expected_length needs p"),
    ({"confidence_levels": [0.9, 95]}, ValueError, r"confidence_levels\[1\] = 95.*write 0.95"),
    ({"confidence_levels": 0.3, "alternative": "less"}, ValueError, "at least 0.5"),
    ({"methods": ["wald", "wilsen"]}, ValueError, "did you mean 'wilson'"),
    ({"methods": []}, ValueError, "methods must not be empty"),
    ({"methods": None}, TypeError, "method must be a name or a function"),
    ({"methods": ["wald", "wald"]}, ValueError, "two methods have the label 'wald'"),
    ({"methods": {1: "wald"}}, TypeError, "a label must be non-empty text"),
    ({"methods": ["wald", lambda x, n, alpha: x]}, TypeError, "must return a pair"),
    ({"variables": ["length"]}, ValueError, "variables = 'length'"),
    ({"variables": []}, ValueError, "variables must not be empty"),
    ({"alternative": "larger"}, ValueError, "alternative = 'larger'"),
    ({"prior": (1, -1)}, ValueError, r"prior\[1\] = -1"),
    ({"prior": ([1, 2], 1)}, ValueError, r"prior\[0\] must be a single number"),
    ({"p_range": (0.7, 0.2)}, ValueError, r"p_range\[0\] = 0.7"),
    ({"memory": "lots"}, ValueError, "memory = 'lots'"),
    ({"memory": "2 parsecs"}, ValueError, "memory = '2 parsecs'"),
    ({"memory": -1}, ValueError, "memory = -1"),
    ({"memory": "1kB"}, ValueError, "but the budget is 1.0 kB; raise memory="),
    ({"progress": "yes"}, TypeError, "progress = 'yes'"),
    ({"devices": 4}, TypeError, "devices = 4"),
    ({"devices": []}, TypeError, r"devices = \[\]"),
    ({"store": 3}, TypeError, "store = 3"),
    ({"store": "memory://sweep"}, ValueError, "local directory"),
    (
        {"n": range(3 * 10**6, 4 * 10**6), "variables": "mean_length", "memory": "1TB"},
        ValueError,
        "4,000,000 chunks",  # tables this long take a chunk for each n, method and level
    ),
]


@pytest.mark.parametrize(("changes", "error", "message"), BAD)
def test_bad_input(changes, error, message, tmp_path, computed):
    with pytest.raises(error, match=message):
        binomjax.sweep(**CHEAP | {"store": tmp_path / "new.zarr"} | changes)
    assert not computed
    assert not list(tmp_path.iterdir())


def test_float32_answers_for_n_that_only_float64_can_resolve(float32):
    result = binomjax.sweep(n=10**8, p=0.3, methods="wilson", variables="coverage").coverage
    assert_allclose(result.item(), wilson_coverage(10**8, 0.3), rtol=1e-7)


def test_repeated_device():
    with pytest.raises(ValueError, match="devices must be distinct"):
        binomjax.sweep(**CHEAP, devices=jax.devices()[:1] * 2)


def test_under_jit():
    with pytest.raises(TypeError, match="sweep cannot run under jit"):
        jax.jit(lambda p: binomjax.sweep(n=5, p=p))(0.5)


# With the 5 default methods, 5 × 10⁵ × 10⁵ values of 8 bytes are 400 GB.
HUGE = {"n": range(1, 10**5 + 1), "p": np.linspace(0, 1, 10**5), "variables": "coverage"}


def test_result_beyond_the_budget_points_to_a_store():
    with pytest.raises(ValueError, match=r"400.0 GB of it for the result.*pass store="):
        binomjax.sweep(**HUGE)


def test_budget_beyond_the_machine(monkeypatch):
    monkeypatch.setattr(_plan, "_installed_memory", lambda: 8e9)
    with pytest.raises(ValueError, match=r"this machine has 8\.0 GB"):
        binomjax.sweep(**HUGE, memory="1TB")


def test_result_beyond_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    with pytest.raises(ValueError, match=r"400.0 GB of disk space, but .* has 1.0 GB free"):
        binomjax.sweep(**HUGE, store=tmp_path / "new" / "huge.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("given", "size"), [("500MB", 5e8), ("1.5 GiB", 1.5 * 2**30), ("2gb", 2e9), (1e6, 1e6)]
)
def test_memory_units(given, size):
    assert _plan.read_memory(given) == size


@pytest.mark.parametrize("module", ["xarray", "zarr", "tqdm"])
def test_missing_extra_names_the_install_command(module, tmp_path, monkeypatch):
    require_stores()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'{module} is not installed.*pip install "\.\[sweep\]"'):
        binomjax.sweep(**CHEAP, store=tmp_path)
    assert not list(tmp_path.iterdir())


def test_import_loads_no_extra():
    assert json.loads(finish(start("loaded_extras"))[0]) == []
