"""`binomjax paired ONLY1 ONLY2 N`."""

from argparse import ArgumentParser, Namespace

from . import _options as options

SUMMARY = "compare two rates on the same N cases, from those that only one side passes"

_DEFAULT = "tango"
_COUNTS = {
    "only1": "cases in which only the first succeeds",
    "only2": "cases in which only the second succeeds",
    "n": "all cases, with those on which the two agree",
}


def add_arguments(parser: ArgumentParser) -> None:
    options.add_comparison(parser, _COUNTS, _DEFAULT)


def run(args: Namespace) -> None:
    from ._comparison import run_paired

    options.require_trials(args.n)
    run_paired(args, _DEFAULT, {name: vars(args)[name] for name in _COUNTS})
