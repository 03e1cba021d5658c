"""Coverage and length averaged exactly over a beta prior for p."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import _inputs as inputs
from .._blocks import blockwise, skipping_missing
from .._intervals._registry import read_how
from .._layout import Rows, per_row
from .._prob import Prob
from ..special._beta import beta_tails
from ..special._binomial import pmf
from ..special._density import log_density
from ._table import Table, read_concrete_trials


def predictive(x: Array, n: Array, a: Array, b: Array) -> Array:
    """The beta-binomial probability of x, as likelihood times prior over posterior.

    Bayes' rule holds at any p; at the posterior mean no factor is needlessly small.
    """
    first, second = x + a, (n - x) + b
    at = lax.stop_gradient(Prob.from_estimates(first / (first + second), second / (first + second)))
    prior, posterior = log_density(jnp.stack([a, first]), jnp.stack([b, second]), at)
    return pmf(x, n, at) * jnp.exp(prior - posterior)


def posterior_mass(low: Prob, high: Prob, a: Array, b: Array) -> Array:
    ends = Prob(jnp.stack([low.p, high.p]), jnp.stack([low.q, high.q]))
    at_zero, at_one = ends.p <= 0, ends.q <= 0
    below = beta_tails(a, b, ends.replaced(at_zero | at_one, 0.5)).p
    below = jnp.where(at_zero, 0, jnp.where(at_one, 1, below))
    return jnp.where(high.below(low), 0, below[1] - below[0])


def _length(low: Prob, high: Prob, a: Array, b: Array) -> Array:
    return high.minus(low)


@partial(jax.jit, static_argnums=0)
def _mean(term: Callable[..., Array], table: Table, a: Array, b: Array) -> Array:
    def weighted(x: Array, n: Array, low: Prob, high: Prob, a: Array, b: Array) -> Array:
        return predictive(x, n, a, b) * term(low, high, x + a, (n - x) + b)

    def block(*args: Any) -> Array:
        return skipping_missing(weighted, jnp.asarray(False), args, (0, 1, 0.5, 0.5, 1, 1))

    x, n, row, trials, _ = table.layout
    terms = blockwise(block, x, n, table.low, table.high, a[row], b[row])
    # Partial sums over runs of 1024 outcomes keep the rounding error of a long row small.
    run = row + jnp.arange(x.size, dtype=jnp.int32) // 1024
    runs = trials.size + x.size // 1024
    sums = jax.ops.segment_sum(terms, run, runs, indices_are_sorted=True)
    return jax.ops.segment_sum(sums, jnp.zeros(runs, jnp.int32).at[run].set(row), trials.size)


def _average(term: Callable[..., Array], user: str, n: Any, prior: Any, *how: Any) -> Array:
    method, alpha = read_how(*how)
    n, (a, b) = read_concrete_trials(n, method, user), inputs.read_prior(prior)
    inputs.broadcast_shape(n=n, confidence_level=alpha, **{"prior[0]": a, "prior[1]": b})

    def evaluate(rows: Rows, a: Array, b: Array) -> Array:
        return _mean(term, Table.of(method, rows), a, b)

    return per_row(evaluate, n, alpha, a, b)


def mean_coverage(
    n: Any,
    *,
    prior: Any = (1, 1),
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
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


def mean_length(
    n: Any,
    *,
    prior: Any = (1, 1),
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """Expected length averaged over p ~ Beta(prior), exactly.

    Differentiable in the level, the prior and a method's parameters.

    >>> print(f"{mean_length(20, method='clopper_pearson'):.4f}")
    0.3661
    """
    return _average(_length, "mean_length", n, prior, method, confidence_level, alternative)
