"""Limits that are beta quantiles: Clopper-Pearson, Jeffreys and their modifications."""

from typing import Any

from jax import Array

from .._core._prob import LOGARITHM, TAIL, Prob
from .._execution import xp
from ..special._beta import beta_tails
from ..special._inverse import beta_quantile, beta_quantile_logit
from ._method import Method, skewed_outcome
from ._normal import wilson
from ._transformed import all_successes


def posterior_quantile(x: Array, y: Array, tail: Array, a: Array, b: Array, pinned: Array) -> Prob:
    """The quantile of Beta(x + a, y + b), or 0 at x = 0 if `pinned`."""
    zero = (x == 0) & (pinned > 0)
    # The stand-in shapes are large, so that they need no iteration.
    shapes = xp.where(zero, 1e6, x + a), xp.where(zero, 1e6, y + b)
    return beta_quantile(*shapes, tail).replaced(zero, 0)


def posterior_tail(x: Array, y: Array, at: Prob, a: Any, b: Any, pinned: Any) -> Prob:
    """The probability below p of the distribution that `posterior_quantile` inverts."""
    zero = (x == 0) & (pinned > 0)
    return beta_tails(xp.where(zero, 100, x + a), xp.where(zero, 100, y + b), at).replaced(zero, 1)


def posterior_outcome(n: Array, at: Prob, z: Array, a: Array, b: Array, _: Array) -> Array:
    """Roughly the real x whose `posterior_quantile` is p."""
    return skewed_outcome(n + (a + b - 1), at, z) + (0.5 - a)


def tail_pvalue(x: Array, y: Array, at: Prob) -> Array:
    """P(X >= x), or for a fractional x the beta tail that Clopper-Pearson's limit inverts."""
    # The stand-in is set here: inside a search, a p that depends on x doubles the time.
    return posterior_tail(x, y, at.replaced(x == 0, 0.5), 0, 1, 1).p


def modified_jeffreys(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001). At n = 1, where the rules clash, the one for x = n wins."""
    jeffreys = beta_quantile(x + 0.5, y + 0.5, tail)
    return jeffreys.replaced(x <= 1, 0).replaced(y == 0, all_successes(x + y, tail))


def modified_wilson(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001): a Poisson bound for the first few counts.

    Their χ² quantile is the limit of a beta quantile as the second shape grows. It is capped at
    x/n, which it passes only at levels below one half, so that the limits stay ordered.
    """
    n, large = x + y, 2.0**60 if xp.is_double(x) else 2.0**30
    few = (x > 0) & (x <= xp.where(n > 50, 3, 2))
    shapes = xp.where(few, x, 1e6), xp.full_like(x, large)
    mean = large * xp.exp(beta_quantile_logit(*shapes, xp.minimum(2 * tail, 0.9)))
    return wilson(x, y, tail).replaced(few, Prob.of(xp.minimum(mean, x) / n))


def _posterior(name: str, a: float, b: float, *, pinned: bool, **more: Any) -> Method:
    return Method(
        name,
        posterior_quantile,
        constants=(a, b, pinned),
        interlaced=True,
        cost=1,
        outcome_at=posterior_outcome,
        tail_at=posterior_tail,
        beta_tail=(a, b, 0),
        **more,
    )


CLOPPER_PEARSON = _posterior(
    "clopper_pearson",
    0,
    1,
    pinned=True,
    pvalue=tail_pvalue,
    aliases=("beta", "exact", "cp"),
    error=TAIL._replace(near_ends=200.0),
)

METHODS = (
    CLOPPER_PEARSON,
    _posterior("jeffreys", 0.5, 0.5, pinned=False),
    _posterior("jeffreys_pinned", 0.5, 0.5, pinned=True),
    _posterior("flat", 1, 1, pinned=True),
    Method("modified_wilson", modified_wilson, error=LOGARITHM, cost=1),
    Method("modified_jeffreys", modified_jeffreys, cost=1),
)
