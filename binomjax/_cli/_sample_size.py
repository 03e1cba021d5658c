"""`binomjax sample-size`."""

import sys
import warnings
from argparse import ArgumentParser, Namespace

from .. import demonstration_size, sample_size, sample_size_for_power
from .._intervals._method import Method
from . import _methods as methods
from . import _options as options
from ._output import Row, print_json, print_table

SUMMARY = "the trials needed for a power, for a width, or to demonstrate a failure rate"

# The options that belong to some questions only.
_ONLY_WITH = {
    "p": ("null", "within", "width"),
    "method": ("null", "within", "width"),
    "power": ("null", "within"),
    "assurance": ("width",),
    "failures": ("rate",),
}


def add_arguments(parser: ArgumentParser) -> None:
    number, group = options.number, parser.add_mutually_exclusive_group(required=True)
    options.add_question(group)
    group.add_argument("--width", type=number, help="the greatest length of the interval")
    group.add_argument("--rate", type=number, help="a failure rate to show that we are below")
    parser.add_argument("--p", type=number, help="the true proportion (for --width: the worst)")
    parser.add_argument("--power", type=number, help="with --null or --within (default: 0.8)")
    parser.add_argument(
        "--assurance", type=number, help="the probability of meeting --width (default: on average)"
    )
    parser.add_argument("--failures", type=number, help="allowed with --rate (default: 0)")
    options.add_shared(parser, "wilson")


def _check_options(args: Namespace) -> None:
    for name, questions in _ONLY_WITH.items():
        if getattr(args, name) is not None and all(getattr(args, q) is None for q in questions):
            raise ValueError(f"--{name} applies only with --{' or --'.join(questions)}")
    if args.rate is not None and args.alternative not in ("two-sided", "less"):
        raise ValueError("--rate always gives an upper bound, so leave out --alternative")
    for name in ("null", "within", "assurance"):
        if getattr(args, name) is not None and args.p is None:
            raise ValueError(f"--{name} needs --p, the true proportion")


def _row(args: Namespace, method: str) -> Row:
    how = options.how(args, method)
    if args.width is None:
        asked = {"p": args.p, **options.question(args)}
        asked["power"] = 0.8 if args.power is None else args.power
        first, stable = sample_size_for_power(**asked, **how)
    else:
        asked = {"width": args.width, "p": args.p, "assurance": args.assurance}
        first, stable = (sample_size(**asked, stable=each, **how) for each in (False, True))
    row = {**how, **asked, "first": int(first), "stable": int(stable)}
    for size in ("first", "stable"):
        row |= options.cut_offs(args, method, row[size], f"{size}_")
    return row


def _demonstrate(args: Namespace) -> None:
    asked = {"rate": args.rate, "failures": args.failures or 0}
    asked["confidence_level"] = args.confidence_level
    n = int(demonstration_size(**asked))
    if args.json:
        print_json({**asked, "n": n}, args.json)
    else:
        print_table([{**asked, "rate": f"{args.rate:.12g}", "n": n}], ("rate", "failures", "n"))


def run(args: Namespace) -> None:
    _check_options(args)
    if args.rate is not None:
        return _demonstrate(args)
    rows = []

    def search(method: Method) -> None:  # only the search can tell whether a method has an answer
        rows.append(_row(args, method.name))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        _, left_out = methods.choose(args, ["wilson"], search)
    methods.note_left_out(left_out, "they have no answer within their limits")
    for warning in caught:
        print(f"binomjax: warning: {str(warning.message).partition(';')[0]}", file=sys.stderr)
    if args.json:
        print_json(rows[0] if len(rows) == 1 else rows, args.json)
    else:
        print_table(
            rows, ["method", *(key for key in rows[0] if key.startswith(("first", "stable")))]
        )
