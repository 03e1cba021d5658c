"""What `dir`, `help` and annotations show of the package."""

import inspect
import pkgutil
import subprocess
import sys
import types
import typing

import jax
import pytest

import binomjax as bj

SUBMODULES = [info.name for info in pkgutil.iter_modules(bj.__path__) if info.name[0] != "_"]


def test_dir_has_the_public_names_and_every_submodule():
    assert len(SUBMODULES) == 6
    assert {name for name in dir(bj) if name[0] != "_"} == {*bj.__all__, *SUBMODULES}
    for name in SUBMODULES:
        assert getattr(bj, name).__name__ == f"binomjax.{name}"
    with pytest.raises(AttributeError, match="no attribute 'plots'"):
        bj.plots  # noqa: B018


def test_dir_loads_nothing_and_help_needs_no_extra():
    code = """
import pydoc, sys
import binomjax
assert "plot" in dir(binomjax) and "matplotlib" not in sys.modules
sys.modules.update(matplotlib=None, pandas=None)
from binomjax import *
print(pydoc.render_doc(binomjax, renderer=pydoc.plaintext))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "    confidence_coefficient(" in done.stdout, done.stderr


def test_dir_bears_a_stub_in_place_of_an_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", types.ModuleType("matplotlib"))
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert {"plot", "report"} & set(dir(bj)) == {"plot"}


def test_every_method_that_a_user_can_get_is_a_method():
    table = bj.from_limits([0, 0.1, 0.4], [0.6, 0.9, 1])
    for method in (bj.bayes(2, 3), table, bj.guaranteed("wald"), bj.optimize_interval(3).method):
        assert isinstance(method, bj.Method)


def test_every_public_name_shows_its_source_and_cites_no_page_that_the_wheel_lacks():
    for module in (bj, *(getattr(bj, name) for name in SUBMODULES)):
        assert ".md" not in module.__doc__
        for member in filter(callable, (getattr(module, name) for name in module.__all__)):
            keyword = "class" if inspect.isclass(member) else "def"
            assert f"{keyword} {member.__name__}" in inspect.getsource(member)
            assert ".md" not in member.__doc__


def test_annotations_resolve():
    assert typing.get_type_hints(bj.Interval) == {"low": jax.Array, "high": jax.Array}
    assert issubclass(typing.get_type_hints(bj.OptimizedIntervals)["method"], bj.Method)
    assert typing.get_type_hints(bj.Method)["name"] is str
    assert typing.get_type_hints(bj.interval)["return"] is bj.Interval
