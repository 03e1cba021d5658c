"""Time binomjax beside SciPy and statsmodels. Run it with nothing else on the machine.

    python benchmarks/performance.py                 # the ratios, in about five minutes
    python benchmarks/performance.py --page [PYTHON ...]   # everything, into docs/performance.md

Each PYTHON is another interpreter with binomjax and its test extra installed. It gets its own
table of ratios.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from machine import markdown
from timing import duration, multiple

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
MARKER = "<!-- Everything below is written by benchmarks/performance.py. -->"


def run(python, *job):
    """A group of jobs in a new process, with no compilation cache."""
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    print("running", *job, file=sys.stderr)
    return json.loads(subprocess.check_output([python, HERE / "jobs.py", *job], env=environment))


def ratio(result):
    return multiple(result["peer"] / result["seconds"])


def ratio_section(python, pattern="", *, targets=False):
    setup, results = run(python, "setup"), run(python, "ratios", pattern)
    header = ["work", "binomjax", "peer", "speed-up", "first call", *["target"] * targets]
    rows = [
        [name, duration(r["seconds"]), duration(r["peer"]), ratio(r), duration(r["first"])]
        + [f"{r['target']:,}×" if r["target"] else ""] * targets
        for name, r in results.items()
    ]
    title = setup["software"].partition(",")[0]
    return f"## {title}\n\n{setup['hardware']}. {setup['software']}.\n\n{markdown(header, rows)}"


def times(results):
    rows = [[name, duration(r["seconds"]), duration(r["first"])] for name, r in results.items()]
    return markdown(["work", "time", "first call"], rows)


def learning_section(python):
    note = "In float32. The shortfall is under `jit`, and its first call includes compiling."
    return f"## Learning an interval\n\n{note}\n\n{times(run(python, 'learning'))}"


def other_sections(python):
    growth = [[name, f"{value:.1f}×"] for name, value in run(python, "scaling").items()]
    others, comparisons = (times(run(python, group)) for group in ("others", "comparisons"))
    peaks = {name: run(python, "memory", name) for name in run(python, "setup")["memory"]}
    memory = [
        [name, f"{r['peak'] / 1e9:.2f} GB", duration(r["seconds"]), duration(r["again"])]
        for name, r in peaks.items()
    ]
    return [
        "## Ten times the work\n\n"
        "The matrices take n = 1..10,000, and the coefficients n = 1..3,162, which has ten\n"
        "times the endpoints. Those matrices have a hundred times the intervals, which shows\n"
        "where a limit is costly.\n\n"
        + markdown(["work", "time, relative to the size above"], growth),
        "## Other jobs\n\n" + others,
        learning_section(python),
        "## Other jobs for two rates\n\n" + comparisons,
        "## Memory\n\nPeak resident size of a whole new process.\n\n"
        + markdown(["work", "peak", "first call", "later calls"], memory),
    ]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--page", nargs="*", metavar="PYTHON")
    parser.add_argument("--only", default="", metavar="REGEX", help="print these lines alone")
    arguments = parser.parse_args()
    if (others := arguments.page) is None:
        print(ratio_section(sys.executable, arguments.only, targets=True))
        return
    sections = [ratio_section(python) for python in (sys.executable, *others)]
    text = "\n\n".join([MARKER, *sections, *other_sections(sys.executable)])
    PAGE.write_text(PAGE.read_text("utf-8").partition(MARKER)[0] + text + "\n", "utf-8")
    print(text)


if __name__ == "__main__":
    main()
