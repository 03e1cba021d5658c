"""Binomial probabilities on checked arrays, with derivatives in p of any order on [0, 1]."""

import math

from jax import Array

from .._core._prob import Prob
from .._execution import AnyArray, xp
from ._beta import beta_tails, near_tail
from ._density import log_density
from ._elementary import log, stirling_remainder

_Arguments = tuple[Array, Array, Prob]


def reach(variance: AnyArray) -> Array:
    """By Bernstein's bound, the counts farther than this from the mean carry less than 1e-15."""
    return 8.5 * xp.sqrt(variance) + 25


def _inside(at: Prob) -> tuple[Array, Prob]:
    edge = (at.p == 0) | (at.q == 0)
    return edge, at.replaced(edge, 0.5)


def _log_mass(k: Array, n: Array, at: Prob) -> Array:
    """log P(X = k), for 0 <= k <= n and 0 < p < 1."""
    return log_density(k + 1, (n - k) + 1, at) - log(at.p * (at.q * (n + 1)))


def _pmf_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    k, n, at = primals
    return pmf(k, n, at), n * (pmf(k - 1, n - 1, at) - pmf(k, n - 1, at)) * tangents[2].p


@xp.custom_jvp(_pmf_jvp)
def pmf(k: Array, n: Array, at: Prob) -> Array:
    """P(X = k), for any whole k."""
    (edge, inside), possible = _inside(at), (k >= 0) & (k <= n)
    value = xp.exp(_log_mass(xp.where(possible, k, 0), xp.where(possible, n, 0), inside))
    certain = xp.as_float(k == n * at.p, value)
    return xp.where(possible, xp.where(edge | (n == 0), certain, xp.minimum(value, 1)), 0)


def _log_pmf_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    k, n, at = primals
    value = log_pmf(k, n, at)
    rises, falls = (value > -math.inf) & (k > 0), (value > -math.inf) & (k < n)
    slope = xp.where(rises, k, 0) / xp.where(rises, at.p, 1)
    slope = slope - xp.where(falls, n - k, 0) / xp.where(falls, at.q, 1)
    return value, slope * tangents[2].p


@xp.custom_jvp(_log_pmf_jvp)
def log_pmf(k: Array, n: Array, at: Prob) -> Array:
    """log P(X = k), for any whole k."""
    (edge, inside), possible = _inside(at), (k >= 0) & (k <= n)
    value = _log_mass(xp.where(possible, k, 0), xp.where(possible, n, 0), inside)
    # Only these two can be close to 0, where they need their relative precision.
    value = xp.where((k == 0) | (k == n), n * inside.mirrored_where(k == 0).log(), value)
    return xp.where(possible & ~edge, value, xp.where(possible & (k == n * at.p), 0, -math.inf))


def _beta_form(k: Array, n: Array, at: Prob) -> tuple[Array, Array, Prob]:
    """P(X > k) is I_p(k + 1, n - k). Large stand-ins keep trivial cases off the fraction."""
    trivial = (k < 0) | (k >= n)
    return xp.where(trivial, 100, k + 1), xp.where(trivial, 100, n - k), at.replaced(trivial, 0.5)


def _above_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Prob, Prob]:
    k, n, at = primals
    change = n * pmf(k, n - 1, at) * tangents[2].p
    return above(k, n, at), Prob(change, -change)


@xp.custom_jvp(_above_jvp)
def above(k: Array, n: Array, at: Prob) -> Prob:
    """P(X > k) and P(X <= k), for any whole k."""
    return beta_tails(*_beta_form(k, n, at)).replaced(k < 0, 1).replaced(k >= n, 0)


def _log_above_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    k, n, at = primals
    value, mass = log_above(k, n, at), log_pmf(k, n - 1, at)
    moves = value > -math.inf
    slope = xp.where(moves, n * xp.exp(xp.where(moves, mass - value, 0)), 0)
    return value, slope * tangents[2].p


@xp.custom_jvp(_log_above_jvp)
def log_above(k: Array, n: Array, at: Prob) -> Array:
    """log P(X > k), for any whole k."""
    edge, inside = _inside(at)
    near = near_tail(*_beta_form(k, n, inside))
    value = xp.where(near.is_lower, near.lower()[0], xp.log1p(-near.value()))
    never = (k >= n) | ((k >= 0) & (at.p == 0))
    return xp.where(never, -math.inf, xp.where(edge | (k < 0), 0, xp.minimum(value, 0)))


def both_above(before: Array, last: Array, n: Array, at: Prob) -> Prob:
    """`above` at two counts, on a new first axis so that it compiles once."""
    before, last, n, p, q = xp.broadcast_arrays(before, last, n, *at)
    return above(xp.pair(before, last), n[None], Prob(p[None], q[None]))


def difference(tails: Prob) -> Array:
    """The probability between the two counts of `both_above`, from the smaller tails."""
    (from_first, beyond), (below, up_to_last) = tails
    inside = xp.where(below < beyond, up_to_last - below, from_first - beyond)
    return xp.where(inside < 0, 0, inside)


@xp.jit
def between(before: Array, last: Array, n: Array, at: Prob) -> Array:
    """P(before < X <= last), which is 0 if before >= last."""
    return xp.where(before >= last, 0, difference(both_above(before, last, n, at)))


@xp.jit
def outside(before: Array, last: Array, n: Array, at: Prob) -> Array:
    """P(X <= before) + P(X > last) for before <= last."""
    (_, beyond), (below, _) = both_above(before, last, n, at)
    return below + beyond


def outside_with_slopes(
    before: Array, last: Array, n: Array, at: Prob
) -> tuple[Array, Array, Array]:
    """`outside` for 0 < p < 1, with its first two derivatives in logit p. For root finding."""
    before, last, n, p, q = xp.broadcast_arrays(before, last, n, *at)
    k = xp.pair(n - before - 1, last)  # the lower tail as the upper one of the failures
    empty = xp.pair(before < 0, last >= n)
    near = near_tail(*_beta_form(k, n, Prob(xp.pair(q, p), xp.pair(p, q))))
    density = xp.where(empty, 0, xp.exp(near.log_density))
    tail = xp.where(empty | near.is_lower, density * near.ratio, 1 - density * near.ratio)
    bend = density * near.excess
    return tail[0] + tail[1], density[1] - density[0], bend[0] + bend[1]


def equal_mass_logit(x: Array, m: Array, n: Array) -> Array:
    """The logit of the p at which P(X = x) = P(X = m), for x < m.

    That is log(C(n, x) / C(n, m)) / (m - x), by Stirling's formula with the large terms cancelled.
    """
    gap = m - x

    def part(a: Array) -> Array:
        remainder = stirling_remainder(a + gap) - stirling_remainder(a)
        return ((a - 0.5) * xp.log1p(gap / a) + remainder) / gap

    return xp.log((m + 1) / (n - x + 1)) + (part(x + 1) - part(n - m + 1))
