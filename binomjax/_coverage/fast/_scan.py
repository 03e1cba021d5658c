"""The tails of the accepted run as one scan over n, for a row of p at once.

With k the end of a run, the tail beyond it is P(X > k) = I_p(a, b) for a = k + 1 and b = n - k.
One more trial adds 1 to a if the end moves up, and otherwise to b, and either changes the tail by
a single term. The other end is the same for the failures, so arrays have a first axis of two sides.

A cell that the scan cannot vouch for is NaN, for the caller to compute directly: where an end has
fallen, jumped or is in doubt, and where a result is a small difference of large terms.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from ..._core._prob import Prob
from ..._execution import xp
from .._runs import Tails

_UNDERFLOW = 1e-300
_LEAST_SHARE = 0.01  # a sum below this share of its terms may be off by more than 3e-12 of itself


class State(NamedTuple):
    k: Array
    mass: Array  # P(X = a) in a + b trials, over a + b; negative if it is only an upper bound
    change: Array  # of the tail, since the scan began
    travel: Array | None  # the largest change so far, which sizes the rounding errors; else 1 does
    memory: Any  # whatever finds the ends carries along


def one_more(a: Array, b: Array, mass: Array, moves: Array, at: Prob) -> tuple[Array, Array]:
    """The change in I_p(a, b), and the next mass, as a grows where it `moves` and b elsewhere."""
    growth = xp.where(moves, at.p, at.q) * (a + b) / (xp.where(moves, a, b) + 1)
    return xp.where(moves, -b, a) * mass, mass * growth


def scan(
    state: State,
    rows: tuple[Array, Any],
    ends: Any,
    at: Prob,
    start: Any,
    *,
    from_tails: Callable[[Tails], Any],
    if_empty: float | None,
) -> tuple[State, Any]:
    """A sum of tails at each of some consecutive n, from its `start` at the n before them.

    Args:
        rows: Each n, and what `ends` is to be given there.
        ends: Its `next(state, n, given)` is the end at n, or half a count off if that is in doubt,
            and the next memory.
        from_tails: Gives the sum, or a tuple of sums.
        if_empty: The sum where the run has no outcome, if that is fixed.
    """

    def step(state: State, row: tuple[Array, Any]) -> tuple[State, Any]:
        n, given = row
        end, memory = ends.next(state, n, given)
        moves = end > state.k
        change, mass = one_more(state.k + 1, (n - 1) - state.k, state.mass, moves, at)
        mass = xp.where(xp.abs(mass) < _UNDERFLOW, -_UNDERFLOW, mass)
        mass = xp.where(mass < -1e20 * _UNDERFLOW, math.nan, mass)  # it may come to matter again
        k, change = xp.where(moves, state.k + 1, state.k), state.change + change
        travel = None if state.travel is None else xp.maximum(state.travel, xp.abs(change))
        known = (end[0] == k[0]) & (end[1] == k[1])

        def checked(start: Array, change: Array, size: Array) -> Array:
            value, size = start + change, start + size
            sound = known & (value >= _LEAST_SHARE * size + xp.where(size > 0, 1e-100, 0))
            value = xp.where(sound, xp.minimum(value, 1), math.nan)
            if if_empty is None:
                return value
            return xp.where(known & (k[0] + k[1] < n), if_empty, value)

        changes = from_tails(Tails(change[1], -(change[0] + change[1]), change[0]))
        sizes = (
            1 if travel is None else from_tails(Tails(travel[1], travel[0] + travel[1], travel[0]))
        )
        return State(k, mass, change, travel, memory), jax.tree.map(checked, start, changes, sizes)

    return xp.scan(step, state, rows)
