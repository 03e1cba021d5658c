"""Binomial probabilities on checked arrays, with derivatives in p of any order on [0, 1]."""

import jax
import jax.numpy as jnp
from jax import Array

from .._blocks import apart
from .._prob import Prob
from ._beta import beta_tails, near_tail
from ._density import log_density
from ._elementary import log, stirling_remainder


@jax.custom_jvp
def pmf(k: Array, n: Array, at: Prob) -> Array:
    """P(X = k), for any whole k."""
    edge = (at.p == 0) | (at.q == 0)
    inside = at.replaced(edge, 0.5)
    possible = (k >= 0) & (k <= n)
    a, b = jnp.where(possible, k, 0) + 1, jnp.where(possible, n - k, 0) + 1
    value = jnp.exp(log_density(a, b, inside) - log(inside.p * inside.q * (n + 1)))
    certain = (k == n * at.p).astype(value.dtype)
    return jnp.where(possible, jnp.where(edge | (n == 0), certain, jnp.minimum(value, 1)), 0)


@pmf.defjvp
def _pmf_jvp(
    primals: tuple[Array, Array, Prob], tangents: tuple[Array, Array, Prob]
) -> tuple[Array, Array]:
    k, n, at = primals
    return pmf(k, n, at), n * (pmf(k - 1, n - 1, at) - pmf(k, n - 1, at)) * tangents[2].p


@jax.custom_jvp
def at_least(k: Array, n: Array, at: Prob) -> Prob:
    """P(X >= k) and P(X < k), for any whole k."""
    trivial = (k <= 0) | (k > n)
    # Large stand-in shapes keep a batch of large n off the continued fraction.
    a, b = jnp.where(trivial, 100, k), jnp.where(trivial, 100, n - k + 1)
    return beta_tails(a, b, at.replaced(trivial, 0.5)).replaced(k <= 0, 1).replaced(k > n, 0)


@at_least.defjvp
def _at_least_jvp(
    primals: tuple[Array, Array, Prob], tangents: tuple[Array, Array, Prob]
) -> tuple[Prob, Prob]:
    k, n, at = primals
    change = n * pmf(k - 1, n - 1, at) * tangents[2].p
    return at_least(k, n, at), Prob(change, -change)


def both_tails(m0: Array, m1: Array, n: Array, at: Prob) -> Prob:
    """`at_least` at m0 and m1 + 1, stacked on a new first axis so that it compiles once."""
    m0, m1, n, p, q = jnp.broadcast_arrays(m0, m1, n, *at)
    return apart(lambda: at_least(jnp.stack([m0, m1 + 1]), n[None], Prob(p[None], q[None])))


@jax.jit
def between(m0: Array, m1: Array, n: Array, at: Prob) -> Array:
    """P(m0 <= X <= m1), and 0 if m0 > m1."""
    (from_m0, above), (below, up_to_m1) = both_tails(m0, m1, n, at)
    inside = jnp.where(below < above, up_to_m1 - below, from_m0 - above)
    return jnp.where((m0 > m1) | (inside < 0), 0, inside)


@jax.jit
def outside(m0: Array, m1: Array, n: Array, at: Prob) -> Array:
    """P(X < m0) + P(X > m1) for m0 <= m1 + 1."""
    (_, above), (below, _) = both_tails(m0, m1, n, at)
    return below + above


def outside_with_slopes(m0: Array, m1: Array, n: Array, at: Prob) -> tuple[Array, Array, Array]:
    """`outside` for 0 < p < 1, with its first two derivatives in logit p. For root finding."""
    m0, m1, n, p, q = jnp.broadcast_arrays(m0, m1, n, *at)
    k = jnp.stack([n - m0 + 1, m1 + 1])  # the lower tail as the upper one of the failures
    empty, at = k > n, Prob(jnp.stack([q, p]), jnp.stack([p, q]))
    shapes = jnp.where(empty, 100, k), jnp.where(empty, 100, n - k + 1)
    near = apart(near_tail, *shapes, at.replaced(empty, 0.5))
    density = jnp.where(empty, 0, jnp.exp(near.log_density))
    tail = jnp.where(empty | near.is_lower, density * near.ratio, 1 - density * near.ratio)
    bend = density * near.excess
    return tail[0] + tail[1], density[1] - density[0], bend[0] + bend[1]


def equal_mass_logit(x: Array, m: Array, n: Array) -> Array:
    """The logit of the p at which P(X = x) = P(X = m), for x < m.

    That is log(C(n, x) / C(n, m)) / (m - x), by Stirling's formula with the large terms cancelled.
    """
    gap = m - x

    def part(a: Array) -> Array:
        remainder = stirling_remainder(a + gap) - stirling_remainder(a)
        return ((a - 0.5) * jnp.log1p(gap / a) + remainder) / gap

    return jnp.log((m + 1) / (n - x + 1)) + (part(x + 1) - part(n - m + 1))
