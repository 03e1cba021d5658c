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
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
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


# These pages use the extras, whose oldest versions CI tries too.
WITH_EXTRAS = "comparing.md", "evaluating.md", "plots.md", "sweeps.md"


def case(example):
    return pytest.param(example, marks=[pytest.mark.oldest] * (example.name in WITH_EXTRAS))


@pytest.mark.parametrize("example", list(map(case, EXAMPLES)), ids=lambda example: example.name)
def test_examples(example, tmp_path, monkeypatch):
    source = "".join(step.source for step in example.examples)
    for call, package in (("sweep(", "xarray"), ("store=", "zarr"), ("polars", "polars")):
        if call in source:
            pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.DocTestRunner(optionflags=FLAGS).run(example)
    plt.close("all")
    assert tried > 0
    assert failed == 0


def manual_page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.mark.parametrize("module", FACES, ids=lambda module: module.__name__)
def test_the_index_has_every_public_name(module):
    index = manual_page("api.md")
    full_names = [
        f"{module.__name__}.{name}".removeprefix("binomjax.")
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]
    assert [name for name in full_names if f"`{name}`" not in index] == []


def test_the_site_has_a_reference_page_for_every_public_module():
    pages = re.findall(r"reference/(\w+)\.md", (ROOT / "zensical.toml").read_text("utf-8"))
    assert set(pages) == {module.__name__.removeprefix("binomjax.") for module in FACES}


def section(page, title):
    return manual_page(page).partition(f"\n## {title}\n")[2].partition("\n## ")[0]


@pytest.mark.parametrize("title", ["Definitions", "Sources"])
@pytest.mark.parametrize(
    ("page", "methods"),
    [("methods.md", binomjax.METHODS), ("comparing.md", two_sample.METHODS + paired.METHODS)],
    ids=["one rate", "two rates"],
)
def test_every_method_has_a_definition_and_a_source(page, methods, title):
    text = section(page, title)
    assert [name for name in methods if f"`{name}`" not in text] == []


def test_the_changelog_starts_with_this_version():
    versions = re.findall(r"^## (.+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert versions[0] == binomjax.__version__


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
