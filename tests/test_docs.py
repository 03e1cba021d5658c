"""The examples in the README, the manual and the docstrings all run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import binomjax
from binomjax import paired, two_sample

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    importlib.import_module(info.name)
    for info in pkgutil.walk_packages(binomjax.__path__, "binomjax.")
]
FACES = [binomjax, *(m for m in MODULES if re.fullmatch(r"binomjax\.[a-z]\w*", m.__name__))]
DOCSTRINGS = [
    test for m in (binomjax, *MODULES) for test in doctest.DocTestFinder().find(m) if test.examples
]


def page_examples(page):
    text = re.sub(r"^```", "\n```", page.read_text("utf-8"), flags=re.MULTILINE)
    return doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)


FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE  # pandas pads its lines
EXAMPLES = [*DOCSTRINGS, *(test for test in map(page_examples, PAGES) if test.examples)]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_examples(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.DocTestRunner(optionflags=FLAGS).run(example)
    plt.close("all")
    assert tried > 0
    assert failed == 0


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in FACES:
        missing = [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", reference)]
        assert not missing
    methods = (ROOT / "docs" / "methods.md").read_text("utf-8")
    assert all(f"`{name}`" in methods for name in binomjax.METHODS)
    comparing = (ROOT / "docs" / "comparing.md").read_text("utf-8")
    assert all(f"`{name}`" in comparing for name in two_sample.METHODS + paired.METHODS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in FACES
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_each_argument_and_the_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    described = re.findall(r"^    \**(\w+): ", text.partition("Args:")[2], re.MULTILINE)
    assert described == list(signature.parameters)
    assert "\nReturns:\n" in text and "\nExample:\n" in text
    assert "_HasArray" not in str(signature)
