"""The length of a test that shows a failure rate to be below a bound."""

from __future__ import annotations

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._roots import last_true
from .._core._types import ArrayLike
from .._execution import call_settings, launch, on_the_host, xp
from ..special._binomial import above
from ..special._elementary import critical_value

MAX_TRIALS = 1e15

_LEAST_RATE = 1e-300  # the search divides by the rate, so a smaller one is raised to this


def _longest_too_short(rate: Array, failures: Array, level: Array) -> Array:
    """The greatest n at which P(X <= failures) is still above α. It falls as n grows."""

    def search(rate: Array, failures: Array, level: Array) -> Array:
        at = Prob.of(rate)
        alpha = 1 - level
        # A tie, as of 0.1² with 1 - 0.99, counts as met. Relative to α, it allows for the rounding
        # of the tail and of the level. But one more trial changes the tail by a share that shrinks
        # with the rate, and a tie must stay far below that.
        eps = xp.eps(rate)
        rounding = 64 * eps + eps / xp.minimum(alpha, 0.5)
        tie = xp.minimum(rounding, 1e-6 * rate)

        def too_short(n: Array) -> Array:
            """By the smaller of the two tails, which is the more exact."""
            more, so_few = above(failures, n, at)
            return xp.where(level < 0.5, more < level * (1 - tie), so_few > alpha * (1 + tie))

        # The trials up to the failure that fails the test are negative binomial. The guess is
        # their normal quantile, or the exact one, from (1 - rate)ⁿ = α, if no failure is allowed.
        fatal = failures + 1
        guess = (fatal + critical_value(alpha) * xp.sqrt(fatal * at.q)) / rate
        guess = xp.where(failures == 0, xp.log1p(-level) / at.log(), guess)
        most = xp.full_like(rate, MAX_TRIALS)
        return last_true(too_short, xp.clip(guess, failures, most), failures, most)

    stand_ins = (0.5, 0, 0.5)  # for missing arguments
    return xp.skipping_missing(search, False, (rate, failures, level), stand_ins)


def demonstration_size(
    rate: ArrayLike, *, failures: ArrayLike = 0, confidence_level: ArrayLike = 0.95
) -> np.ndarray | np.int64:
    """The least n at which seeing at most `failures` shows the failure rate to be below `rate`.

    That is the least n with P(X <= failures) <= α at that rate, up to 1e15. The result is NumPy's
    int64 whatever JAX's precision, or float64 if it holds NaN. It does not run under `jit`.

    Args:
        rate: The failure rate to rule out, above 0.
        failures: The most failures that the test may see and still pass.
        confidence_level: The one-sided level, 1 - α.

    Returns:
        Numbers of trials as a NumPy array, with the broadcast shape of the arguments.

    Example:
        >>> print(demonstration_size(0.001), demonstration_size(0.001, failures=2))
        2995 6294

    References:
        Clopper and Pearson (1934), whose upper bound this inverts.
    """
    given = inputs.aligned(rate=rate, failures=failures, confidence_level=confidence_level)
    inputs.require_untransformed("demonstration_size", given)
    rate, failures, confidence_level = given
    with on_the_host(), call_settings(demonstration_size):
        p = np.asarray(inputs.read_probability("rate", rate).p)
        inputs.require("rate", p, p == 0, "no number of trials shows that a rate is 0")
        allowed = inputs.read_trials(failures, MAX_TRIALS, "demonstration_size", name="failures")
        level = inputs.read_level("confidence_level", confidence_level)
        inputs.broadcast_shape(rate=p, failures=allowed, confidence_level=level)

        too_short = launch(
            _longest_too_short,
            np.maximum(p, _LEAST_RATE),
            np.asarray(allowed),
            np.asarray(level),
            needs="numpy",
        )
        n = np.asarray(too_short) + 1
        reason = f"showing so low a rate takes more than {MAX_TRIALS:.0e} trials"
        inputs.require("rate", p, n > MAX_TRIALS, reason)
    if not np.isnan(n).any():
        n = n.astype(np.int64)
    return n[()]  # a scalar, if the arguments were
