"""Build the manual as a site, in site/: python tools/build_site.py

The manual is written to be read in a clone as well. This gathers its pages from docs/ and from
the top of the clone, adds a reference page for each public module, and adapts the links.
Zensical passes over a missing page in silence, so the result is checked too.
"""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]
PAGES = ROOT / PROJECT["docs_dir"]
SITE = ROOT / "site"

TOP_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
DEVICE_PAGES = "device-*.md"  # from benchmarks/device.py. They need no place in the menu.

LINK_TARGET = re.compile(r"(?<=\]\()[^)#:]+(?=[)#])")  # a path, without its anchor
TABLE_ROW_HEAD = re.compile(r"^\| `[^|]*\|", re.MULTILINE)
NAME_IN_CODE = re.compile(r"`([A-Za-z_][\w.]*)`")
UNRESOLVED = re.compile(r"\]\[(binomjax[\w.]*)\]")


def menu(entries):
    """The address of each page in it."""
    for entry in entries:
        (target,) = entry.values()
        yield from menu(target) if isinstance(target, list) else [target]


def site_address(link):
    """The site has the pages of docs/ at its top, beside those from the top of the clone."""
    path = link[0].removeprefix("../").removeprefix("docs/")
    return TOP_PAGES.get(path, path)


def link_names(cell):
    return NAME_IN_CODE.sub(r"[`\1`][binomjax.\1]", cell[0])


def adapted(page):
    text = LINK_TARGET.sub(site_address, page.read_text("utf-8"))
    if page.name == "api.md":
        return TABLE_ROW_HEAD.sub(link_names, text)
    return text


def module_of(address):
    name = Path(address).stem
    return name if name == "binomjax" else f"binomjax.{name}"


def gather(references):
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES)
    shutil.copytree(ROOT / "notebooks", PAGES / "notebooks", ignore=shutil.ignore_patterns(".*"))
    for source, address in TOP_PAGES.items():
        shutil.copy(ROOT / source, PAGES / address)
    for page in PAGES.glob("*.md"):
        page.write_text(adapted(page), "utf-8")
    (PAGES / "reference").mkdir()
    for address in references:
        (PAGES / address).write_text(f"::: {module_of(address)}\n", "utf-8")


def faults(listed, references):
    for page in PAGES.glob("*.md"):
        if page.name not in listed and not page.match(DEVICE_PAGES):
            yield f"{page.name} is not in the menu"
    for address in listed:
        built = (SITE / address).with_suffix(".html")
        if not built.exists():
            yield f"{address} was not built"
            continue
        html = built.read_text("utf-8")
        if address in references and f'id="{module_of(address)}.' not in html:
            yield f"{address} documents nothing"
        for name in UNRESOLVED.findall(html):
            yield f"{address} links to {name}, which the reference lacks"


def main():
    listed = list(menu(PROJECT["nav"]))
    references = [address for address in listed if address.startswith("reference/")]
    gather(references)
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    subprocess.run(command, cwd=ROOT, check=True)
    sys.exit("\n".join(faults(listed, references)) or 0)


if __name__ == "__main__":
    main()
