"""A result that is read from a store gives the numbers it was returned with, or an error."""

import copy
import pickle
import shutil

import pytest
from checks import assert_array_equal
from optional import xr, zarr
from sweep.cases import CHEAP, chunk_files
from sweep.child import RACE
from sweep.stores import assert_race_values

import binomjax

pytestmark = pytest.mark.oldest

COPIES = {
    "itself": lambda result: result,
    "selection": lambda result: result.sel(n=RACE["n"]),
    "deep copy": copy.deepcopy,
    "pickle": lambda result: pickle.loads(pickle.dumps(result)),
}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.zarr"


@pytest.fixture
def result(store):
    return binomjax.sweep(**RACE, confidence_levels=0.9, store=store)


@pytest.mark.parametrize("kind", COPIES)
def test_copies_read_the_store(kind, result):
    assert_race_values(COPIES[kind](result).expected_length, 0.9)


@pytest.mark.parametrize("kind", COPIES)
def test_replaced_store(kind, result, store):
    kept = COPIES[kind](result)
    shutil.rmtree(store)
    with pytest.raises(RuntimeError, match=r"has changed since sweep returned .* is gone"):
        kept.load()
    binomjax.sweep(**RACE, confidence_levels=0.99, store=store)
    with pytest.raises(RuntimeError, match=r"has changed since sweep returned .* is different"):
        kept.load()
    assert kept.confidence_level.item() == 0.9


def test_overwritten_value(result, store):
    zarr.open_array(store / "expected_length")[0, 0, 0, 0] = 0.5
    with pytest.raises(RuntimeError, match=r"expected_length/0\.0\.0\.0 is different"):
        result.load()


def test_overwritten_addition(result, store):
    result.assign(cost=("n", [1.0, 2.0]))[["cost"]].to_zarr(store, mode="a")
    extended = binomjax.sweep(**RACE, confidence_levels=0.9, store=store)
    zarr.open_array(store / "cost")[:] = [3, 4]
    with pytest.raises(RuntimeError, match="cost/0 is different"):
        extended.cost.load()
    assert_race_values(result.expected_length, 0.9)


def test_store_made_again_with_the_same_numbers(result, store):
    shutil.rmtree(store)
    binomjax.sweep(**RACE, confidence_levels=0.9, store=store)
    assert_race_values(result.expected_length, 0.9)


def test_loaded_result_outlives_its_store(result, store):
    result.load()
    shutil.rmtree(store)
    assert_race_values(result.expected_length, 0.9)


@pytest.mark.usefixtures("symbolic_links")
def test_repointed_link(store, tmp_path):
    link = tmp_path / "latest"
    link.symlink_to(store, target_is_directory=True)
    result = binomjax.sweep(**RACE, confidence_levels=0.9, store=link)
    link.unlink()
    link.symlink_to(tmp_path / "other.zarr", target_is_directory=True)
    binomjax.sweep(**RACE, confidence_levels=0.99, store=link)
    assert_race_values(result.expected_length, 0.9)


def test_only_the_selected_chunks_are_read(store, cheap):
    result = binomjax.sweep(**CHEAP, store=store)
    for file in chunk_files(store)[1:]:
        file.unlink()
    assert_array_equal(result.expected_length[0, 0], cheap.expected_length[0, 0])
    with pytest.raises(RuntimeError, match="is gone"):
        result.expected_length[0, 1].load()


# Zarr warns that text labels and consolidated metadata are not in the standard of its format 3.
@pytest.mark.filterwarnings("ignore:.*(Zarr V3 specification|Zarr format 3 specification)")
@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"zarr_format": 3}], ids=str)
def test_to_zarr_makes_a_copy(options, result, store, tmp_path):
    result.to_zarr(tmp_path / "copy.zarr", **options)
    shutil.rmtree(store)
    copied = xr.open_zarr(tmp_path / "copy.zarr")
    assert_race_values(copied.expected_length, 0.9)
    assert copied.method.item() == RACE["methods"]
    assert (list(copied.n), list(copied.p)) == (RACE["n"], RACE["p"])
    assert copied.attrs["alternative"] == "two-sided"
