"""Every notebook runs from top to bottom in the interpreter that runs the tests."""

import json
import os
import sys
from pathlib import Path

import pytest
from optional import nbclient, nbformat

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """A kernel of our own, since the one called python3 may belong to another environment."""
    pytest.importorskip("ipykernel")
    folder = tmp_path / "kernels" / "under-test"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": folder.name, "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec))
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setenv(
        "PYTHONPATH", str(ROOT), prepend=os.pathsep if "PYTHONPATH" in os.environ else None
    )
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that figures are drawn inline
    return folder.name


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    resources = {"metadata": {"path": str(path.parent)}}
    client = nbclient.NotebookClient(notebook, kernel_name=kernel, timeout=900, resources=resources)
    client.execute()
