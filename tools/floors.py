"""Print a pin for the oldest version of each dependency. With --check, see that it is there."""

import re
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = (
    project["optional-dependencies"][name] for name in ("optimize", "plot", "report", "sweep")
)
needs = [*project["dependencies"], *(need for extra in extras for need in extra)]

for need in needs:
    name, floor = re.match(r"([\w-]+)>=([\d.]+)", need).groups()
    if sys.argv[1:] != ["--check"]:
        print(f"{name}=={floor}")
    elif not re.fullmatch(rf"{re.escape(floor)}(\.0)*", version(name)):
        sys.exit(f"{name} is {version(name)}, not {floor}")
