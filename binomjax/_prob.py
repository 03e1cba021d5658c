"""A probability carried with its complement, so that both keep their relative precision."""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array

from ._execution import xp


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
        odds = xp.exp(xp.where(u > 0, -u, u))
        small = odds / (1 + odds)
        return Prob.of(small).mirrored_where(u > 0)

    @staticmethod
    def from_odds(odds: Array) -> Prob:
        return Prob(1 / (1 + 1 / odds), 1 / (1 + odds))

    @staticmethod
    def pair(first: Prob, second: Prob) -> Prob:
        return Prob(xp.pair(first.p, second.p), xp.pair(first.q, second.q))

    @staticmethod
    def from_log(log_p: Array) -> Prob:
        return Prob.from_estimates(xp.exp(log_p), -xp.expm1(log_p))

    @staticmethod
    def from_estimates(p: Array, q: Array) -> Prob:
        """Trust the smaller of two separately computed values, clipped at 0."""
        small = xp.where(p > q, q, p)
        return Prob.of(xp.where(small < 0, 0, small)).mirrored_where(p > q)

    def mirrored(self) -> Prob:
        return Prob(self.q, self.p)

    def mirrored_where(self, condition: Array) -> Prob:
        return self.replaced(condition, self.mirrored())

    def replaced(self, condition: Array, other: Prob | float) -> Prob:
        """Take `other` where the condition holds."""
        p, q = other if isinstance(other, Prob) else (other, 1 - other)
        return Prob(xp.where(condition, p, self.p), xp.where(condition, q, self.q))

    def take(self, index: Any) -> Prob:
        return Prob(xp.take(self.p, index), xp.take(self.q, index))

    def below(self, other: Prob) -> Array:
        """Strictly less than `other`. The complement separates values that round alike."""
        return (self.p < other.p) | ((self.p == other.p) & (self.q > other.q))

    def minus(self, other: Prob) -> Array:
        return xp.where(other.p > 0.5, other.q - self.q, self.p - other.p)

    def log(self) -> Array:
        large = self.p > self.q
        small = xp.where(large, self.q, self.p)
        return xp.where(large, xp.log1p(-small), xp.log(xp.where(large, 1, small)))

    def clipped(self) -> Prob:
        return self.replaced(self.p < 0, 0).replaced(self.q < 0, 1)

    def odds(self) -> Array:
        """One number that orders probabilities as finely near 1 as near 0."""
        return self.p / self.q

    def logit(self) -> Array:
        return xp.log(self.odds())
