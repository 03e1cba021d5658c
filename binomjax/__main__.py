"""The command line: `binomjax interval X N` and `binomjax compare N`."""

import argparse
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

import jax

from . import METHODS, __version__, interval, mean_coverage, mean_length
from ._coverage._extremes import extremum
from ._coverage._table import read_table_trials
from ._extras import require
from ._intervals._registry import read_method

COMMON = (
    "wald",
    "wald_cc",
    "wilson",
    "wilson_cc",
    "agresti_coull",
    "jeffreys",
    "clopper_pearson",
    "mid_p",
    "likelihood_ratio",
)

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp", ".tif", ".tiff")

Row = dict[str, Any]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"binomjax: error: {' '.join(message.split())}\n")


def number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError
    return int(value) if value.is_integer() else value


def _parser() -> _Parser:
    parser = _Parser(prog="binomjax", description="Binomial confidence intervals, in float64.")
    parser.add_argument("--version", action="version", version=f"binomjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    one = commands.add_parser("interval", help="the interval for X successes in N trials")
    one.set_defaults(plot=None)
    one.add_argument("x", metavar="X", type=number, help="number of successes")
    many = commands.add_parser("compare", help="the exact behaviour of each method at N trials")
    many.add_argument("--plot", metavar="FILE", help="save the coverage curves (.png, .pdf, .svg)")
    for command, default in ((one, "wilson"), (many, "the commonly used ones")):
        command.add_argument("n", metavar="N", type=number, help="number of trials")
        command.add_argument(
            "--method",
            action="append",
            help=f"a name, several with commas, or 'all' (default: {default})",
        )
        command.add_argument("--confidence-level", type=number, default=0.95, metavar="LEVEL")
        command.add_argument(
            "--alternative", default="two-sided", help="two-sided, less or greater"
        )
        command.add_argument("--json", action="store_true", help="print JSON, at full precision")
    return parser


def _method_words(args: argparse.Namespace) -> list[str]:
    return [word.strip().lower() for given in args.method or () for word in given.split(",")]


def _methods(args: argparse.Namespace) -> list[str]:
    """The requested names. 'all' leaves out, with a note, those that cannot take these counts."""
    if not args.method:
        return list(COMMON) if args.command == "compare" else ["wilson"]
    names = []
    for word in _method_words(args):
        if word != "all":
            names.append(read_method(word).definition.name)
            continue
        whole = isinstance(args.n, int) and isinstance(getattr(args, "x", 0), int)
        for name in METHODS:
            definition = read_method(name, args.alternative).definition
            if args.n <= definition.max_n and (whole or definition.fractional):
                names.append(name)
    return list(dict.fromkeys(names)) or ["wilson"]  # whose error then names the limit


def _settings(args: argparse.Namespace, name: str) -> Row:
    return {
        "method": name,
        "confidence_level": args.confidence_level,
        "alternative": args.alternative,
    }


def _interval_row(args: argparse.Namespace, name: str) -> Row:
    how = _settings(args, name)
    low, high = interval(args.x, args.n, **how)
    return {**how, "x": args.x, "n": args.n, "low": float(low), "high": float(high)}


def _compare_row(args: argparse.Namespace, name: str) -> Row:
    how = _settings(args, name)
    value, p = extremum("confidence_coefficient", args.n, (0, 1), *how.values(), strict=False)
    monotone = not math.isnan(value)
    return {
        **how,
        "n": args.n,
        "coefficient": float(value) if monotone else None,
        "p": float(p) if monotone else None,
        "mean_coverage": float(mean_coverage(args.n, **how)),
        "mean_length": float(mean_length(args.n, **how)),
    }


def _rows(make_row: Callable[..., Row], args: argparse.Namespace, names: list[str]) -> list[Row]:
    """Most of the time is compilation, so two methods go at once unless memory matters more."""

    def in_float64(name: str) -> Row:
        with jax.enable_x64(True):
            return make_row(args, name)

    with ThreadPoolExecutor(2 if args.n <= 1e6 else 1) as pool:
        return list(pool.map(in_float64, names))


def _cell(value: Any, column: str) -> str:
    if value is None or isinstance(value, str):
        return value or "n/a"
    if column in ("low", "high") and 0 < min(value, 1 - value) < 5e-5:  # would print as 0 or 1
        return f"{value:.4e}" if value < 0.5 else f"{value:.{3 - int(math.log10(1 - value))}f}"
    return f"{value:.4f}"


def _print_table(rows: list[Row], columns: Sequence[str]) -> None:
    lines = [list(columns), *([_cell(row[key], key) for key in columns] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")
    if any(None in row.values() for row in rows):
        print("n/a: a limit falls as x grows, so Wang's theorem does not give the coefficient")


def _check_figure(file: str, n: float) -> None:
    """Refuse now whatever would stop the figure from being saved after the work is done."""
    from .plot import MAX_TRIALS  # here, because only --plot needs Matplotlib

    if n > MAX_TRIALS:
        raise ValueError(f"n = {n}: n must be at most {MAX_TRIALS:,} for --plot")
    if Path(file).suffix.lower() not in FORMATS:
        raise ValueError(f"cannot tell a format from {file!r}: end it in {', '.join(FORMATS)}")
    existed = os.path.lexists(file)
    try:
        open(file, "ab").close()  # appending leaves an existing figure as it is
    except OSError as error:
        raise OSError(f"cannot write {file!r}: {error.strerror}") from None
    if not existed:
        os.remove(file)


def _save_figure(args: argparse.Namespace, rows: list[Row]) -> None:
    """One panel a method, all on one scale."""
    from . import plot

    across = math.ceil(math.sqrt(len(rows))) if len(rows) > 3 else len(rows)
    down = math.ceil(len(rows) / across)
    size = (max(4 * across, 7), max(2.7 * down + 0.7, 4))
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    # A curve that plunges to 0 would flatten the rest, so the scale stops a few α below the level.
    alpha = 1 - args.confidence_level
    floor = max(min(1 - 4.5 * alpha, *(row["mean_coverage"] - alpha for row in rows)), 0)
    for i, row in enumerate(rows):
        ax = figure.add_subplot(down, across, i + 1)
        plot.coverage_curve(args.n, ax=ax, **_settings(args, row["method"]))
        worst = ax.get_legend_handles_labels()[1][0].rpartition(": ")[2]
        ax.get_legend().remove()
        ax.set(xlabel="", ylabel="", ylim=(floor, 1 + 0.04 * (1 - floor)))
        ax.set_title(f"{row['method']}\n{worst}, mean length {row['mean_length']:.4f}", fontsize=10)
    level = f"{100 * args.confidence_level:.12g}%"
    figure.suptitle(f"Exact coverage at n = {args.n}, {args.alternative}, nominal {level} (dashed)")
    figure.supxlabel("true proportion $p$")
    figure.supylabel("coverage")
    figure.savefig(args.plot, dpi=130)


def _run(args: argparse.Namespace) -> None:
    if args.n == 0:
        raise ValueError("n = 0: there must be at least one trial")
    names = _methods(args)
    if args.plot is not None:
        _check_figure(args.plot, args.n)
    if args.command == "interval":
        rows, columns = _rows(_interval_row, args, names), ("method", "low", "high")
    else:
        for name in names:
            read_table_trials(args.n, read_method(name, args.alternative), "compare")
        rows = _rows(_compare_row, args, names)
        columns = ("method", "coefficient", "p", "mean_coverage", "mean_length")
    if "all" in _method_words(args) and len(names) < len(METHODS):
        left_out = ", ".join(name for name in METHODS if name not in names)
        print(f"binomjax: left out, as they do not take these counts: {left_out}", file=sys.stderr)
    if args.json:
        single = args.command == "interval" and len(rows) == 1
        print(json.dumps(rows[0] if single else rows, indent=2))
    else:
        _print_table(rows, columns)
    if args.plot is not None:
        _save_figure(args, rows)


def _compile_quickly() -> None:
    """A small job is nearly all compilation, and XLA's plainer code takes half the time to make."""
    jax.config.update("jax_disable_most_optimizations", True)
    if version("jaxlib").startswith("0.10."):  # later versions have dropped this generator
        given = os.environ.get("XLA_FLAGS", "")
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {given}"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if argv is None and args.n <= 1e5:  # the settings are global, so only in a process of our own
        _compile_quickly()
    try:
        with jax.enable_x64(True):
            _run(args)
    except (ValueError, TypeError, ImportError, OSError) as error:
        parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(main())
