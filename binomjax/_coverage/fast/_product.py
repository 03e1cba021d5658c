"""The mean of values that do not depend on p, for a column of n and a row of p, as matrix products.

A matrix of lengths, and its gradient, is then about ten times as fast as by a sum for each cell.

For n <= m, P(X = x | n, p) is in proportion to C(n, x)/C(m, x) times P(X = x | m, p). The first
factor has no p and the second no n, so a block of n near m shares one matrix of weights. Dividing
by the sum of the terms supplies the constant, which is q^(n - m). That is modest only for p <= ½,
so a greater p counts the failures.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..._core._outcomes import Outcomes, look_up
from ..._core._prob import Prob
from ..._execution import AnyArray, is_host, launch, runs_on_cpu, xp
from ...special._binomial import reach
from .._expectation import steps_for

_SPAN = 48  # of the n in a block. Float32 must hold a weight far below 2^-span.
_WIDEST_BAND = 128  # columns that the host takes at a time
_NARROWEST_BAND = 32
_WEIGHTS_OF_A_BAND = 2**17  # if it had every outcome. More would not stay in a cache.
_FEWEST_CELLS = 2**12
_FEWEST_COLUMNS = 16
_LARGEST_N = 2**14
_MOST_WEIGHTS = 2**24  # that JAX holds at a time

# The times of JAX's work, where one term of a matrix product is 1.
_COST_OF_A_WEIGHT = 20
_COST_OF_A_STEP = 60  # of the plain sum, in both directions

_LOG_OF_ZERO = -1e4  # finite, since it is multiplied by an x of 0
# Smaller weights are 0. In float64 this keeps products clear of subnormal numbers, which are slow.
_LEAST_LOG_WEIGHT_FLOAT64 = -650.0
_LEAST_LOG_WEIGHT_FLOAT32 = -87.0


class _Degree(NamedTuple):
    """The m of a block, and what its weights need. Each array has a row for each x."""

    m: AnyArray
    x: AnyArray
    log_choose: AnyArray  # the leading digits of log C(m, x), which float32 holds exactly
    rest: AnyArray  # and the others

    @staticmethod
    def of(m: float, outcomes: int) -> "_Degree":
        x = np.arange(float(outcomes))[:, None]
        steps = np.log(np.where((x > 0) & (x <= m), (m - x + 1) / x, 1))
        coarse = np.rint(steps * 2**20) / 2**20  # so that their running sum has no rounding error
        running = coarse.cumsum(0)
        leading = running.astype(np.float32).astype(float)
        rest = (running - leading) + (steps - coarse).cumsum(0)
        return _Degree(np.float64(m), x, leading, np.where(x > m, _LOG_OF_ZERO, rest))

    def within(self, likely: slice) -> "_Degree":
        return _Degree(self.m, *(column[likely] for column in self[1:]))


def _centre(degree: _Degree, odds: Array) -> Array:
    """An outcome near the mean."""
    return xp.floor(degree.m * xp.stop_gradient(odds / (1 + odds)))


def _weights_jvp(
    primals: tuple[_Degree, Array], tangents: tuple[Any, Array]
) -> tuple[Array, Array]:
    """A weight is C(m, x) odds^(x - centre), times a constant that the mean does not depend on."""
    degree, odds = primals
    _, change = tangents
    weights = _weights(degree, odds)
    centre = _centre(degree, odds)
    by_own = weights * ((degree.x - centre) / xp.where(centre > 0, odds, 1))
    # At odds of 0 that is 0/0, but the weight of x - 1 has the slope.
    by_previous = xp.roll(weights, 1, 0) * xp.where(degree.x > 0, degree.m - degree.x + 1, 0)
    return weights, xp.where(centre > 0, by_own, by_previous) * change


@xp.custom_jvp(_weights_jvp)
def _weights(degree: _Degree, odds: Array) -> Array:
    """In proportion to P(X = x | m, p), for a row of odds of at most 1.

    Both terms of the logarithm are measured from the centre, so that the likely ones are small.
    """
    m, x, log_choose, rest = degree
    centre = _centre(degree, odds)
    share = centre / m
    at_centre = -centre * xp.log(xp.where(centre > 0, share, 1)) - (m - centre) * xp.log1p(-share)
    log_odds = xp.maximum(xp.log(odds), _LOG_OF_ZERO)
    log = (x - centre) * log_odds + (log_choose - at_centre) + rest
    least = _LEAST_LOG_WEIGHT_FLOAT64 if xp.is_double(odds) else _LEAST_LOG_WEIGHT_FLOAT32
    return xp.exp(xp.maximum(log, least)) * (log > least)


def _factors(trials: np.ndarray, degree: _Degree) -> np.ndarray:
    """C(n, x)/C(m, x), with a row for each of these n."""
    above = np.arange(degree.m, trials.min(), -1)[:, None]
    steps = np.maximum(above - degree.x.T, 0) / above
    from_m_down = np.concatenate([np.ones((1, degree.x.size)), steps]).cumprod(0)
    return from_m_down[(degree.m - trials).astype(int)]


def _entries(outcomes: Outcomes, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For x successes and then for x failures. Past n, where the factor is 0, the last repeats."""
    start = outcomes.starts[rows][..., None]
    n = outcomes.trials[rows][..., None].astype(int)
    count = np.minimum(x, n)
    return np.stack([start + count, start + (n - count)])


def _terms(values: Array, factors: Array, is_event: bool) -> Array:
    """The two tables whose sums `_mean` takes, on a new first axis.

    An event's second is its complement, so that one which is certain has a mean of exactly 1.
    """
    return xp.stack([values, 1 - values if is_event else xp.ones_like(values)]) * factors


def _mean(sums: Array, is_event: bool) -> Array:
    own, other = sums
    return own / (own + other if is_event else other)


def _blocks(trials: np.ndarray) -> list[np.ndarray]:
    """The rows of each block."""
    order = np.argsort(trials, kind="stable")
    block = (trials[order] - trials.min()) // _SPAN
    return np.split(order, np.flatnonzero(np.diff(block)) + 1)


def _likely_outcomes(m: float) -> int:
    """How many, from 0 on, carry the probability at some p <= ½."""
    return int(min(m, m / 2 + float(reach(m / 4)))) + 1


def _rarer(at: Prob) -> tuple[Array, Array]:
    """Whether failures are the rarer outcome, and the odds of that which is."""
    counts_failures = at.p > at.q
    return counts_failures, at.mirrored_where(counts_failures).odds()


# The host knows each p, and so takes only the outcomes that are likely for a band of columns.


def _bands(by_side: list[np.ndarray], m: float) -> Iterator[tuple[int, np.ndarray]]:
    """The side that is counted, and some columns whose odds are close together and rise."""
    width = int(np.clip(_WEIGHTS_OF_A_BAND / m, _NARROWEST_BAND, _WIDEST_BAND))
    for side, columns in enumerate(by_side):
        for start in range(0, columns.size, width):
            yield side, columns[start : start + width]


def _on_the_host(outcomes: Outcomes, values: Any, at: Prob, is_event: bool) -> Any:
    counts_failures, odds = _rarer(at)
    rising = np.argsort(odds)
    by_side = [rising[counts_failures[rising] == side] for side in (0, 1)]
    by_column = np.argsort(np.concatenate(by_side))

    result = np.empty((outcomes.trials.size, odds.size))
    for rows in _blocks(outcomes.trials):
        trials = outcomes.trials[rows]
        degree = _Degree.of(trials[-1], _likely_outcomes(trials[-1]))
        factors: Any = _factors(trials, degree)
        entries = _entries(outcomes, rows, np.arange(degree.x.size))
        terms = [_terms(values[side], factors, is_event) for side in entries]

        means = []
        for side, columns in _bands(by_side, degree.m):
            p = odds[columns] / (1 + odds[columns])
            margin = reach(degree.m * p * (1 - p))
            first = max((trials[0] * p - margin).min(), 0)
            likely = slice(int(first), int((degree.m * p + margin).max()) + 1)
            weights = _weights(degree.within(likely), odds[columns])
            sums = terms[side].reshape(2 * rows.size, -1)[:, likely] @ weights
            means.append(_mean(sums.reshape(2, rows.size, -1), is_event))
        result[rows] = np.concatenate(means, axis=1)[:, by_column]
    return result


# JAX takes blocks of one shape, one after another, and both sides for every column.


def _kernel(degrees: _Degree, factors: Array, values: Array, at: Prob, *, is_event: bool) -> Array:
    counts_failures, odds = _rarer(at)

    @jax.checkpoint  # or reverse mode would keep the weights of every block
    def means_of(block: tuple[_Degree, Array, Array]) -> Array:
        degree, factors, values = block
        weights = _weights(xp.stop_gradient(degree), odds)
        sums = xp.matmul(_terms(values, factors, is_event), weights)
        return _mean(xp.where(counts_failures, sums[:, 1], sums[:, 0]), is_event)

    return jax.lax.map(means_of, (degrees, factors, values)).reshape(-1, odds.size)


def _by_jax(outcomes: Outcomes, values: AnyArray, at: Prob, is_event: bool) -> tuple[Array, Any]:
    """The means, and where each row of the outcomes is among them."""
    blocks = _blocks(outcomes.trials)
    height = max(rows.size for rows in blocks)
    width = _likely_outcomes(outcomes.trials.max())
    padded = np.array([np.pad(rows, (0, height - rows.size), "edge") for rows in blocks])
    _, places = np.unique(padded, return_index=True)

    trials = outcomes.trials[padded]
    degrees = [_Degree.of(own[-1], width) for own in trials]
    factors = np.array(list(map(_factors, trials, degrees)))
    entries = _entries(outcomes, padded, np.arange(width)).swapaxes(0, 1)
    stacked = jax.tree.map(lambda *each: np.stack(each), *degrees)
    lanes = padded.size * at.p.size
    means = launch(
        _kernel, stacked, factors, xp.take(values, entries), at, is_event=is_event, lanes=lanes
    )
    return means, places


def suits(trials: np.ndarray, at: Prob, values: Any = None) -> bool:
    """Whether products are the quicker way for a table of these n, against a row of p."""
    columns = at.p.size
    if not isinstance(columns, int):  # symbolic, under `jax.export`
        return False
    if trials.size * columns < _FEWEST_CELLS or columns < _FEWEST_COLUMNS:
        return False
    if not trials.max() <= _LARGEST_N:
        return False
    if is_host(values, at):
        return runs_on_cpu(work=trials.size * columns)
    blocks = _blocks(trials)
    height = max(rows.size for rows in blocks)
    width = _likely_outcomes(trials.max())
    by_products = len(blocks) * width * (_COST_OF_A_WEIGHT + 4 * height)
    by_sums = trials.size * steps_for(trials.max()) * _COST_OF_A_STEP
    return by_products < by_sums and width * columns <= _MOST_WEIGHTS


def _meets_a_missing_value(outcomes: Outcomes, is_missing: Array, row: Any, at: Prob) -> Array:
    """For each cell, whether the plain sum would reach an outcome whose value is NaN."""
    n = outcomes.trials[row][:, None]
    mean = n * xp.stop_gradient(at.p)
    steps = steps_for(outcomes.trials.max())
    before = xp.pad(1.0 * is_missing.cumsum(), (1, 0))  # how many are missing before each entry

    def missing_before(x: Array) -> Array:
        return look_up(outcomes.starts, before, row[:, None], xp.clip(x, 0, n + 1))

    return missing_before(mean + steps) > missing_before(mean - steps + 1)


def means(
    outcomes: Outcomes, values: AnyArray, row: AnyArray, n: AnyArray, at: Prob, *, is_event: bool
) -> AnyArray:
    """E[values[X]] for a column of rows of the outcomes, which have these n, against a row of p.

    The values of an event are 0 or 1.
    """
    row = row[:, 0]
    lacks_p = xp.isnan(at.p)
    at = at.replaced(lacks_p, 0.5)
    lacks_value = xp.isnan(values)
    values = xp.where(lacks_value, 0, values)

    if is_host(values, at):
        result, place = _on_the_host(outcomes, values, at, is_event), row
    else:
        result, places = _by_jax(outcomes, values, at, is_event)
        place = places[row]
    is_in_order = np.array_equal(place, np.arange(row.size))
    result = result[: row.size] if is_in_order else xp.take(result, place)

    meets = partial(_meets_a_missing_value, outcomes, lacks_value, row, at)
    spoilt = xp.cond(lacks_value.any(), meets, lambda: xp.zeros_like(result, bool))
    missing = spoilt | lacks_p | np.isnan(n)
    return result if xp.surely(~missing) else xp.where(missing, math.nan, result)
