"""The infimum and supremum of coverage for monotone limits, by the theorems of Wang (2007).

Between neighbouring endpoints, coverage is the probability of one run of outcomes, which has a
single peak in p. So its infimum is a one-sided limit at an endpoint, and its supremum is a peak
or such a limit.
"""

import math
from functools import partial

import jax
import numpy as np
from jax import Array

from .._core._prob import Prob
from .._execution import AnyArray, launch, xp
from ..special._binomial import between
from ._candidates import Extremum, Range, overall, winners
from ._peak import peak
from ._runs import Run
from ._table import Table


def _run_past(table: Table, row: AnyArray, odds: Array) -> Run:
    """The run once p has passed the lower and the upper limits that have odds up to this."""
    before = table.rank(table.keys.high, row, odds, inclusive=True) - 1
    return Run(before, table.rank(table.keys.low, row, odds, inclusive=True) - 1)


def _with_slope_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, run, n, at = primals
    return _with_slope(*primals), jax.jvp(partial(between, *run, n), (at,), (tangents[-1],))[1]


@xp.custom_jvp(_with_slope_jvp)
def _with_slope(value: Array, run: Run, n: Array, at: Prob) -> Array:
    """`value`, which is the probability of the run, with its derivative in p."""
    return value


def _values(runs: list[Run], ns: list[Array], ats: list[Prob]) -> list[Array]:
    """The probabilities of several sets of runs, from a single copy of the kernel."""
    run, n, at = (jax.tree.map(lambda *v: xp.concatenate(v), *each) for each in (runs, ns, ats))
    values = run.tails(n, xp.stop_gradient(at)).inside
    ends = np.cumsum([n.size for n in ns])
    return [values[end - n.size : end] for n, end in zip(ns, ends, strict=True)]


def _at_the_ends(table: Table, span: Range) -> tuple[Run, Run]:
    """The runs just inside each end of the range, or on it if it is a single point."""
    rows, wide, keys = np.arange(span.first.p.size), span.is_wide(), table.keys

    def count(keys: Array, odds: Array, inclusive: bool) -> Array:
        return table.rank(keys, rows, odds, inclusive=inclusive) - 1

    first = _run_past(table, rows, span.start.high)
    before, last = count(keys.high, span.stop.low, False), count(keys.low, span.stop.low, False)
    return (
        Run(xp.where(wide, first.before, before), first.last),
        Run(before, xp.where(wide, last, first.last)),
    )


@xp.jit
def infimum(table: Table, span: Range, *, symmetric: bool = False) -> Extremum:
    """Coverage is lowest just left of a lower limit, just right of an upper one, or at an end."""
    x, n, row, trials, _ = outcomes = table.outcomes
    passed = table.rank(table.keys.high, row, table.around(table.keys.low).low, inclusive=False)
    runs = [*_at_the_ends(table, span), Run(passed - 1, x - 1)]
    ats, keys = [span.first, span.last, table.low], [table.keys.low]
    if symmetric:
        values = _values(runs, [trials, trials, n], ats)
        runs.append(Run(n - x, n - passed))
        values, ats, keys = [*values, values[2]], [*ats, table.low.mirrored()], [*keys, 1 / keys[0]]
    else:
        reached = table.around(table.keys.high).high
        runs.append(Run(x, table.rank(table.keys.low, row, reached, inclusive=True) - 1))
        ats, keys = [*ats, table.high], [*keys, table.keys.high]
        values = _values(runs, [trials, trials, n, n], [at.clipped() for at in ats])

    finalists = [(values[i], ats[i].p, (runs[i], ats[i])) for i in (0, 1)]
    for i, odds in enumerate(keys, 2):
        scores = xp.where(span.strictly_holds(odds, row), values[i], math.inf)
        finalists.append(winners(outcomes, scores, ats[i].p, (runs[i], ats[i])))
    value, p, (run, at) = overall(*finalists)
    return Extremum(_with_slope(value, run, trials, at), p)


def piece_peak(run: Run, n: Array, left: Prob, right: Prob) -> Prob:
    """Where coverage is highest on a piece: r(m0, m1), or the nearer end if that lies outside."""
    top = peak(run.before + 1, run.last, n)
    return top.replaced(right.below(top), right).replaced(~left.below(top), left)


def _highest(table: Table, span: Range, row: Array, left: Prob, run: Run) -> Prob:
    """The top of the piece that starts at `left`, and ends where the run next changes."""
    start, n = (xp.take(v, row) for v in (table.outcomes.starts, table.outcomes.trials))
    right = span.last.take(row)
    for x, limits in ((run.last + 1, table.low), (run.before + 1, table.high)):
        end = limits.take(start + xp.as_index(xp.minimum(x, n)))
        right = right.replaced((x <= n) & end.below(right), end)
    return launch(piece_peak, run, n, left, right.replaced(right.below(left), left))


@xp.jit
def supremum(table: Table, span: Range) -> Extremum:
    """Each piece starts at an endpoint, or at the start of the range."""
    _, n, row, trials, _ = outcomes = table.outcomes
    runs = [_at_the_ends(table, span)[0]]
    tops = [_highest(table, span, np.arange(trials.size), span.first, runs[0])]
    for limits, keys in zip((table.low, table.high), table.keys, strict=True):
        odds = table.around(keys).high
        runs.append(_run_past(table, row, odds))
        tops.append(_highest(table, span, row, limits.clipped(), runs[-1]))
    values = _values(runs, [trials, n, n], tops)

    finalists = [(-values[0], tops[0].p, (runs[0], tops[0]))]
    for i, odds in enumerate(table.keys, 1):
        scores = xp.where(span.strictly_holds(odds, row), -values[i], math.inf)
        finalists.append(winners(outcomes, scores, tops[i].p, (runs[i], tops[i])))
    score, p, (run, at) = overall(*finalists)
    return Extremum(_with_slope(-score, run, trials, at), p)
