"""Which methods a command shows."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from .. import METHODS
from .._intervals._registry import read_method


def choose(
    args: Namespace,
    default: Sequence[str],
    check: Callable[[Any], object],
    *,
    read: Callable[[str, str], Any] = read_method,
    every: Sequence[str] = METHODS,
) -> tuple[list[str], list[str]]:
    """The names of the methods to show, and of those that are left out.

    `check` raises `ValueError` if a method cannot take the command's counts. That ends the command
    if the method was asked for by name, or if no method is left. `read(name, alternative)` finds a
    method, and "all" stands for `every`.
    """
    words = [word.strip().lower() for given in args.method or () for word in given.split(",")]
    named = {word: read(word, "two-sided").name for word in words if word != "all"}
    asked = [name for word in words for name in (every if word == "all" else [named[word]])]
    shown, refusals = [], {}
    for name in dict.fromkeys(asked or default):
        method = read(name, args.alternative)
        try:
            check(method)
        except ValueError as refusal:
            if name in named.values():
                raise
            refusals[name] = refusal
        else:
            shown.append(name)
    if not shown:
        raise next(iter(refusals.values()))
    return shown, list(refusals)


def note_left_out(names: Sequence[str], reason: str = "they do not take these counts") -> None:
    if names:
        listed = ", ".join(names)
        print(f"binomjax: left out, as {reason}: {listed}", file=sys.stderr)
