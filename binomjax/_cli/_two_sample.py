"""`binomjax two-sample X1 N1 X2 N2`."""

from argparse import ArgumentParser, Namespace

from . import _options as options

SUMMARY = "compare independent groups, with X1 successes of N1 and X2 of N2"

_DEFAULT = "miettinen_nurminen"
_COUNTS = {
    "x1": "successes in group 1",
    "n1": "trials in group 1",
    "x2": "successes in group 2",
    "n2": "trials in group 2",
}


def add_arguments(parser: ArgumentParser) -> None:
    options.add_comparison(parser, _COUNTS, _DEFAULT)
    parser.add_argument("--contrast", default="difference", help="difference, ratio or odds_ratio")


def run(args: Namespace) -> None:
    from ._comparison import run_two_sample

    options.require_trials(args.n1, "n1")
    options.require_trials(args.n2, "n2")
    run_two_sample(args, _DEFAULT, {name: vars(args)[name] for name in _COUNTS})
