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

# Stand-in shapes, for results that are not used.
_QUICK_QUANTILE = 1e6  # so large that its quantile needs no iteration
_QUICK_TAIL = 100  # smaller shapes can need a deeper continued fraction


def posterior_quantile(x: Array, y: Array, tail: Array, a: Array, b: Array, pinned: Array) -> Prob:
    """The quantile of Beta(x + a, y + b), or 0 at x = 0 if `pinned`."""
    is_zero = (x == 0) & (pinned > 0)
    first = xp.where(is_zero, _QUICK_QUANTILE, x + a)
    second = xp.where(is_zero, _QUICK_QUANTILE, y + b)
    return beta_quantile(first, second, tail).replaced(is_zero, 0)


def posterior_tail(x: Array, y: Array, at: Prob, a: Any, b: Any, pinned: Any) -> Prob:
    """The probability below p of the distribution that `posterior_quantile` inverts."""
    is_zero = (x == 0) & (pinned > 0)
    first = xp.where(is_zero, _QUICK_TAIL, x + a)
    second = xp.where(is_zero, _QUICK_TAIL, y + b)
    return beta_tails(first, second, at).replaced(is_zero, 1)


def posterior_outcome(n: Array, at: Prob, z: Array, a: Array, b: Array, _: Array) -> Array:
    """Roughly the real x whose `posterior_quantile` is p.

    The beta tail is that of a binomial: x + a or more successes in n + a + b - 1 trials.
    """
    return skewed_outcome(n + (a + b - 1), at, z) + (0.5 - a)


def tail_pvalue(x: Array, y: Array, at: Prob) -> Array:
    """P(X >= x), or for a fractional x the beta tail that Clopper-Pearson's limit inverts."""
    # The stand-in is set here: inside a search, a p that depends on x doubles the time.
    return posterior_tail(x, y, at.replaced(x == 0, 0.5), a=0, b=1, pinned=1).p


def modified_jeffreys(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001). At n = 1, where the rules clash, the one for x = n wins."""
    jeffreys = beta_quantile(x + 0.5, y + 0.5, tail)
    return jeffreys.replaced(x <= 1, 0).replaced(y == 0, all_successes(x + y, tail))


def modified_wilson(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001): a Poisson bound for the first few counts.

    Their χ² quantile is the limit of a beta quantile as the second shape grows. It is capped at
    x/n, which it passes only at levels below one half, so that the limits stay ordered.
    """
    n = x + y
    is_few = (x > 0) & (x <= xp.where(n > 50, 3, 2))

    huge = 2.0**60 if xp.is_double(x) else 2.0**30  # as good as infinite in this precision
    # Their bound is one-sided, with all of α below it. At low levels that must be kept under 1.
    poisson_tail = xp.minimum(2 * tail, 0.9)
    shape = xp.where(is_few, x, _QUICK_QUANTILE)
    mean = huge * xp.exp(beta_quantile_logit(shape, xp.full_like(x, huge), poisson_tail))
    return wilson(x, y, tail).replaced(is_few, Prob.of(xp.minimum(mean, x) / n))


def _posterior(name: str, *, a: float, b: float, pinned: bool, **more: Any) -> Method:
    """The method whose lower limit is a quantile of Beta(x + a, y + b). All share one kernel."""
    return Method(
        name,
        posterior_quantile,
        constants=(a, b, pinned),
        monotone=True,
        interlaced=True,
        fractional=True,
        cost=1,
        outcome_at=posterior_outcome,
        tail_at=posterior_tail,
        beta_tail=(a, b, 0),
        **more,
    )


# Clopper and Pearson (1934) invert P(X >= x), which is the probability of Beta(x, y + 1) below p.
CLOPPER_PEARSON = _posterior(
    "clopper_pearson",
    a=0,
    b=1,
    pinned=True,
    pvalue=tail_pvalue,
    aliases=("beta", "exact", "cp"),
    guarantees=True,
    error=TAIL._replace(near_ends=250.0),
)

METHODS = (
    CLOPPER_PEARSON,
    # The prior is from Jeffreys (1946). Brown, Cai and DasGupta (2001) pin the ends.
    _posterior("jeffreys", a=0.5, b=0.5, pinned=False),
    _posterior("jeffreys_pinned", a=0.5, b=0.5, pinned=True),
    _posterior("flat", a=1, b=1, pinned=True),  # the uniform prior of Bayes (1763)
    Method(
        "modified_wilson", modified_wilson, monotone=True, fractional=True, error=LOGARITHM, cost=1
    ),
    Method("modified_jeffreys", modified_jeffreys, monotone=True, fractional=True, cost=1),
)
