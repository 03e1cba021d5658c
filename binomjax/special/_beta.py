"""The regularised incomplete beta function and its complement, on checked arrays."""

import math
from typing import Any, NamedTuple

from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._core._prob import Prob
from .._core._roots import partial_derivative
from .._execution import xp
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
        return xp.exp(self.log_density) * self.ratio

    def lower(self) -> tuple[Array, Array]:
        """The log of the lower tail, and that tail over the density."""
        other = 1 - self.value()
        logarithm = log(xp.where(self.is_lower, self.ratio, other))
        return (
            xp.where(self.is_lower, self.log_density + logarithm, logarithm),
            xp.where(self.is_lower, self.ratio, other * xp.exp(-self.log_density)),
        )


def _oriented(a: Array, b: Array, lower: Array) -> tuple[Array, Array]:
    return xp.where(lower, a, b), xp.where(lower, b, a)


def fraction_tail(a: Array, b: Array, at: Prob, log_peak: Array) -> Tail:
    """A tail from the continued fraction alone, within the region where that converges."""
    lam = density.excess(a, b, at)
    lower = expansions.fraction_is_lower(a, b, lam)
    ratio = expansions.fraction(
        *_oriented(a, b, lower), at.mirrored_where(~lower), xp.where(lower, lam, -lam)
    )
    return Tail(log_peak - density.deviance(a, b, at, lam), ratio, lower, lam)


def _by_temme(wanted: Array, a: Array, b: Array, lam: Array, deviance: Array, rest: Array) -> Array:
    """Where it is not wanted it gets harmless arguments, to keep derivatives finite."""
    a, b, lam = xp.where(wanted, a, 50), xp.where(wanted, b, 50), xp.where(wanted, lam, 0)
    w = density.signed_root(a, b, lam, xp.where(wanted, deviance, 0))
    return expansions.temme(a, b, w, xp.where(wanted, rest, 0))


def _by_fraction(wanted: Array, a: Array, b: Array, at: Prob, lam: Array) -> Array:
    return expansions.fraction(a, b, at, lam, wanted)


@xp.jit_isolated
def near_tail(a: Array, b: Array, at: Prob) -> Tail:
    """The tail that can be computed directly, roughly the smaller one, for 0 < p < 1."""
    h, lam = density.effective_size(a, b), density.excess(a, b, at)
    deviance, correction = density.deviance(a, b, at, lam), density.stirling_correction(a, b)
    uniform = expansions.temme_applies(h, deviance)
    lower = xp.where(uniform, lam >= 0, expansions.fraction_is_lower(a, b, lam))
    shapes, own = _oriented(a, b, lower), xp.where(lower, lam, -lam)
    ratio = xp.where_needed(~uniform, _by_fraction, lam, *shapes, at.mirrored_where(~lower), own)
    ratio = xp.where_needed(uniform, _by_temme, ratio, *shapes, own, deviance, correction)
    return Tail(density.log_peak(a, b, correction) - deviance, ratio, lower, lam)


def far_tail(a: Array, b: Array, at: Prob, near: Tail) -> Array:
    """The complement of `near`, keeping its precision when a shape is tiny."""
    first, second = _oriented(a, b, near.is_lower)
    far = 1 - near.value()
    tiny = (first < expansions.TINY_SHAPE) & (far < 0.5)

    def by_series() -> Array:
        p = xp.where(near.is_lower, at.p, at.q)
        safe = (xp.where(tiny, value, 0.1) for value in (first, second, p))
        return xp.where(tiny, expansions.tiny_shape_upper(*safe), far)

    return xp.cond(tiny.any(), by_series, lambda: far)


def _interior(at: Prob) -> tuple[Array, Prob]:
    edge = (at.p == 0) | (at.q == 0)
    return edge, at.replaced(edge, 0.5)


def _both(a: Array, b: Array, at: Prob, tiny_shapes: bool) -> Prob:
    edge, inside = _interior(at)
    near = near_tail(a, b, inside)
    small = xp.minimum(near.value(), 1)
    tails = Prob(small, far_tail(a, b, inside, near) if tiny_shapes else 1 - small)
    return tails.mirrored_where(~near.is_lower).replaced(edge, at)


def _tails_jvp(
    tiny_shapes: bool, primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Prob, Prob]:
    a, b, p, q = primals
    edge, inside = _interior(Prob(p, q))

    def smaller_tail(a: Array, b: Array) -> Array:
        """The lower tail up to a constant, from the side that keeps its digits."""
        tails = _both(a, b, inside, tiny_shapes)
        return xp.where(edge, 0, xp.where(tails.p < tails.q, tails.p, -tails.q))

    change = xp.zeros_like(p)
    for i in (0, 1):
        if not isinstance(tangents[i], SymbolicZero):
            change = change + partial_derivative(smaller_tail, (a, b), i) * tangents[i]
    if not isinstance(tangents[2], SymbolicZero):
        own, other = _oriented(a, b, p == 0)
        at_edge = xp.where(own > 1, 0, xp.where(own == 1, other, math.inf))
        pdf = xp.exp(density.log_density(a, b, inside) - log(inside.p * inside.q))
        change = change + xp.where(edge, at_edge, pdf) * tangents[2]
    return _tails(a, b, p, q, tiny_shapes), Prob(change, -change)


@xp.custom_jvp(_tails_jvp, static=(4,), symbolic_zeros=True)
def _tails(a: Array, b: Array, p: Array, q: Array, tiny_shapes: bool) -> Prob:
    return _both(a, b, Prob(p, q), tiny_shapes)


def beta_tails(a: Array, b: Array, at: Prob, *, tiny_shapes: bool = False) -> Prob:
    """I_p(a, b) and its complement.

    Without `tiny_shapes`, which costs compile time, a shape s < 0.25 can leave the tail that is
    computed as a complement with a relative error of eps/s.
    """
    a, b, p, q = xp.broadcast_arrays(a, b, *at)
    return _tails(a, b, p, q, tiny_shapes)
