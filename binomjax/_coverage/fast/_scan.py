"""The tails of the accepted run as a scan over n, for many p at once.

With k the end of a run, the tail beyond it is P(X > k) = I_p(a, b) for a = k + 1 and b = n - k.
One more trial adds 1 to a if the end moves up, and otherwise to b, and either changes the tail by
a single term. The other end is the same for the failures, so arrays have a first axis of two sides.

A cell that the scan cannot vouch for is lost: it is NaN, for the caller to compute directly. That
is where an end has fallen, jumped or is in doubt, and where a result is a small difference of
large terms.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
from jax import Array

from ..._core._prob import Prob
from ..._execution import AnyArray, xp
from .._runs import Run, Tails
from .._statistics import COVERS, Statistic


class _Trust(NamedTuple):
    """How far the scan is trusted, in one precision."""

    least_share: float  # of a result in the terms that it was summed from
    least_value: float  # below this, the starting mass has lost digits to its exponent
    least_mass: float  # a smaller one is raised to this, and is then only an upper bound
    largest_bound: float  # such a bound may grow to this, and still be nothing beside a result


_DOUBLE = _Trust(0.01, 1e-100, 1e-300, 1e-280)  # for a relative error of 3e-12 in 2,048 steps
_SINGLE = _Trust(0.1, 1e-14, 1e-36, 1e-28)  # and of 3e-5 in 32


class State(NamedTuple):
    k: Array
    mass: Array  # P(X = a) in a + b trials, over a + b; negative if it is only an upper bound
    change: Array  # of the tail, since the scan began
    travel: Array | None  # the largest change so far, which sizes the rounding errors; else 1 does
    memory: Any  # whatever the tracker carries along


class Tracker(Protocol):
    """Follows both ends of the run from one n to the next."""

    def next(self, state: State, n: Array, given: Any, /) -> tuple[Array, Any]:
        """The ends at n, and the next memory. One in doubt is given as half a count off."""
        ...


class Output(NamedTuple):
    """What a scan gives for each n. It is static."""

    event: Statistic
    slopes: bool = False  # whether each result is a pair: the value, and its derivative in p
    checked: bool = True  # if not, the caller knows that no cell can be lost

    def each(self, leaf: Any) -> Any:
        """This leaf in the place of every result."""
        values = jax.tree.map(lambda _: leaf, self.event.value)
        return (values, values) if self.slopes else values

    def of_run(self, run: Run, n: AnyArray, at: Prob) -> Any:
        """The same results, computed directly."""
        return self.of_tails(run, run.tails(n, at), n, at)

    def of_tails(self, run: Run, tails: Tails, n: AnyArray, at: Prob) -> Any:
        value = self.event.of_tails(run, tails)
        return (value, self.event.slope_of_run(run, n, at)) if self.slopes else value


def one_more(a: Array, b: Array, mass: Array, moves: Array, at: Prob) -> tuple[Array, Array]:
    """The change in I_p(a, b), and the next mass, as a grows where it `moves` and b elsewhere."""
    growth = xp.where(moves, at.p, at.q) * (a + b) / (xp.where(moves, a, b) + 1)
    return xp.where(moves, -b, a) * mass, mass * growth


def _fresh_state(event: Statistic, k: Array, mass: Array) -> State:
    zero = xp.zeros_like(mass)
    travel = None if event == COVERS else zero  # coverage is seldom small, and this saves a fifth
    return State(k, mass, zero, travel, None)


def start(event: Statistic, run: Run, tails: Tails, n: AnyArray, at: Prob) -> tuple[State, Any]:
    """The state after n trials, without its memory, and the event's probability there."""
    assert event.from_tails is not None
    # P(X = a) for the failures is that of one success more than `before`, in n + 1 trials.
    failures, successes = Run(run.before + 1, run.last + 1).masses(n + 1, at)
    mass = xp.stack([successes, failures]) / (n + 1)
    # Where p is missing the end is too, or an empty run would still get its fixed result.
    k = xp.stack([run.last + 0 * successes, (n - 1) - run.before + 0 * failures])
    # A run that ends before it begins has a negative probability, which the scan would add to.
    inside = xp.where(run.before > run.last, math.nan, tails.inside)
    return _fresh_state(event, k, mass), event.from_tails(tails._replace(inside=inside))


def start_from_nothing(event: Statistic, at: Prob) -> tuple[State, Any]:
    """`start` for no trials, whose one outcome is taken to be accepted."""
    assert event.from_tails is not None
    zero = 0 * at.p
    state = _fresh_state(event, xp.stack([zero, zero]), xp.stack(at))
    return state, event.from_tails(Tails(zero, zero + 1, zero))


def _kept_above_underflow(mass: Array, trust: _Trust) -> Array:
    bound = xp.where(xp.abs(mass) < trust.least_mass, -trust.least_mass, mass)
    return xp.where(bound < -trust.largest_bound, math.nan, bound)  # it may come to matter again


def _values(state: State, first: Any, output: Output, trust: _Trust) -> Any:
    """The event's probability, from the `first` and the change in each tail since."""
    from_tails, change, travel = output.event.from_tails, state.change, state.travel
    assert from_tails is not None

    def total(first: Array, change: Array, travel: AnyArray) -> Array:
        value = first + change
        if not output.checked:
            return xp.minimum(value, 1)
        terms = first + travel
        # A result with no terms at all is exactly 0.
        least = trust.least_share * terms + xp.where(terms > 0, trust.least_value, 0)
        return xp.where(value >= least, xp.minimum(value, 1), math.nan)

    changes = from_tails(Tails(change[1], -(change[0] + change[1]), change[0]))
    if travel is None:
        return total(first, changes, 1)
    travels = from_tails(Tails(travel[1], travel[0] + travel[1], travel[0]))
    return jax.tree.map(total, first, changes, travels)


def _slopes(state: State, n: Array, at: Prob, output: Output) -> Any:
    """The derivatives in p. That of I_p(a, b) is a b `mass` / pq."""
    assert output.event.from_tails is not None
    variance = at.p * at.q
    # A mass that has underflowed is 0 to this precision, unless pq is about to magnify it.
    underflowed = xp.where(variance > xp.eps(variance), 0, math.nan)
    mass = xp.where(state.mass < 0, underflowed, state.mass)
    slope = (state.k + 1) * (n - state.k) * (mass / variance)
    # The failures' own p falls as p rises.
    return output.event.from_tails(Tails(-slope[1], slope[1] - slope[0], slope[0]))


def scan(
    state: State,
    rows: tuple[Array, Any],
    tracker: Tracker,
    at: Prob,
    first: Any,
    *,
    output: Output,
    loop: Callable[..., tuple[State, Any]] = xp.scan,
) -> tuple[State, Any]:
    """The output at each of some consecutive n, and the state at the last.

    Args:
        state: That at the n before them.
        rows: Each n, and what the tracker is to be given there.
        at: The true proportions of the successes and of the failures.
        first: The event's probability where the scan began.
    """
    trust = _DOUBLE if xp.is_double(state.mass) else _SINGLE
    if_empty = output.event.if_empty

    def step(state: State, row: tuple[Array, Any]) -> tuple[State, Any]:
        n, given = row
        end, memory = tracker.next(state, n, given)
        moves = end > state.k
        term, mass = one_more(state.k + 1, (n - 1) - state.k, state.mass, moves, at)
        k = xp.where(moves, state.k + 1, state.k)
        change = state.change + term
        travel = None if state.travel is None else xp.maximum(state.travel, xp.abs(change))
        mass = _kept_above_underflow(mass, trust) if output.checked else mass
        state = State(k, mass, change, travel, memory)

        # An end that has jumped or fallen is ahead of k or behind it, until k has caught up.
        in_step = (end[0] == k[0]) & (end[1] == k[1])
        is_empty = k[0] + k[1] < n

        def settled(result: Array, for_empty: float | None) -> Array:
            result = result if if_empty is None else xp.where(is_empty, for_empty, result)
            return xp.where(in_step, result, math.nan)

        values = _values(state, first, output, trust)
        values = jax.tree.map(lambda value: settled(value, if_empty), values)
        if not output.slopes:
            return state, values
        slopes = jax.tree.map(lambda slope: settled(slope, 0), _slopes(state, n, at, output))
        return state, (values, slopes)

    return loop(step, state, rows)
