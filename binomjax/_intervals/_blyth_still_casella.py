"""The interval of Blyth and Still (1983) and Casella (1986), by StatXact's rule.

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
from ._two_tailed import allowance, last_crossing, miss_residual, safely_below


class _Ends(NamedTuple):
    """Limits, each with the equation that gives it a derivative in α.

    A limit is the root of P(X <= before or X > last) = share × α, or it is ½ and its share is 0.
    """

    logit: Array
    before: Array
    last: Array
    share: Array


class _Climb(NamedTuple):
    """low(x) on its way up. Just below it, the outcomes from `first` to x - 1 cover p."""

    here: _Ends
    first: Array
    stop: Array  # a logit at which coverage falls short, or -inf until one is found
    going: Array


def _pick(condition: Array, first: _Ends, second: _Ends) -> _Ends:
    return jax.tree.map(lambda a, b: xp.where(condition, a, b), first, second)


def _entries(ends: _Ends, index: tuple) -> _Ends:
    return jax.tree.map(lambda field: field[index], ends)


def _raised(lows: _Ends, x: Array, n: Array, alpha: Array) -> _Ends:
    """low(x) moved up, past each upper limit that coverage can also do without.

    `lows` has a row for each n, and x and α have a value for each row.
    """
    threshold = alpha + allowance(alpha)
    rows = np.arange(n.size)

    def low(outcome: Array) -> _Ends:
        return _entries(lows, (rows, xp.as_index(outcome)))

    def high(outcome: Array) -> _Ends:
        image = low(n - outcome)
        meets = (n - outcome == x) & (image.logit < 0)  # low(x) and its own image would meet at ½
        return _Ends(
            logit=xp.where(meets, 0, -image.logit),
            before=n - 1 - image.last,
            last=n - 1 - image.before,
            share=xp.where(meets, 0, image.share),
        )

    # The limits must stay in order, so low(x) cannot pass low(x + 1).
    ceiling = low(xp.minimum(x + 1, n))
    ceiling = ceiling._replace(logit=xp.where(x < n, ceiling.logit, math.inf))

    def advance(climb: _Climb) -> _Climb:
        """Up to the next limit, if coverage allows. Past high(first), `first` covers no more."""
        here, first, stop, going = climb
        upper = high(xp.minimum(first, n))
        there = _pick(upper.logit < ceiling.logit, upper, ceiling)

        # The probability of a miss is U-shaped in p, so it is greatest at an end of the move.
        ends = Prob.from_logit(xp.pair(here.logit, there.logit))
        holds_here, holds_there = outside(first - 1, x - 1, n, ends) <= threshold
        moves = going & ((holds_here & holds_there) | (there.logit <= here.logit))
        crosses_alpha = going & holds_here & ~moves
        surely_too_far = xp.log(n / alpha) + 1  # there X = n with a probability above 1 - α/e
        return _Climb(
            here=_pick(moves & (there.logit > here.logit), there, here),
            first=first + moves,
            stop=xp.where(crosses_alpha, xp.minimum(there.logit, surely_too_far), stop),
            going=moves & (there.logit < ceiling.logit) & (first < x),
        )

    here = low(x)
    highs_passed = (-lows.logit <= here.logit[:, None]).sum(1)
    start = _Climb(here, xp.as_float(highs_passed, n), xp.full_like(n, -math.inf), going=n > 0)
    here, first, stop, _ = xp.while_loop(lambda climb: climb.going.any(), advance, start)

    # If the next limit was out of reach, it goes on to where coverage is exactly 1 - α.
    stop = xp.maximum(stop, here.logit)
    u = last_crossing(first - 1, x - 1, n, alpha, here.logit, stop, rising=True)
    crossing = _Ends(u, before=first - 1, last=x - 1, share=xp.ones_like(u))
    return _pick(u <= here.logit, here, crossing)


def _search(n: Array, alpha: Array, outcomes: Array) -> _Ends:
    """The lower limits, with a row for each n and a column for each of the outcomes 0, 1, ..."""
    rows = np.arange(n.size)
    if not xp.is_double(alpha):  # there the allowance is enough to cost coverage
        alpha = safely_below(alpha - allowance(alpha))

    def step(i: Array, lows: _Ends) -> _Ends:
        x = xp.maximum(n - xp.as_float(i, n), 1)
        place = rows, xp.as_index(x)
        # A row with a smaller n has finished by now, and stays as it is.
        new = _pick(i < n, _raised(lows, x, n, alpha), _entries(lows, place))
        return jax.tree.map(lambda field, value: xp.put(field, place, value), lows, new)

    x = xp.clip(outcomes, 1, n[:, None])
    logit = beta_quantile_logit(x, n[:, None] - x + 1, alpha[:, None] / 2)
    # Columns beyond n get the limit 0, whose mirror image no lower limit passes.
    logit = xp.where((outcomes == 0) | (outcomes > n[:, None]), -math.inf, logit)
    clopper_pearson = _Ends(
        logit, before=xp.full_like(x, -1), last=x - 1, share=xp.full_like(x, 0.5)
    )
    return xp.fori_loop(0, xp.as_index(n.max()), step, clopper_pearson)


def _with_derivative(lows: _Ends, x: Array, n: Array, alpha: Array) -> Prob:
    target = lows.share * alpha
    # A limit of ½ or 0 does not move with α. It gets a stand-in equation, whose slope is not 0.
    is_fixed = (lows.share == 0) | (x == 0)
    before = xp.where(is_fixed, -1, lows.before)
    last = xp.where(is_fixed, xp.floor(n / 2), lows.last)
    moving = implicit(miss_residual, xp.where(is_fixed, 0, lows.logit), before, last, n, target)
    logit = xp.where(is_fixed, lows.logit, moving)
    return Prob.from_logit(xp.where(xp.isnan(target), math.nan, logit))


def _tabulate(_: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    trials = outcomes.trials
    largest = trials.max()
    # A missing α is searched with a stand-in, and its NaN returns in `_with_derivative`.
    fixed_alpha = xp.stop_gradient(xp.where(xp.isnan(alpha), 0.5, alpha))

    # The rows are padded to a power of 4 and the columns to a power of 2, so that a compiled search
    # serves again. The extra rows repeat the last.
    row_count = 4 ** math.ceil(math.log(trials.size, 4))
    rows = np.minimum(np.arange(row_count), trials.size - 1)
    columns = np.arange(2.0 ** math.ceil(math.log2(largest + 1)))
    alphas = xp.take(xp.broadcast_to(fixed_alpha, trials.shape), rows)
    padded = launch(_search, trials[rows], alphas, columns, lanes=rows.size, cost=largest)

    lows = _entries(padded, (outcomes.row, xp.as_index(outcomes.x)))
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
        symmetric=True,
        monotone=True,
        shares_endpoints=True,
        guarantees=True,
        max_n=10_000,
        error=TWO_TAILS,
    ),
)
