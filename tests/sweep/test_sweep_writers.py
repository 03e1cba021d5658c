"""One sweep writes to a store at a time, and no lock outlasts its sweep."""

import errno
import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from optional import filelock, require_stores, xr
from sweep.cases import CHEAP, CHEAP_CHUNKS, chunk_files, finish, snapshot, start
from sweep.child import RACE, RACE_LAPS, RACE_LEVELS
from sweep.stores import assert_race_values, changed_files

import binomjax
from binomjax._sweep import _api, _store


def meanwhile(monkeypatch, owner, name, action):
    """Run `action` just before the next call of a function."""
    function = getattr(owner, name)

    def preceded(*args, **keywords):
        monkeypatch.setattr(owner, name, function)
        action()
        return function(*args, **keywords)

    monkeypatch.setattr(owner, name, preceded)


def sweep_at(level, store):
    return binomjax.sweep(**RACE, confidence_levels=level, store=store)


def assert_holds(store, level):
    opened = xr.open_zarr(store)
    assert opened.confidence_level.item() == level
    assert_race_values(opened.expected_length, level)


@pytest.mark.slow
def test_racing_processes(tmp_path):
    require_stores()
    printed = finish(*(start("race", tmp_path, side) for side in range(2)))
    laps = list(zip(*map(json.loads, printed), strict=True))
    assert len(laps) == RACE_LAPS
    for lap, outcomes in enumerate(laps):
        (winner,) = [side for side in range(2) if isinstance(outcomes[side], list)]
        refusal = outcomes[1 - winner]
        assert "in use by another sweep" in refusal or "other settings: confidence" in refusal
        assert_race_values(outcomes[winner], RACE_LEVELS[winner])
        assert_holds(tmp_path / f"{lap}.zarr", RACE_LEVELS[winner])


@pytest.mark.slow
def test_writer_killed_while_it_holds_the_lock(tmp_path, cheap, computed):
    require_stores()
    child = start("stalled", tmp_path)
    try:
        assert child.stdout.readline() == "stalled\n"
        before = snapshot(tmp_path)
        with pytest.raises(RuntimeError, match="is in use by another sweep"):
            binomjax.sweep(**CHEAP, store=tmp_path)
        assert not changed_files(tmp_path, before)
    finally:
        child.kill()
        finish(child)
    # `Popen.kill` sends SIGKILL, except on Windows, where it ends the process with status 1.
    assert child.returncode == (1 if sys.platform == "win32" else -signal.SIGKILL)
    assert len(chunk_files(tmp_path)) == 3  # the child stalls in the fourth
    assert len(list(tmp_path.rglob(".binomjax-unfinished*"))) == 1
    assert xr.open_zarr(tmp_path).mean_length.isnull().all()
    xr.testing.assert_equal(binomjax.sweep(**CHEAP, store=tmp_path), cheap)
    assert len(computed) == CHEAP_CHUNKS - 3
    assert not list(tmp_path.rglob(".binomjax-unfinished*"))


@pytest.mark.parametrize("route", ["same thread", "other thread", "link"])
def test_second_writer_in_one_process(route, tmp_path, monkeypatch, request):
    store = second_path = tmp_path / "store"
    if route == "link":
        request.getfixturevalue("symbolic_links")
        second_path = tmp_path / "link"
        second_path.symlink_to(store, target_is_directory=True)
    refusals = []

    def second():
        with pytest.raises(RuntimeError, match="is in use by another sweep") as refusal:
            sweep_at(0.9, second_path)
        refusals.append(refusal)

    with ThreadPoolExecutor(1) as pool:
        action = (lambda: pool.submit(second).result()) if route == "other thread" else second
        meanwhile(monkeypatch, _api, "evaluate", action)
        sweep_at(0.9, store)
    assert len(refusals) == 1
    assert_holds(store, 0.9)


def test_store_made_between_the_look_and_the_lock(tmp_path, monkeypatch):
    meanwhile(monkeypatch, _store, "writing", lambda: sweep_at(0.99, tmp_path))
    with pytest.raises(ValueError, match="other settings: confidence_levels"):
        sweep_at(0.9, tmp_path)
    assert_holds(tmp_path, 0.99)


@pytest.mark.parametrize(
    ("moment", "error", "message"),
    [
        ("computing", RuntimeError, "deleted, moved or replaced while this sweep was writing"),
        ("renaming", FileNotFoundError, "binomjax-unfinished"),
    ],
)
def test_store_replaced_under_its_writer(moment, error, message, tmp_path, monkeypatch):
    store = tmp_path / "store"
    sweep_at(0.9, store)
    chunk_files(store)[0].unlink()

    def replace():
        shutil.rmtree(store)
        sweep_at(0.99, store)

    call = (_api, "evaluate") if moment == "computing" else (os, "replace")
    meanwhile(monkeypatch, *call, replace)
    with pytest.raises(error, match=message):
        sweep_at(0.9, store)
    assert_holds(store, 0.99)


def test_interruption_frees_the_lock(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    meanwhile(monkeypatch, _api, "evaluate", interrupt)
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the last traceback
        sweep_at(0.9, tmp_path)
    assert_race_values(sweep_at(0.9, tmp_path).expected_length, 0.9)
    del kept


def test_read_only_location(tmp_path, monkeypatch):
    sweep_at(0.9, tmp_path)

    def read_only(*args, **keywords):  # permissions would not stop root
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(filelock.FileLock, "acquire", read_only)
    before = snapshot(tmp_path)
    assert_race_values(sweep_at(0.9, tmp_path).expected_length, 0.9)
    assert snapshot(tmp_path) == before
    chunk_files(tmp_path)[0].unlink()
    with pytest.raises(OSError, match="unfinished and cannot be locked for writing: Read-only"):
        sweep_at(0.9, tmp_path)


def test_missing_lock_library_names_the_extra(tmp_path, monkeypatch):
    require_stores()
    monkeypatch.setitem(sys.modules, "filelock", None)
    with pytest.raises(ImportError, match=r"filelock is not installed.*'sweep' extra"):
        sweep_at(0.9, tmp_path)
    assert not list(tmp_path.iterdir())
