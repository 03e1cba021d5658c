"""A user's function as a method. It is called afresh each time.

`call_on_each` and `open_end` serve the methods for two rates too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import UNCLIPPED, Prob
from .._execution import AnyArray, run_user_function, xp
from ._method import STAND_IN_ALPHA, Interval, Limits, Method

# What JAX raises when a traced value is used in an `if`, or passed to NumPy or `math`.
_ASKED_FOR_A_NUMBER = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def open_end(low: Array, high: Array, alternative: str, *, least: Any, most: Any) -> Interval:
    """These limits, with the end that a one-sided interval leaves open at `least` or `most`."""
    return Interval(
        xp.full_like(low, least) if alternative == "less" else low,
        xp.full_like(high, most) if alternative == "greater" else high,
    )


def call_on_each(
    function: Callable[..., Any],
    counts: tuple[Array, ...],
    alpha: Array,
    *,
    name: str,
    alternative: str,
    least: float,
    most: float,
) -> Interval:
    """The intervals of a user's `function(*counts, alpha)`, which is given scalars.

    The counts have one shape, and `alpha` has that shape or is a scalar. The quantity that is
    estimated lies between `least` and `most`.
    """

    def one_interval(counts: tuple[Array, ...], alpha: Array) -> Interval:
        # The function is two-sided, so twice α puts all of α in the tail that is kept.
        result = function(*counts, alpha if alternative == "two-sided" else 2 * alpha)
        try:
            low, high = (jnp.asarray(end).astype(counts[0].dtype).reshape(()) for end in result)
        except (TypeError, ValueError):
            raise TypeError(f"method {name} must return a pair (low, high) of numbers") from None
        return open_end(low, high, alternative, least=least, most=most)

    mapped = one_interval
    for _ in range(counts[0].ndim):
        mapped = jax.vmap(mapped, in_axes=(0, 0 if alpha.ndim else None))
    return mapped(counts, alpha)


def _call_with_advice(method: Method, x: Array, n: Array, alpha: Array) -> Any:
    assert method.function is not None
    try:
        return method.function(x, n, alpha)
    except _ASKED_FOR_A_NUMBER as error:
        raise TypeError(
            f"method {method.name} is given traced values, so it must be written in jax.numpy, "
            "with jnp.where for its branches. For limits from NumPy or another library, compute "
            "them for x = 0..n and pass method=from_limits(low, high)"
        ) from error


def _kernel_without_masks(method: Method, x: Array, n: Array, alpha: Array) -> Interval:
    return call_on_each(
        partial(_call_with_advice, method),
        (x, n),
        alpha,
        name=method.name,
        alternative=method.alternative,
        least=0,
        most=1,
    )


def kernel(method: Method, x: Array, n: Array, alpha: Array) -> Interval:
    """The intervals, for JAX arrays of one shape. `alpha` may be a scalar."""
    intervals = partial(_kernel_without_masks, method)
    return xp.skipping_missing(intervals, n == 0, (x, n, alpha), stand_ins=(0, 1, STAND_IN_ALPHA))


def _intervals(method: Method, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
    return run_user_function(partial(kernel, method), x, n, alpha=alpha)


def _tabulate(method: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    # Where nothing is missing the masks are left out, as they cost as much as a typical function.
    complete = xp.surely(~xp.isnan(alpha)) and outcomes.trials.all()
    intervals = partial(_kernel_without_masks if complete else kernel, method)
    low, high = run_user_function(intervals, outcomes.x, outcomes.n, alpha=outcomes.spread(alpha))
    return Limits(Prob.of(low), Prob.of(high))


def from_function(function: Callable[..., Any]) -> Method:
    """Nothing is known of `function(x, n, alpha)`, so no shortcut is taken with it."""
    return Method(
        getattr(function, "__name__", type(function).__name__),
        intervals=_intervals,
        tabulate=_tabulate,
        function=function,
        symmetric=False,
        fractional=True,
        error=UNCLIPPED,
    )
