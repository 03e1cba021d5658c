"""Choosing a command, running it in float64, and reporting bad input in one line."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from .._execution import on_the_host
from . import _compare, _interval, _paired, _power, _sample_size, _two_sample

# A command is a module with SUMMARY, add_arguments(parser) and run(args).
COMMANDS = {
    "interval": _interval,
    "compare": _compare,
    "power": _power,
    "sample-size": _sample_size,
    "two-sample": _two_sample,
    "paired": _paired,
}

_NEGATIVE_NUMBER = r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """On one line, and without the usage."""
        self.exit(2, f"binomjax: error: {' '.join(message.split())}\n")


def _as_a_value(word: str) -> str:
    """argparse takes -2e-2 for an option, though not with a space before it."""
    return f" {word}" if re.fullmatch(_NEGATIVE_NUMBER, word) else word


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or in `sys.argv`. Bad input exits with status 2."""
    parser = _Parser(prog="binomjax", description="Binomial confidence intervals, in float64.")
    parser.add_argument("--version", action="version", version=f"binomjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        command.add_arguments(commands.add_parser(name, help=command.SUMMARY))
    words = sys.argv[1:] if argv is None else argv
    args = parser.parse_args([_as_a_value(word) for word in words])
    try:
        with on_the_host():
            COMMANDS[args.command].run(args)
    except (ValueError, TypeError, ImportError, OSError) as error:
        parser.error(str(error))
    return 0
