"""benchmarks/device.py must be ready on the day that there is a GPU, and must be able to fail."""

import importlib
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import pytest
from jax.core import Tracer

import binomjax as bj

pytestmark = pytest.mark.slow

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
COMMAND = [sys.executable, BENCHMARKS / "device.py", "--short", "--out"]


def rows_in(folder):
    (page,) = folder.glob("device-*-trial.md")
    return [line for line in page.read_text("utf-8").splitlines() if "| float" in line]


@pytest.mark.long
def test_the_short_form_passes_and_leaves_other_figures_alone(tmp_path):
    other = tmp_path / "device-another-card.md"
    other.write_text("its figures")
    result = subprocess.run([*COMMAND, tmp_path], capture_output=True)
    assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")
    rows = rows_in(tmp_path)
    assert len(rows) == 24
    assert all(len([cell for cell in row.split("|") if cell.strip()]) == 11 for row in rows)
    assert rows[0].startswith("| wilson matrix") and rows[0].endswith("| device |")
    assert rows[1].endswith("| host |")  # so small a matrix, without `jit`
    assert other.read_text() == "its figures"


def test_what_it_has_written_outlives_a_kill(tmp_path):
    command = [*COMMAND, tmp_path, "--only", "wilson limits|gradient"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        next(line for line in child.stdout if b"| float32 |" in line)
        child.kill()
    assert 1 <= len(rows_in(tmp_path)) < 8


@pytest.fixture
def device(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("device")


def when_traced(change):
    return lambda values: change(values) if isinstance(values, Tracer) else values


def fail(values):
    raise RuntimeError("out of memory")


@pytest.mark.parametrize(
    ("function", "job", "change", "misses"),
    [
        ("interval", "wilson limits", lambda v: v, 0),
        ("interval", "wilson limits", when_traced(lambda v: v.at[7].multiply(1.0003)), 2),
        ("interval", "wilson limits", when_traced(lambda v: v * (1 + 1e-10)), 1),
        ("interval", "wilson limits", when_traced(lambda v: v.at[7].set(jnp.nan)), 2),
        ("interval", "wilson limits", when_traced(fail), 2),
        ("interval", "wilson limits", lambda v: v * 1.0003, 4),  # the reference is wrong too
        ("coverage_matrix", r"^wilson matrix, \d", when_traced(lambda v: v.at[9, 9].add(1e-4)), 2),
    ],
)
def test_a_wrong_result_is_a_miss(function, job, change, misses, device, tmp_path, monkeypatch):
    real = getattr(bj, function)
    spoil = device.jax.tree.map
    monkeypatch.setattr(bj, function, lambda *args, **how: spoil(change, real(*args, **how)))
    status = device.main(["--short", "--only", job, "--out", str(tmp_path)])
    assert status == (1 if misses else 0)
    assert sum("MISS" in row for row in rows_in(tmp_path)) == misses


def test_running_out_of_time_is_no_pass(device, tmp_path, monkeypatch):
    monkeypatch.setattr(device, "LAST_START", -1)
    assert device.main(["--short", "--out", str(tmp_path)]) == 3
