"""The t at which each score statistic is z > 0, with no cubic and no search over t.

The restricted estimates are explicit in the Lagrange multiplier λ of their constraint. Z² is then a
sum of convex, rising functions of λ, and the least λ at which one of them alone is z² lies within a
factor of four above the root. A zero cell needs no case of its own: its term is 0, and its bound
is where the estimate reaches the boundary.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from jax import Array

from .._core._roots import implicit, solve
from .._execution import AnyArray, xp
from .._intervals._normal import root
from ._counts import Counts
from ._score import quotient


def wilson_drop(x: Array, n: Array, z: Array) -> Array:
    """How far Wilson's lower limit lies below x/n, to full relative precision."""
    variance, lean = x * ((n - x) / n), z * (2 * x - n) / (2 * n)
    total = xp.sqrt(variance + z * z / 4) + xp.where(lean > 0, lean, -lean)
    return z * xp.where(lean > 0, total / (n + z * z), variance / (n * total))


class _Group(NamedTuple):
    """λ (h - p), where the estimate p lies below the rate h by λ p (1 - p)/n."""

    x: Array
    n: Array

    def at(self, lam: Array) -> tuple[Array, Array]:
        h, k, m = self.x / self.n, (self.n - self.x) / self.n, lam / self.n
        linear = 1 + m * (k - h)
        spread = root(linear * linear + 4 * m * m * h * k)
        top = xp.where(linear > 0, 2 * m * h * k, spread - linear)
        drop = quotient(top, xp.where(linear > 0, spread + linear, 2 * m))
        return lam * drop, drop + quotient(drop, spread)

    def inverse_bound(self, z: Array) -> Array:
        return wilson_drop(self.x, self.n, z) / (z * z)


class _Cell(NamedTuple):
    """weight λ²/(count + sign λ)."""

    weight: AnyArray
    count: AnyArray
    sign: int

    def at(self, lam: Array) -> tuple[Array, Array]:
        share = lam / xp.maximum(self.count + self.sign * lam, xp.eps(lam) * lam)
        return self.weight * lam * share, self.weight * share * (2 - self.sign * share)

    def inverse_bound(self, z: Array) -> Array:
        total = z + xp.sqrt(z * z + 4 * self.weight * self.count)
        return 2 * self.weight / (z * total) if self.sign > 0 else total / (2 * z * self.count)


_Terms = Callable[[Counts], tuple[_Group | _Cell, ...]]


def _square(terms: _Terms, counts: Counts, lam: Array) -> tuple[AnyArray, AnyArray]:
    """Z² and its slope."""
    values, slopes = zip(*(term.at(lam) for term in terms(counts)), strict=True)
    return sum(values), sum(slopes)


def _bound(terms: _Terms, counts: Counts, z: Array) -> Array:
    return 1 / reduce(xp.maximum, (term.inverse_bound(z) for term in terms(counts)))


def _residual(terms: _Terms, lam: Array, at_bound: Array, z: Array, *given: Array) -> Array:
    counts = Counts(*given)
    square, slope = _square(terms, counts, lam)
    # With no slope, λ has been rounded to just short of a boundary.
    return xp.where((at_bound > 0) | (slope == 0), lam - _bound(terms, counts, z), square - z * z)


def _multiplier(terms: _Terms, counts: Counts, z: Array) -> Array:
    fixed, goal = xp.stop_gradient((counts, z))
    bound, eps = _bound(terms, fixed, goal), xp.eps(z)

    def step(u: Array) -> tuple[Array, Array]:
        """Newton's step on Z, which is nearly linear in λ."""
        square, slope = _square(terms, fixed, u * bound)
        value = xp.sqrt(square)
        move = xp.where(slope > 0, 2 * value * (goal - value) / (slope * bound), 1)
        return move, ((value - goal) ** 2 < eps / 256 * square) | (xp.abs(move) < eps * u)

    at_bound, one = _square(terms, fixed, bound)[0] <= goal * goal, xp.ones_like(bound)
    lam = bound * solve(step, one, one / 5, one, ~at_bound)
    return implicit(partial(_residual, terms), lam, xp.as_float(at_bound, lam), z, *counts)


def difference(counts: Counts, z: Array) -> Array:
    """Z² = λ (h1 - h2 - t)."""
    lam = _multiplier(lambda c: (_Group(c.x1, c.n1), _Group(c.y2, c.n2)), counts, z)
    return counts.difference() - z * z / lam


def _ratio_terms(c: Counts) -> tuple[_Cell, _Cell]:
    return _Cell(c.y1 / c.n1, c.x1, -1), _Cell(c.y2 / c.n2, c.x2, 1)


def ratio(counts: Counts, z: Array) -> Array:
    """p1 = (x1 - λ)/(n1 - λ) and p2 = (x2 + λ)/(n2 + λ)."""
    x1, n1, x2, n2 = counts
    lam = _multiplier(_ratio_terms, counts, z)
    # As λ nears x1, the first group's part of Z² says more about p1 than their difference does.
    part = z * z - _ratio_terms(counts)[1].at(lam)[0]
    use_part = (x1 - lam) * z * z <= x1 * part
    against = xp.where(use_part, n1 * part, counts.y1) / xp.where(use_part, lam * lam, x1 - lam)
    return (n2 + lam) / ((x2 + lam) * (1 + against))


def _odds_terms(c: Counts) -> tuple[_Cell, ...]:
    return _Cell(1, c.x1, -1), _Cell(1, c.y1, 1), _Cell(1, c.x2, 1), _Cell(1, c.y2, -1)


def odds_ratio(counts: Counts, z: Array) -> Array:
    """λ moves each cell, and keeps the margins."""
    lam = _multiplier(_odds_terms, counts, z)
    first, second = (xp.maximum(count - lam, 0) for count in (counts.x1, counts.y2))
    return first / (counts.y1 + lam) * (second / (counts.x2 + lam))


def _paired_terms(counts: Counts) -> tuple[_Cell, _Cell]:
    b, n, c, _ = counts
    return _Cell(b * ((n - b + c) / n), 1, 1), _Cell(c * ((n - c + b) / n), 1, -1)


def paired(counts: Counts, z: Array) -> Array:
    """The estimates of the three cells are in the ratio b/(1 + λ) : c/(1 - λ) : n - b - c."""
    lam, observed = _multiplier(_paired_terms, counts, z), (counts.x1 - counts.x2) / counts.n1
    return observed - z * z * (1 / lam + observed) / (counts.n1 + z * z)
