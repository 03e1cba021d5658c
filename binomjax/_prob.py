"""A probability carried with its complement, so that both keep their relative precision."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Prob(NamedTuple):
    """A probability `p` and `q` = 1 - p. The smaller of the two is the more exact."""

    p: Array
    q: Array

    @staticmethod
    def of(p: Array) -> Prob:
        return Prob(p, 1 - p)

    @staticmethod
    def from_logit(u: Array) -> Prob:
        """Opposite logits give exactly mirrored results."""
        odds = jnp.exp(jnp.where(u > 0, -u, u))
        small = odds / (1 + odds)
        return Prob.of(small).mirrored_where(u > 0)

    @staticmethod
    def from_log(log_p: Array) -> Prob:
        return Prob.from_estimates(jnp.exp(log_p), -jnp.expm1(log_p))

    @staticmethod
    def from_estimates(p: Array, q: Array) -> Prob:
        """Trust the smaller of two separately computed values, clipped at 0."""
        small = jnp.where(p > q, q, p)
        return Prob.of(jnp.where(small < 0, 0, small)).mirrored_where(p > q)

    def mirrored(self) -> Prob:
        return Prob(self.q, self.p)

    def mirrored_where(self, condition: Array) -> Prob:
        return self.replaced(condition, self.mirrored())

    def replaced(self, condition: Array, other: Prob | float) -> Prob:
        """Take `other` where the condition holds."""
        p, q = other if isinstance(other, Prob) else (other, 1 - other)
        return Prob(jnp.where(condition, p, self.p), jnp.where(condition, q, self.q))

    def take(self, index: Any) -> Prob:
        return Prob(self.p[index], self.q[index])

    def below(self, other: Prob) -> Array:
        """Strictly less than `other`. The complement separates values that round alike."""
        return (self.p < other.p) | ((self.p == other.p) & (self.q > other.q))

    def minus(self, other: Prob) -> Array:
        return jnp.where(other.p > 0.5, other.q - self.q, self.p - other.p)

    def log(self) -> Array:
        large = self.p > self.q
        small = jnp.where(large, self.q, self.p)
        return jnp.where(large, jnp.log1p(-small), jnp.log(jnp.where(large, 1, small)))

    def logit(self) -> Array:
        return jnp.log(self.p / self.q)
