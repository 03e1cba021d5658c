"""The probability of a run of outcomes, and of the tails on either side of it."""

from typing import NamedTuple

from jax import Array

from .._execution import Checked, elementwise, xp
from .._prob import Prob
from ..special._binomial import both_above, difference


class Tails(NamedTuple):
    """Each has full relative precision."""

    below: Array  # P(X <= before)
    inside: Array  # P(before < X <= last)
    beyond: Array  # P(X > last)


def _tails(before: Array, last: Array, n: Array, at: Prob) -> Tails:
    def tails(before: Array, last: Array, n: Array, at: Prob) -> Tails:
        both = both_above(before, last, n, at)
        return Tails(both.q[0], xp.where(before >= last, 0, difference(both)), both.p[1])

    return xp.skipping_missing(tails, False, (before, last, n, at), (0, 1, 1, 0.5))


def run_tails(before: Checked, last: Checked, n: Checked, at: Prob, *, effort: float = 1) -> Tails:
    """Every analysis takes its tails from here, so they are compiled once."""
    return elementwise(_tails, before, last, n, at, effort=effort)
