"""Coverage and length averaged exactly over a beta prior for p."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, elementwise, entry, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from .._layout import Layout, per_row
from .._prob import Prob
from .._types import Alternative, ArrayLike, MethodLike, Pair
from ..special._beta import beta_tails
from ..special._binomial import pmf
from ..special._density import log_density
from ._table import read_concrete_trials


def predictive(x: Array, n: Array, a: Array, b: Array) -> Array:
    """The beta-binomial probability of x, as likelihood times prior over posterior.

    Bayes' rule holds at any p; at the posterior mean no factor is needlessly small.
    """
    first, second = x + a, (n - x) + b
    at = xp.stop_gradient(Prob.from_estimates(first / (first + second), second / (first + second)))
    prior, posterior = log_density(xp.pair(a, first), xp.pair(b, second), at)
    return pmf(x, n, at) * xp.exp(prior - posterior)


def posterior_mass(low: Prob, high: Prob, a: Array, b: Array) -> Array:
    ends = Prob.pair(low, high)
    at_zero, at_one = ends.p <= 0, ends.q <= 0
    below = beta_tails(a, b, ends.replaced(at_zero | at_one, 0.5))
    below = below.replaced(at_zero, 0).replaced(at_one, 1)
    return xp.where(high.below(low), 0, below.take(1).minus(below.take(0)))


def length(low: Prob, high: Prob, a: Array, b: Array) -> Array:
    return high.minus(low)


def _weighted(*args: Any, term: Callable[..., Array]) -> Array:
    def weighted(x: Array, n: Array, low: Prob, high: Prob, a: Array, b: Array) -> Array:
        return predictive(x, n, a, b) * term(low, high, x + a, (n - x) + b)

    return xp.skipping_missing(weighted, False, args, (0, 1, 0.5, 0.5, 1, 1))


def prior_mean(
    term: Callable[..., Array], method: Method, n: np.ndarray, alpha: Checked, *prior: Checked
) -> Array:
    """The prior-predictive mean of `term(low, high, a, b)`, where Beta(a, b) is the posterior."""

    def evaluate(layout: Layout, alpha: Checked, a: Checked, b: Checked) -> Array:
        entries = layout.x, layout.n, *method.table(layout, alpha), *map(layout.spread, (a, b))
        return xp.row_sum(elementwise(_weighted, *entries, term=term), layout.row, layout.starts)

    return per_row(evaluate, n, alpha, *prior)


def _average(
    term: Callable[..., Array], user: str, n: Any, prior: Any, method: Any, level: Any, side: Any
) -> Array:
    n, *prior, level = inputs.aligned(n=n, **inputs.split_pair("prior", prior), level=level)
    method, alpha = read_how(method, level, side)
    n, (a, b) = read_concrete_trials(n, method, user), inputs.read_prior(prior)
    inputs.broadcast_shape(n=n, confidence_level=alpha, **{"prior[0]": a, "prior[1]": b})
    return prior_mean(term, method, n, alpha, a, b)


@entry
def mean_coverage(
    n: ArrayLike,
    *,
    prior: Pair = (1, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """Coverage averaged over p ~ Beta(prior), exactly.

    It is the posterior probability of each outcome's interval, weighted by the outcome's
    prior-predictive probability. Differentiable in the level, the prior and a method's parameters.

    >>> print(f"{mean_coverage(20, method='clopper_pearson'):.4f}")
    0.9770
    """
    return _average(
        posterior_mass, "mean_coverage", n, prior, method, confidence_level, alternative
    )


@entry
def mean_length(
    n: ArrayLike,
    *,
    prior: Pair = (1, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """Expected length averaged over p ~ Beta(prior), exactly.

    Differentiable in the level, the prior and a method's parameters.

    >>> print(f"{mean_length(20, method='clopper_pearson'):.4f}")
    0.3661
    """
    return _average(length, "mean_length", n, prior, method, confidence_level, alternative)
