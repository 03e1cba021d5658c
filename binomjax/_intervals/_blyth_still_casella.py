"""The Blyth-Still-Casella interval, by StatXact's rule.

From Clopper-Pearson, for x = n down to 1, low(x) rises as far as coverage allows and its mirror
image high(n - x) falls with it. Each limit depends on the earlier ones, so whole tables are
searched, side by side. Limits are held as logits, whose mirror images are exact.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import TWO_TAILS, Prob
from .._core._roots import implicit
from .._execution import AnyArray, launch, xp
from ..special._binomial import outside
from ..special._inverse import beta_quantile_logit
from ._method import Limits, Method, with_mirror_image
from ._quantiles import CLOPPER_PEARSON
from ._tabulated import from_table
from ._two_tailed import allowance, last_crossing, miss_residual


class _Lows(NamedTuple):
    """Lower limits, each the root of P(X <= before or X > last) = share * α, or ½ for share 0."""

    logit: Array
    before: Array
    last: Array
    share: Array


def _pick(condition: Array, first: _Lows, second: _Lows) -> _Lows:
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), first, second)


def _raise(lows: _Lows, x: Array, n: Array, alpha: Array) -> _Lows:
    """low(x) moved up, past each upper limit that coverage can also do without."""
    threshold, rows = alpha + allowance(alpha), np.arange(n.size)

    def entry(i: Array) -> _Lows:
        return jax.tree.map(lambda column: column[rows, xp.as_index(i)], lows)

    def high(j: Array) -> _Lows:
        u, before, last, share = entry(n - j)
        meets = (n - j == x) & (u < 0)  # low(x) and its own image would meet at ½
        return _Lows(
            xp.where(meets, 0, -u), n - 1 - last, n - 1 - before, xp.where(meets, 0, share)
        )

    ceiling = entry(xp.minimum(x + 1, n))
    ceiling = ceiling._replace(logit=xp.where(x < n, ceiling.logit, math.inf))

    def advance(state: tuple[_Lows, Array, Array, Array]) -> tuple[_Lows, Array, Array, Array]:
        here, first, stop, going = state
        upper = high(xp.minimum(first, n))
        there = _pick(upper.logit < ceiling.logit, upper, ceiling)
        ends = Prob.from_logit(xp.pair(here.logit, there.logit))
        starts, reaches = outside(first - 1, x - 1, n, ends) <= threshold
        moves = going & ((starts & reaches) | (there.logit <= here.logit))
        stop = xp.where(
            going & starts & ~moves, xp.minimum(there.logit, xp.log(n / alpha) + 1), stop
        )
        going = moves & (there.logit < ceiling.logit) & (first < x)
        return _pick(moves & (there.logit > here.logit), there, here), first + moves, stop, going

    here = entry(x)
    first = xp.as_float((-lows.logit <= here.logit[:, None]).sum(1), n)
    state = (here, first, xp.full_like(n, -math.inf), n > 0)
    here, first, stop, _ = xp.while_loop(lambda state: state[-1].any(), advance, state)
    u = last_crossing(first - 1, x - 1, n, alpha, here.logit, xp.maximum(stop, here.logit), True)
    return _pick(u <= here.logit, here, _Lows(u, first - 1, x - 1, xp.ones_like(u)))


def _search(n: Array, alpha: Array, outcomes: Array) -> _Lows:
    """A row for each n, and a column for each of the outcomes 0, 1, ..."""
    x, rows = xp.clip(outcomes, 1, n[:, None]), np.arange(n.size)
    start = beta_quantile_logit(x, n[:, None] - x + 1, alpha[:, None] / 2)
    start = xp.where((outcomes == 0) | (outcomes > n[:, None]), -math.inf, start)

    def step(i: Array, lows: _Lows) -> _Lows:
        x = xp.maximum(n - xp.as_float(i, n), 1)
        place = rows, xp.as_index(x)
        old = jax.tree.map(lambda column: column[place], lows)
        new = _pick(i < n, _raise(lows, x, n, alpha), old)
        return jax.tree.map(lambda column, value: xp.put(column, place, value), lows, new)

    lows = _Lows(start, xp.full_like(x, -1), x - 1, xp.full_like(x, 0.5))
    return xp.fori_loop(0, xp.as_index(n.max()), step, lows)


def _with_derivative(lows: _Lows, x: Array, n: Array, alpha: Array) -> Prob:
    u, before, last, share = lows
    fixed, target = (share == 0) | (x == 0), share * alpha
    equation = xp.where(fixed, -1, before), xp.where(fixed, xp.floor(n / 2), last), n
    moving = implicit(miss_residual, xp.where(fixed, 0, u), *equation, target)
    return Prob.from_logit(xp.where(xp.isnan(target), math.nan, xp.where(fixed, u, moving)))


def _tabulate(_: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    trials, largest = outcomes.trials, outcomes.trials.max()
    level = xp.stop_gradient(xp.where(xp.isnan(alpha), 0.5, alpha))
    # Rows and columns come in few numbers, so that a compiled search serves again.
    rows = np.minimum(np.arange(4 ** math.ceil(math.log(trials.size, 4))), trials.size - 1)
    counts = np.arange(2.0 ** math.ceil(math.log2(largest + 1)))
    settings = trials[rows], xp.take(xp.broadcast_to(level, trials.shape), rows), counts
    tables = launch(_search, *settings, lanes=rows.size, cost=largest)
    lows = jax.tree.map(lambda table: table[outcomes.row, xp.as_index(outcomes.x)], tables)
    low = launch(_with_derivative, lows, outcomes.x, outcomes.n, outcomes.spread(alpha), cost=0.25)
    return with_mirror_image(outcomes, low)


_NAME = "blyth_still_casella"

METHODS = (
    Method(
        _NAME,
        aliases=("bsc",),
        one_sided=replace(CLOPPER_PEARSON, name=_NAME, pvalue=None, fractional=False),
        intervals=from_table,
        tabulate=_tabulate,
        shares_endpoints=True,
        fractional=False,
        max_n=10_000,
        error=TWO_TAILS,
    ),
)
