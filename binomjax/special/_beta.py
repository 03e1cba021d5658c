"""The regularised incomplete beta function and its complement, on checked arrays."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from .._blocks import once
from .._prob import Prob
from .._roots import partial_derivative
from . import _density as density
from . import _expansions as expansions
from ._elementary import log


class Tail(NamedTuple):
    """One tail of a beta distribution, as exp(log_density) * ratio. Its log never underflows."""

    log_density: Array
    ratio: Array
    is_lower: Array
    excess: Array

    def value(self) -> Array:
        return jnp.exp(self.log_density) * self.ratio

    def lower(self) -> tuple[Array, Array]:
        """The log of the lower tail, and that tail over the density."""
        other = 1 - self.value()
        logarithm = log(jnp.where(self.is_lower, self.ratio, other))
        return (
            jnp.where(self.is_lower, self.log_density + logarithm, logarithm),
            jnp.where(self.is_lower, self.ratio, other * jnp.exp(-self.log_density)),
        )


def _oriented(a: Array, b: Array, lower: Array) -> tuple[Array, Array]:
    return jnp.where(lower, a, b), jnp.where(lower, b, a)


def fraction_tail(a: Array, b: Array, at: Prob, log_peak: Array) -> Tail:
    """A tail from the continued fraction alone, within the region where that converges."""
    lam = density.excess(a, b, at)
    lower = expansions.fraction_is_lower(a, b, lam)
    ratio = expansions.fraction(
        *_oriented(a, b, lower), at.mirrored_where(~lower), jnp.where(lower, lam, -lam)
    )
    return Tail(log_peak - density.deviance(a, b, at, lam), ratio, lower, lam)


@jax.jit
def near_tail(a: Array, b: Array, at: Prob) -> Tail:
    """The tail that can be computed directly, roughly the smaller one, for 0 < p < 1."""
    h, lam = density.effective_size(a, b), density.excess(a, b, at)
    deviance = density.deviance(a, b, at, lam)
    uniform = expansions.temme_applies(h, deviance)
    lower = jnp.where(uniform, lam >= 0, expansions.fraction_is_lower(a, b, lam))
    first, second = _oriented(a, b, lower)
    w = density.signed_root(deviance, lam, h)
    # Where an expansion is not used it gets harmless arguments, to keep derivatives finite.
    by_temme = expansions.temme(
        jnp.where(uniform, first, 50),
        jnp.where(uniform, second, 50),
        jnp.where(uniform, jnp.where(lower, w, -w), 0),
        jnp.where(uniform, density.stirling_correction(a, b), 0),
    )
    by_fraction = expansions.fraction(
        first, second, at.mirrored_where(~lower), jnp.where(lower, lam, -lam), ~uniform
    )
    ratio = jnp.where(uniform, by_temme, by_fraction)
    return Tail(density.log_peak(a, b) - deviance, once(ratio), lower, lam)


def far_tail(a: Array, b: Array, at: Prob, near: Tail) -> Array:
    """The complement of `near`, keeping its precision when a shape is tiny."""
    first, second = _oriented(a, b, near.is_lower)
    far = 1 - near.value()
    tiny = (first < expansions.TINY_SHAPE) & (far < 0.5)

    def by_series() -> Array:
        p = jnp.where(near.is_lower, at.p, at.q)
        safe = (jnp.where(tiny, value, 0.1) for value in (first, second, p))
        return jnp.where(tiny, expansions.tiny_shape_upper(*safe), far)

    return lax.cond(jnp.any(tiny), by_series, lambda: far)


def _interior(at: Prob) -> tuple[Array, Prob]:
    edge = (at.p == 0) | (at.q == 0)
    return edge, at.replaced(edge, 0.5)


def _both(a: Array, b: Array, at: Prob, tiny_shapes: bool) -> Prob:
    edge, inside = _interior(at)
    near = near_tail(a, b, inside)
    small = jnp.minimum(near.value(), 1)
    tails = Prob(small, far_tail(a, b, inside, near) if tiny_shapes else 1 - small)
    return tails.mirrored_where(~near.is_lower).replaced(edge, at)


@partial(jax.custom_jvp, nondiff_argnums=(4,))
def _tails(a: Array, b: Array, p: Array, q: Array, tiny_shapes: bool) -> Prob:
    return _both(a, b, Prob(p, q), tiny_shapes)


@partial(_tails.defjvp, symbolic_zeros=True)
def _tails_jvp(
    tiny_shapes: bool, primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Prob, Prob]:
    a, b, p, q = primals
    edge, inside = _interior(Prob(p, q))

    def smaller_tail(a: Array, b: Array) -> Array:
        """The lower tail up to a constant, from the side that keeps its digits."""
        tails = _both(a, b, inside, tiny_shapes)
        return jnp.where(edge, 0, jnp.where(tails.p < tails.q, tails.p, -tails.q))

    change = jnp.zeros_like(p)
    for i in (0, 1):
        if not isinstance(tangents[i], SymbolicZero):
            change += partial_derivative(smaller_tail, (a, b), i) * tangents[i]
    if not isinstance(tangents[2], SymbolicZero):
        own, other = _oriented(a, b, p == 0)
        at_edge = jnp.where(own > 1, 0, jnp.where(own == 1, other, jnp.inf))
        pdf = jnp.exp(density.log_density(a, b, inside) - log(inside.p * inside.q))
        change += jnp.where(edge, at_edge, pdf) * tangents[2]
    return _tails(a, b, p, q, tiny_shapes), Prob(change, -change)


def beta_tails(a: Array, b: Array, at: Prob, *, tiny_shapes: bool = False) -> Prob:
    """I_p(a, b) and its complement.

    Without `tiny_shapes`, which costs compile time, a shape s < 0.25 can leave the tail that is
    computed as a complement with a relative error of eps/s.
    """
    return _tails(*jnp.broadcast_arrays(a, b, *at), tiny_shapes)
