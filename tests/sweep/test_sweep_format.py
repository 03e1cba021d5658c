"""Stores that the first release wrote open whole and resume."""

import hashlib
import json
import shutil
import tarfile

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from data.stores.write import ARCHIVE, GRID, SWEEPS, TALL, dyadic, rooted
from optional import xr
from scipy import stats
from sweep.cases import chunk_files, snapshot
from sweep.stores import changed_files, wilson

import binomjax
from binomjax._sweep import _api

pytestmark = pytest.mark.oldest

LIMITS = {
    "wilson": wilson,
    "cp": lambda x, n, alpha: (
        np.where(x == 0, 0, stats.beta.ppf(alpha / 2, x, n - x + 1)),
        np.where(x == n, 1, stats.beta.isf(alpha / 2, x + 1, n - x)),
    ),
    "bayes(0.3, 2)": lambda x, n, alpha: stats.beta.interval(1 - alpha, x + 0.3, n - x + 2),
    "dyadic": lambda *args: dyadic(*args, xp=np),
    "rooted": lambda *args: rooted(*args, xp=np),
}
TOLERANCE = {"float32": 2e-6, "float64": 1e-13}

every_sweep = pytest.mark.parametrize("name", SWEEPS)
every_dtype = pytest.mark.parametrize("dtype", TOLERANCE)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(ARCHIVE) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def reference(label, level, n):
    x, (a, b) = np.arange(n + 1), GRID["prior"]
    low, high = LIMITS[label](x, n, 1 - level)
    weight, posterior = stats.betabinom.pmf(x, n, a, b), stats.beta(x + a, n - x + b)
    return {
        "coverage": oracle.coverage(low, high, GRID["p"]),
        "expected_length": oracle.expected_length(low, high, GRID["p"]),
        "coefficient": oracle.coefficient(low, high, *GRID["p_range"]),
        "mean_coverage": weight @ (posterior.cdf(high) - posterior.cdf(low)),
        "mean_length": weight @ (high - low),
    }


def assert_right(result, dtype):
    result.load()
    for label in result.method.values:
        for level in GRID["confidence_levels"]:
            for n in GRID["n"]:
                found = result.sel({"method": label, "confidence_level": level, "n": n})
                for variable, wanted in reference(label, level, n).items():
                    assert found[variable].dtype == dtype
                    assert_allclose(found[variable], wanted, rtol=0, atol=TOLERANCE[dtype])


@every_sweep
@every_dtype
@pytest.mark.exact_host
def test_complete_store_is_only_read(name, dtype, released, computed):
    store = released / f"{name}-{dtype}-complete"
    before = snapshot(store)
    with jax.enable_x64(dtype == "float64"):
        result = binomjax.sweep(**SWEEPS[name](), store=store)
    assert not computed
    assert snapshot(store) == before
    xr.testing.assert_identical(result, xr.open_zarr(store))
    assert_right(result, dtype)


@every_sweep
@every_dtype
@pytest.mark.exact_host
def test_partial_store_resumes(name, dtype, released, computed, tmp_path):
    store = shutil.copytree(released / f"{name}-{dtype}-partial", tmp_path / "store")
    complete = released / f"{name}-{dtype}-complete"
    lacking = {file.relative_to(complete).as_posix() for file in chunk_files(complete)}
    lacking -= {file.relative_to(store).as_posix() for file in chunk_files(store)}
    before = snapshot(store)
    with jax.enable_x64(dtype == "float64"):
        result = binomjax.sweep(**SWEEPS[name](), store=store)
    # 5 variables and 2 levels, less the 3 chunks after which data/stores/write.py stopped.
    assert len(computed) == 5 * 2 * result.sizes["method"] - 3
    assert changed_files(store, before) == lacking
    xr.testing.assert_identical(result, xr.open_zarr(store))
    assert_right(result, dtype)


def test_every_named_method_keeps_its_chunks(released, float32, monkeypatch):
    monkeypatch.setattr(
        _api, "evaluate", lambda _, chunk, *__: np.full(chunk.shape, chunk.place[2])
    )
    heights = set()
    for store in released.glob("tall-*"):
        height = json.loads((store / "coverage" / ".zarray").read_text())["chunks"][2]
        result = binomjax.sweep(**TALL, methods=store.name.removeprefix("tall-"), store=store)
        assert_array_equal(result.coverage.squeeze(), np.arange(1000) // height)
        heights.add(height)
    # All 1,000 n, or as many tables of up to 5,000 intervals as the format's 2²² hold.
    assert heights == {1000, 2**22 // 5000}


@every_dtype
@pytest.mark.parametrize("function", [dyadic, rooted])
def test_recorded_bits_are_those_of_ieee_arithmetic(function, dtype, released):
    """So a machine that refuses these stores has a fault, and not merely another processor."""
    pairs = [(x, n) for n in sorted(GRID["n"]) for x in range(n + 1)]
    digest = hashlib.sha256()
    for level in GRID["confidence_levels"]:
        limits = function(*np.array(pairs, dtype).T, np.array(1 - level, dtype), xp=np)
        digest.update(np.array(limits, "<f8").tobytes())
    attributes = json.loads((released / f"functions-{dtype}-complete" / ".zattrs").read_text())
    recorded = json.loads(attributes["binomjax_settings"])[f"method {function.__name__}"]
    assert recorded.endswith(digest.hexdigest()[:16])
