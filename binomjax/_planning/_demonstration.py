"""The length of a test that shows a failure rate to be below a bound."""

from __future__ import annotations

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._roots import last_true
from .._core._types import ArrayLike
from .._execution import call_settings, launch, xp
from ..special._binomial import above
from ..special._elementary import critical_value

MAX_TRIALS = 1e15


def _longest_too_short(rate: Array, failures: Array, level: Array) -> Array:
    def search(rate: Array, failures: Array, level: Array) -> Array:
        at, alpha = Prob.of(rate), 1 - level
        # A tie, as of 0.1² with 1 - 0.99, counts as met. At a tiny rate the next n is as close.
        tie = xp.minimum(64 * xp.eps(rate) + xp.eps(rate) / xp.minimum(alpha, 0.5), 1e-6 * rate)

        def too_short(n: Array) -> Array:
            more, so_few = above(failures, n, at)
            return xp.where(level < 0.5, more < level * (1 - tie), so_few > alpha * (1 + tie))

        mean = failures + 1
        guess = (mean + critical_value(alpha) * xp.sqrt(mean * at.q)) / rate
        guess = xp.where(failures == 0, xp.log1p(-level) / at.log(), guess)
        most = xp.full_like(rate, MAX_TRIALS)
        return last_true(too_short, xp.clip(guess, failures, most), failures, most)

    return xp.skipping_missing(search, False, (rate, failures, level), (0.5, 0, 0.5))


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
    with call_settings(demonstration_size, wide=True):
        p = np.asarray(inputs.read_probability("rate", given[0]).p)
        inputs.require("rate", p, p == 0, "no number of trials shows that a rate is 0")
        allowed = inputs.read_trials(given[1], MAX_TRIALS, "demonstration_size", name="failures")
        level = inputs.read_level("confidence_level", given[2])
        inputs.broadcast_shape(rate=p, failures=allowed, confidence_level=level)
        reason = f"showing so low a rate takes more than {MAX_TRIALS:.0e} trials"
        known = np.maximum(p, 1e-300), np.asarray(allowed), np.asarray(level)
        n = np.asarray(launch(_longest_too_short, *known, needs="numpy")) + 1
        inputs.require("rate", p, n > MAX_TRIALS, reason)
    return (n if np.isnan(n).any() else n.astype(np.int64))[()]
