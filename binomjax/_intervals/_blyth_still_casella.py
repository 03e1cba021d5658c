"""The Blyth-Still-Casella interval, by StatXact's rule.

From Clopper-Pearson, for x = n down to 1, low(x) rises as far as coverage allows and its mirror
image high(n - x) falls with it. Each limit depends on the earlier ones, so a whole table is
searched at once. Limits are held as logits, whose mirror images are exact.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import skipping_missing
from .._dispatch import Checked, bucket, elementwise
from .._layout import Layout, Rows, concrete_trials, per_point
from .._prob import Prob
from .._roots import implicit
from ..special._binomial import outside
from ..special._inverse import beta_quantile_logit
from ._formula import Formula, with_mirror_image
from ._method import Interval, Limits, Method
from ._two_tailed import last_crossing, miss_residual


class _Lows(NamedTuple):
    """Lower limits, each the root of P(X outside m0..m1) = share * α. Share 0 marks p = ½."""

    logit: Array
    m0: Array
    m1: Array
    share: Array


def _raise(lows: _Lows, x: Array, n: Array, alpha: Array) -> _Lows:
    """The table with low(x) moved up, past each upper limit that coverage can also do without."""
    dtype, top = alpha.dtype, n.astype(jnp.int32)
    threshold = alpha * (1 + 16 * float(jnp.finfo(dtype).eps))
    count = (x - 1).astype(dtype)

    def entry(i: Array) -> _Lows:
        return jax.tree.map(lambda column: column[i], lows)

    def pick(condition: Array, first: _Lows, second: _Lows) -> _Lows:
        return jax.tree.map(partial(jnp.where, condition), first, second)

    def high(j: Array) -> _Lows:
        u, m0, m1, share = entry(top - j)
        meets = (top - j == x) & (u < 0)  # low(x) and its own image would meet at ½
        return _Lows(jnp.where(meets, 0, -u), n - m1, n - m0, jnp.where(meets, 0, share))

    ceiling = entry(jnp.minimum(x + 1, top))
    ceiling = ceiling._replace(logit=jnp.where(x < top, ceiling.logit, jnp.inf))

    def advance(state: tuple[_Lows, Array, Array, Array]) -> tuple[_Lows, Array, Array, Array]:
        here, first, _, _ = state
        there = pick(high(first).logit < ceiling.logit, high(first), ceiling)
        ends = Prob.from_logit(jnp.stack([here.logit, there.logit]))
        starts, reaches = outside(first.astype(dtype), count, n, ends) <= threshold
        moves = (starts & reaches) | (there.logit <= here.logit)
        stop = jnp.where(
            starts & ~moves, jnp.minimum(there.logit, jnp.log(n / alpha) + 1), -jnp.inf
        )
        going = moves & (there.logit < ceiling.logit) & (first < x)
        return pick(moves & (there.logit > here.logit), there, here), first + moves, stop, going

    index = jnp.arange(lows.logit.size, dtype=jnp.int32)
    first = jnp.sum((index <= top) & (-lows.logit <= lows.logit[x]), dtype=jnp.int32)
    state = (entry(x), first, jnp.asarray(-jnp.inf, dtype), jnp.asarray(True))
    here, first, stop, _ = lax.while_loop(lambda state: state[-1], advance, state)
    m0, stop = first.astype(dtype), jnp.maximum(stop, here.logit)
    u = last_crossing(m0, count, n, alpha, here.logit, stop, rising=True)
    new = pick(u <= here.logit, here, _Lows(u, m0, count, jnp.ones_like(u)))
    return jax.tree.map(lambda column, value: column.at[x].set(value), lows, new)


def _search(size: int, n: Array, alpha: Array) -> _Lows:
    x = jnp.clip(jnp.arange(size, dtype=n.dtype), 1, n)
    start = beta_quantile_logit(x, n - x + 1, alpha / 2).at[0].set(-jnp.inf)
    lows = _Lows(start, jnp.zeros_like(x), x - 1, jnp.full_like(x, 0.5))
    top = n.astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), top, lambda i, lows: _raise(lows, top - i, n, alpha), lows)


@partial(jax.jit, static_argnums=0)
def _lower(size: int, layout: Layout, alpha: Array) -> Prob:
    alphas = jnp.broadcast_to(alpha, layout.trials.shape)
    settings = layout.trials, jnp.nan_to_num(lax.stop_gradient(alphas), nan=0.5)
    tables = lax.map(lambda row: _search(size, *row), settings)
    u, m0, m1, share = (table[layout.row, layout.x.astype(jnp.int32)] for table in tables)
    fixed, target = (share == 0) | (layout.x == 0), share * alphas[layout.row]
    equation = jnp.where(fixed, 0, m0), jnp.where(fixed, jnp.floor(layout.n / 2), m1), layout.n
    moving = implicit(miss_residual, jnp.where(fixed, 0, u), *equation, target)
    return Prob.from_logit(jnp.where(jnp.isnan(target), jnp.nan, jnp.where(fixed, u, moving)))


@jax.jit
def _look_up(table: tuple[Array, Limits], row: Array, x: Array) -> Interval:
    starts, limits = table

    def entry(row: Array, x: Array) -> Interval:
        index = starts[row.astype(jnp.int32)] + x.astype(jnp.int32)
        return Interval(limits.low.p[index], limits.high.p[index])

    return skipping_missing(entry, jnp.asarray(False), (row, x), (0, 0))


@dataclass(frozen=True, eq=False)
class BlythStillCasella(Method):
    def sided(self, alternative: str) -> Method:
        if alternative == "two-sided" or self.definition.one_sided is None:
            return self
        return Formula(self.definition.one_sided, alternative)

    def table(self, rows: Rows) -> Limits:
        size = bucket(int(rows.trials.max()) + 1)
        return with_mirror_image(rows.layout, _lower(size, rows.layout, rows.alpha))

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        def evaluate(rows: Rows, row: np.ndarray, x: Checked) -> Interval:
            return elementwise(_look_up, (rows.layout.starts, self.table(rows)), row, x)

        return per_point(evaluate, concrete_trials(n, f"method {self.definition.name}"), alpha, x)
