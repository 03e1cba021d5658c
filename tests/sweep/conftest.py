import pytest
from sweep.cases import CHEAP, FULL

import binomjax
from binomjax._sweep import _api


@pytest.fixture(scope="session")
def full():
    return binomjax.sweep(**FULL, progress=False)


@pytest.fixture(scope="session")
def cheap():
    return binomjax.sweep(**CHEAP, progress=False)


@pytest.fixture
def computed(monkeypatch):
    """The chunks that sweeps compute during the test."""
    evaluate, chunks = _api.evaluate, []
    monkeypatch.setattr(_api, "evaluate", lambda *args: chunks.append(args[1]) or evaluate(*args))
    return chunks
