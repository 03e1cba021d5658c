"""The one sum over the tables of either design: over the likely x2, and in each such row over x1.

Given x2, x1 is binomial. So a row's part is a sum for one rate, or two tails if its limits rise.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._core._roots import last_true
from .._coverage._expectation import expectation
from .._execution import AnyArray, xp
from ..special._binomial import both_above, difference, pmf, reach
from ..special._elementary import critical_value
from ._contrasts import Contrast
from ._counts import Counts
from ._method import Comparison

Event = Callable[[Any, Any], Any]
"""Of whether an interval lies wholly above one bound, and wholly below another."""


def covers(too_high: Any, too_low: Any) -> Any:
    return ~(too_high | too_low)


def excludes(too_high: Any, too_low: Any) -> Any:
    return too_high | too_low


def lies_within(too_high: Any, too_low: Any) -> Any:
    return too_high & too_low


class Bounds(NamedTuple):
    """An interval is too high if low > `above`, and too low if high < `below`."""

    above: AnyArray
    below: AnyArray


class Study(NamedTuple):
    """Its sizes and true proportions. For pairs, n1 and n2 are each n."""

    n1: AnyArray
    p1: Prob
    n2: AnyArray
    p2: Prob

    def swapped_where(self, flip: AnyArray) -> Study:
        n1, p1, n2, p2 = self
        sizes = xp.where(flip, n2, n1), xp.where(flip, n1, n2)
        return Study(sizes[0], p1.replaced(flip, p2), sizes[1], p2.replaced(flip, p1))


class Row(NamedTuple):
    """The tables with one x2. Their x1 is binomial, with these `trials` and the chance `at`."""

    counts: Counts
    trials: Array
    at: Prob

    def table(self, x1: Array) -> Counts:
        return Counts(*xp.broadcast_arrays(x1, *self.counts[1:]))


def likely(n: AnyArray, at: Prob) -> tuple[Array, Array]:
    """The first and the last count that matter."""
    p, q = xp.stop_gradient(at)
    margin = reach(n * p * q)
    return xp.maximum(xp.ceil(n * p - margin), 0), xp.minimum(xp.floor(n * p + margin), n)


def _over_rows(
    part: Callable[[Row], Array],
    contrast: Contrast,
    study: Study,
    lane: Array,
    stride: Array,
    turns: Any,
) -> Array:
    """Each lane sums every `stride`-th row. None for `turns` means as many as are needed."""
    n1, p1, n2, p2 = study
    first, last = likely(n2, p2)
    if turns is None:
        turns = xp.as_index(xp.floor((last - first).max(initial=0) / stride)) + 1

    def add(turn: Array, total: Array) -> Array:
        wanted = first + lane + stride * xp.as_float(turn, lane)
        x2 = xp.minimum(wanted, last)
        row = Row(Counts(x2, n1, x2, n2), *contrast.column(n1, p1, x2, p2))
        return total + xp.where(wanted <= last, pmf(x2, n2, p2) * part(row), 0)

    return xp.fori_loop(0, turns, add, xp.zeros_like(lane))


def _skipping_missing(f: Callable[..., Array], study: Study, *others: Any) -> Array:
    def on_study(*args: Any) -> Array:
        return f(Study(*args[:4]), *args[4:])

    missing, stand_ins = (study.n1 == 0) | (study.n2 == 0), (1, 0.5, 1, 0.5, *[0.25] * len(others))
    return xp.skipping_missing(on_study, missing, (*study, *others), stand_ins)


def by_tables(
    lane: Array,
    study: Study,
    flip: Array,
    given: Any,
    *,
    table: Any = None,
    judge: Callable[..., tuple[Array, Array]],
    event: Event,
    contrast: Contrast,
    stride: Array,
    turns: int | None,
    steps: int | None,
) -> Array:
    """Every likely table in turn, over `steps` values of x1 each way from the mode.

    `judge(counts, given, table)` says whether an interval is too high and too low, as 1, 0 or NaN.
    It gets the groups in the caller's order, which `flip` restores.
    """

    def total(study: Study, given: Any) -> Array:
        def part(row: Row) -> Array:
            def value_at(x1: Array) -> Array:
                too_high, too_low = judge(row.table(x1).swapped_where(flip > 0), given, table)
                return xp.as_float(event(too_high > 0, too_low > 0), x1) + 0 * (too_high + too_low)

            first, last = likely(row.trials, row.at)
            needed = xp.as_index((last - first).max(initial=0)) + 1 if steps is None else steps
            return expectation(value_at, row.trials, row.at, needed)

        return _over_rows(part, contrast, study, lane, stride, turns)

    return _skipping_missing(total, study, given)


def _guess(contrast: Contrast, row: Row, t: Array, z: Array, first: Array, last: Array) -> Array:
    """The x1 whose score statistic is z, by two secants."""
    inside = (t > contrast.least) & (t < contrast.most)
    t = xp.where(inside, t, contrast.neutral)

    def secant(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, before, value_before = state
        value = contrast.score(row.table(x), t) - z
        new = x - value * (x - before) / (value - value_before)
        new = xp.where(xp.isnan(new), first + (last - first) * 0.6, new)
        return xp.where(x == before, x, xp.clip(new, first, last)), x, value

    start, nothing = first + (last - first) * 0.4 + 0 * t, np.nan * t * first
    return xp.fori_loop(0, 4, secant, (start, nothing, nothing))[0]


def _correction(
    event: Event, verdicts: Callable[[Array], Array], row: Row, cuts: Array, ends: Any
) -> Array:
    """What the first and the last `ends` tables of a row add, where the `cuts` misjudge them."""

    def add(i: Array, total: Array) -> Array:
        k = xp.as_float(i, total)
        x1 = xp.where(k < ends, k, row.trials - (k - ends))
        actual = event(*verdicts(xp.clip(x1, 0, row.trials)))
        wrong = (actual != event(x1 > cuts[0], x1 <= cuts[1])) & ((k < ends) | (x1 >= ends))
        mass = xp.where(wrong, pmf(x1, row.trials, row.at), 0)
        return total + xp.where(actual, mass, -mass)

    return xp.fori_loop(0, 2 * ends, add, xp.zeros_like(cuts[0]))


def by_tails(
    lane: Array,
    study: Study,
    bounds: Bounds,
    *,
    tail: Array,
    method: Comparison,
    event: Event,
    stride: Array,
    turns: int | None,
    ends: int | None,
) -> Array:
    """Two tails for each row, corrected at so many counts from each end, where limits may fall."""
    contrast, sides, skipped = method.contrast, xp.sides(lane.ndim), 0 if ends is None else ends

    def total(study: Study, bounds: Bounds, tail: Array) -> Array:
        t = contrast.mirrored(xp.pair(*bounds), sides)
        z = xp.where(sides, -critical_value(tail), critical_value(tail))

        def part(row: Row) -> Array:
            def verdicts(x1: Array) -> Array:
                """Too high, and then too low, on the first axis."""
                return method.is_above(row.table(x1).swapped_where(sides), t, tail)

            first, last = likely(row.trials, row.at)
            first = xp.maximum(first, skipped)
            last = xp.maximum(xp.minimum(last, row.trials - skipped), first - 1)
            # A guess that is one too high costs the search nothing, and one too low does.
            guess = _guess(contrast, row, xp.pair(*bounds), z, first, last) + 0.5
            # The last x1 that is not too high, and the last that is too low.
            not_high, low = cuts = last_true(
                lambda x1: verdicts(x1) == sides, guess, first - 1, last
            )
            tails = both_above(xp.minimum(low, not_high), xp.maximum(low, not_high), *row[1:])
            crossed = low > not_high
            chance = xp.where(event(crossed, crossed) & (low != not_high), difference(tails), 0)
            if event(np.True_, np.False_):
                chance = chance + (tails.q[0] + tails.p[1])
            return (
                chance if ends is None else chance + _correction(event, verdicts, row, cuts, ends)
            )

        return _over_rows(part, contrast, study, lane, stride, turns)

    return _skipping_missing(total, study, *xp.stop_gradient((bounds, tail)))
