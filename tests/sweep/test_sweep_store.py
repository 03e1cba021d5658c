"""A store resumes with nothing lost, and is never touched by a sweep that it does not belong to."""

import itertools
import json
import os
import shutil
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from optional import xr, zarr
from sweep.cases import CHEAP, CHEAP_CHUNKS, SMALL_BUDGET, N, P, chunk_files, kinked, snapshot
from sweep.stores import changed_files

import binomjax
from binomjax._sweep._identity import identity
from binomjax._sweep._settings import read_settings


@pytest.fixture
def store(tmp_path):
    binomjax.sweep(**CHEAP, store=tmp_path / "made.zarr")
    return tmp_path / "made.zarr"


def assert_refused(path, message, **changes):
    before = snapshot(path)
    with pytest.raises(ValueError, match=message):
        binomjax.sweep(**CHEAP | changes, store=path)
    assert snapshot(path) == before


def test_plain_xarray_opens_it(store, cheap):
    opened = xr.open_zarr(store)
    xr.testing.assert_equal(opened, cheap)
    assert opened.attrs["binomjax_format"] == 1  # as docs/sweeps.md says
    assert opened.attrs["prior"] == list(CHEAP["prior"])


def test_finished_store_is_only_read(store, cheap, computed):
    before = snapshot(store)
    xr.testing.assert_equal(binomjax.sweep(**CHEAP, store=str(store)), cheap)
    assert not computed
    assert snapshot(store) == before


def test_resumes_with_another_budget(store, cheap, computed):
    chunk_files(store)[1].unlink()
    resumed = binomjax.sweep(**CHEAP, store=store, memory=SMALL_BUDGET)
    xr.testing.assert_allclose(resumed, cheap, rtol=0, atol=1e-15)
    assert len(computed) == 1


DAMAGE = {
    "empty": lambda data: b"",
    "header only": lambda data: data[:6],
    "half": lambda data: data[: len(data) // 2],
    "no checksum": lambda data: data[:-4],
    "zeros": lambda data: bytes(len(data)),
    "one bit": lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_torn_chunk_is_computed_again(damage, store, cheap, computed):
    file = store / "expected_length" / "1.0.0.0"
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    xr.testing.assert_equal(binomjax.sweep(**CHEAP, store=store), cheap)
    assert [chunk.place for chunk in computed] == [(1, 0, 0, 0)]


def test_chunks_of_nan_and_coordinates_of_zero_are_kept(tmp_path, computed):
    for _ in range(2):
        result = binomjax.sweep(**CHEAP | {"n": 0, "p": 0}, store=tmp_path)
        assert len(computed) == CHEAP_CHUNKS
    assert (result.n.item(), result.p.item()) == (0, 0)
    assert result.expected_length.isnull().all()  # since n = 0


# A new store gets 19 files before its chunks: 3 for the group, 3 for each of the 4 coordinates and
# 2 for each of the 2 variables.
@pytest.mark.parametrize("files_made", [0, 1, 2, 9, 17, 18])
def test_interrupted_creation_is_finished(files_made, tmp_path, cheap, monkeypatch):
    replace, count = os.replace, itertools.count()

    def interrupted(*paths):
        if next(count) == files_made:
            raise KeyboardInterrupt
        replace(*paths)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", interrupted)
        binomjax.sweep(**CHEAP, store=tmp_path)
    assert not chunk_files(tmp_path)
    with pytest.raises((FileNotFoundError, ValueError)):  # rather than open with half its labels
        xr.open_zarr(tmp_path, consolidated=False)
    xr.testing.assert_equal(binomjax.sweep(**CHEAP, store=tmp_path), cheap)
    xr.testing.assert_equal(xr.open_zarr(tmp_path), cheap)
    assert not list(tmp_path.rglob(".binomjax-unfinished*"))


@pytest.mark.parametrize(
    "name", [".zgroup", ".zmetadata", "n/0", "p/.zarray", "mean_length/.zattrs"]
)
def test_only_a_lost_file_is_written(name, store, cheap, computed):
    (store / name).unlink()
    before = snapshot(store)
    binomjax.sweep(**CHEAP, store=store)
    assert changed_files(store, before) == {name}
    assert not computed
    xr.testing.assert_equal(xr.open_zarr(store), cheap)


@pytest.mark.parametrize("name", [".zmetadata", "n/0"])
def test_torn_file_is_written_again(name, store, cheap):
    (store / name).write_bytes((store / name).read_bytes()[:20])
    binomjax.sweep(**CHEAP, store=store)
    xr.testing.assert_equal(xr.open_zarr(store), cheap)


def test_finished_store_needs_no_free_space(tmp_path, monkeypatch):
    sweep = CHEAP | {"n": [0] * 500}  # all NaN, so far smaller on disk than in memory
    binomjax.sweep(**sweep, store=tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert binomjax.sweep(**sweep, store=tmp_path).expected_length.isnull().all()


@pytest.mark.parametrize("lost", [None, "mean_length/1.0.0", ".zmetadata"])
def test_additions_are_kept(lost, store, cheap):
    mine = xr.open_zarr(store)[["mean_length"]].load().assign_attrs(author="me")
    zarr.open_array(store / "mean_length").attrs["note"] = "checked"
    mine["cost"] = "n", np.arange(7.0)
    mine.to_zarr(store, mode="a")
    (store / "notes.txt").write_text("mine")
    if lost:
        (store / lost).unlink()
    before = snapshot(store)
    result = binomjax.sweep(**CHEAP, store=store)
    assert changed_files(store, before) == ({lost} if lost else set())
    for found in (result, xr.open_zarr(store)):
        xr.testing.assert_equal(found, cheap.assign(cost=("n", np.arange(7.0))))
        assert (found.attrs["author"], found.mean_length.attrs["note"]) == ("me", "checked")


def test_additions_that_xarray_cannot_read_are_kept(store, cheap):
    group = zarr.open_group(store, use_consolidated=False)
    group.create_array("unlabelled", shape=(2,), dtype="i4")[:] = [4, 5]
    group.create_group("runs").create_array("seeds", shape=(1,), dtype="i4")[:] = 6
    (store / ".zmetadata").unlink()
    xr.testing.assert_equal(binomjax.sweep(**CHEAP, store=store), cheap)
    group = zarr.open_consolidated(store)
    assert [*group["unlabelled"][:], *group["runs/seeds"][:]] == [4, 5, 6]


def test_appended_rows_are_refused(store):
    xr.open_zarr(store).isel(n=[0]).load().assign_coords(n=[99]).to_zarr(store, append_dim="n")
    chunk_files(store)[0].unlink()
    assert_refused(store, r"not as sweep wrote it: .*\.zarray has shape \[.*8")


def test_replaced_attributes_are_refused(store):
    zarr.open_group(store).attrs.put({"author": "me"})
    assert_refused(store, "has lost the attributes binomjax_format and binomjax_settings")


def test_changed_labels_are_refused(store):
    zarr.open_array(store / "confidence_level")[:] = [0.99, 0.9]
    assert_refused(store, "the coordinate confidence_level has other values")


def test_rescaled_variable_is_refused(store):
    zarr.open_array(store / "mean_length").attrs["scale_factor"] = 100
    assert_refused(store, "mean_length/.zattrs has scale_factor 100")


def test_derived_store_with_the_same_attributes_is_refused(store, tmp_path):
    derived = binomjax.sweep(**CHEAP, store=store).load()
    derived["mean_length"] *= 2
    derived.to_zarr(tmp_path / "derived.zarr", zarr_format=2)
    assert_refused(tmp_path / "derived.zarr", "not as sweep wrote it")


def test_unreadable_attributes_are_not_overwritten(store):
    (store / "n" / ".zattrs").write_text('{"note": "a comma is missing" "units": "trials"}')
    assert_refused(store, "damaged file, n/.zattrs; delete that file")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("n", [*N[:3], 6, *N[4:]]),
        ("p", [*P[:3], np.nextafter(P[3], 1), *P[4:]]),
        ("methods", [kinked, "wilson"]),
        ("confidence_levels", [0.9, 0.95]),
        ("variables", ["mean_length"]),
        ("alternative", "less"),
        ("prior", (2, 3)),
        ("p_range", (0, 1)),
    ],
)
def test_other_settings_are_refused(key, value, store):
    assert_refused(store, f"other settings: {key} is", **{key: value})


def test_other_precision_is_refused(store):
    with jax.enable_x64(False):
        assert_refused(store, "dtype is float64 there and float32 here")


def test_other_method_under_the_same_label_is_refused(store):
    methods = {"wilson": "wald", "kinked": kinked}
    assert_refused(store, "method wilson is wilson there and wald here", methods=methods)


def test_function_is_known_by_its_limits(store, computed):
    def nudged(x, n, alpha):
        low, high = kinked(x, n, alpha)
        return low, high + shift * ((n == 21) & (x == 21) & (alpha < 0.05))

    methods, shift = {"wilson": "score", "kinked": nudged}, 0
    binomjax.sweep(**CHEAP | {"methods": methods}, store=store)
    assert not computed
    shift = 1e-12
    assert_refused(store, "method kinked is a function whose limits", methods=methods)


def test_priors_of_bayes_are_told_apart():
    def described(*prior, hpd=False):
        methods = {"b": binomjax.bayes(*prior, hpd=hpd)}
        return identity(read_settings(5, None, methods, 0.95, None, "two-sided", (1, 1), (0, 1)))

    assert described(1, 2) == described(1.0, 2.0)
    assert described(1, 2) != described(1, 2 + 1e-12)
    assert described(1, 2) != described(1, 2, hpd=True)


def test_newer_format_is_refused(store):
    (store / ".zattrs").write_text(json.dumps({"binomjax_format": 2}))
    assert_refused(store, "has format 2, and this binomjax knows format 1")


@pytest.mark.parametrize(
    ("name", "content"),
    [("notes.txt", "mine"), ("method", "mine"), ("method/notes.txt", "mine")]
    + [(".zattrs", text) for text in ("{}", "[]", "{", '{"binomjax_format": 1}')],
)
def test_foreign_directory_is_refused(name, content, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(content)
    assert_refused(tmp_path, "was not made by binomjax.sweep")


def test_file_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    assert_refused(tmp_path / "file", "was not made by binomjax.sweep")


def test_a_folder_with_only_a_file_browsers_notes_is_empty(tmp_path):
    (tmp_path / ".DS_Store").write_bytes(b"notes")
    for _ in range(2):
        result = binomjax.sweep(n=5, methods="wilson", variables="coefficient", store=tmp_path)
        # As printed by Wang (2007): see data/wang_2007.csv.
        assert result.coefficient.item() == pytest.approx(0.8315, abs=1e-4)
    assert (tmp_path / ".DS_Store").read_bytes() == b"notes"
