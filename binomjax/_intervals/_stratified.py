"""The score interval for a weighted sum of the rates of independent strata.

Under the constraint that the sum is t, each stratum's most likely rate is explicit in one Lagrange
multiplier λ. The squared score Z² is a sum of convex, rising functions of λ, one for each stratum,
and equals λ (estimate - t). So one root gives a limit. The strata lie along the last axis.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._labels import align, library_of
from .._core._roots import implicit_in_a_sum, solve
from .._core._types import Alternative, ArrayLike
from .._execution import AnyArray, entry, launch, xp
from ._axes import along_axis, read_axis, with_dimensions
from ._method import ALTERNATIVES, STAND_IN_ALPHA, Interval
from ._restricted import Group, newton_step_on_score, positive_z, quotient
from ._user import open_end

_MAX_N = 1e12


def _total(values: Array) -> Array:
    return values.sum(-1, keepdims=True)


def _residual(lam: Array, z: Array, pull: Array, *group: Array) -> Array:
    """Each stratum's part of Z² - z²."""
    part, _ = Group(*group).value_and_slope(lam * pull)
    return part - z * z / part.shape[-1]


def _multiplier(group: Group, pull: Array, z: Array) -> Array:
    """The λ at which Z is z. `pull` is the size of each weight. Some rate must be able to drop."""
    fixed, fixed_pull, goal = xp.stop_gradient((group, pull, z))
    bound = 1 / (fixed_pull * fixed.inverse_bound(goal)).max(-1, keepdims=True)

    def step(share: Array) -> tuple[Array, Array]:
        parts, slopes = fixed.value_and_slope(share * bound * fixed_pull)
        slope = _total(slopes * fixed_pull) * bound
        return newton_step_on_score(share, _total(parts), slope, goal)

    # One part alone reaches z² at the bound. As each is convex, all of them cannot reach it before
    # the bound over their number.
    one = xp.ones_like(bound)
    least = one / (2 * group.x.shape[-1])
    lam = bound * solve(step, guess=one, lower=least, upper=2 * one, active=one > 0)
    return implicit_in_a_sum(_residual, lam, z, pull, *group)


def _lower_limit(group: Group, weights: Array, z: Array) -> Array:
    """For weights of at most 1 in size, and z > 0."""
    x, y, n = group
    estimate = _total(weights * (x / n))
    # With a negative weight the rate must rise, which is a drop in the rate of failures.
    is_negative = weights < 0
    pull = xp.where(is_negative, -weights, weights)
    dropping = xp.where(is_negative, y, x)
    rising = xp.where(is_negative, x, y)

    # If no rate can drop, the estimate is the least that the sum can be, and there is no root.
    is_least = _total(pull * dropping) < xp.tiny(n) ** 0.25  # or so little that λ² would overflow
    own = Group(xp.where(is_least, n, dropping), xp.where(is_least, 0, rising), n)
    pull = xp.where(is_least, 1, pull)
    lam = _multiplier(own, pull, z)
    drop = z * z / lam

    # Far below the estimate that subtraction would cancel, and a sum of positive terms does not.
    has_negative = is_negative.any(-1, keepdims=True)
    by_sum = _total(pull * own.estimate(lam * pull))
    limit = xp.where(~has_negative & (2 * drop > estimate), by_sum, estimate - drop)
    return xp.where(is_least, _total(xp.where(is_negative, weights, 0)), limit)


def _corrected(x: Array, n: Array, is_used: Array) -> Group:
    """The strata, with n less the degrees of freedom that fitting their rates takes up.

    Of H rates the constraint leaves H - 1 free, and each of those makes the variance too small.
    """
    used = xp.maximum(_total(xp.as_float(is_used, n)), 1)
    # The second form takes over below n = 1, and keeps the size positive.
    kept = xp.maximum(n - (1 - 1 / used), n / used)
    share = kept / n
    return Group(x * share, (n - x) * share, kept)


def _limits(
    x: Array, n: Array, weights: Array, alpha: Array, *, alternative: str, is_mean: bool
) -> Interval:
    x, n, weights = xp.broadcast_arrays(*(1.0 * value for value in (x, n, weights)))
    alpha = alpha[..., None]

    # A stratum with no weight is not needed. Stand-ins keep the slopes of the others finite.
    is_empty = xp.isnan(x) | ~(n > 0) | xp.isnan(weights)
    is_used = weights != 0
    missing = (is_empty & is_used).any(-1, keepdims=True) | xp.isnan(alpha)
    group = _corrected(xp.where(is_empty, 0.5, x), xp.where(is_empty, 1, n), is_used)
    weights = xp.where(is_empty, 0, weights)
    alpha = xp.where(xp.isnan(alpha), STAND_IN_ALPHA, alpha)

    largest = xp.stop_gradient(xp.abs(weights)).max(-1, keepdims=True)
    weights = quotient(weights, largest)
    least = _total(xp.minimum(weights, 0))
    most = _total(xp.maximum(weights, 0))

    # An upper limit is the lower limit of the negative sum. So is a one-sided lower limit at a
    # level below ½, where z is negative.
    two_sided = alternative == "two-sided"
    tail = alpha / 2 if two_sided else xp.minimum(alpha, 1 - xp.eps(alpha))
    z, is_negative = positive_z(tail)
    is_upper = xp.sides(missing.ndim) if two_sided else is_negative != (alternative == "less")
    limit = _lower_limit(group, xp.where(is_upper, -weights, weights), z)
    limit = xp.where(is_upper, 0 - limit, limit)  # not -limit, which would give -0.0
    limit = xp.where(limit < least, least, xp.where(limit > most, most, limit))

    low, high = limit if two_sided else open_end(limit, limit, alternative, least=least, most=most)
    high = xp.where(high < low, low, high)  # at a low level they may be rounded past each other

    def returned(limit: Array) -> Array:
        if is_mean:
            limit = xp.where(limit == most, 1, limit / x.shape[-1])
        return xp.where(missing, math.nan, largest * limit)[..., 0]

    return Interval(returned(low), returned(high))


def _require_no_guess(x: AnyArray, n: AnyArray, position: int | None) -> None:
    """A vector of counts broadcasts along the last axis, but might be meant for the strata's."""
    for name, vector, other in (("x", x, n), ("n", n, x)):
        is_elsewhere = vector.ndim == 1 and position not in (None, -1) and other.ndim > 1
        if is_elsewhere and other.shape[position] == other.shape[-1] == vector.size > 1:
            raise ValueError(
                f"{name} fits both the last axis and that of the strata. Give it as many axes as "
                f"the other counts have, such as {name}[:, None] or {name}[None, :]"
            )


def _read_strata(x: Any, n: Any, weights: Any, axis: Any) -> list[AnyArray]:
    """x, n and the weights, broadcast together and with the strata along the last axis."""
    x, x_ndim = with_dimensions("x", x)
    n, n_ndim = with_dimensions("n", n)
    if x_ndim >= n_ndim or hasattr(x, "dims"):
        position = read_axis("x", x, max(x_ndim, 1), axis, n, weights)
    else:
        position = read_axis("n", n, n_ndim, axis, x, weights)

    given = align({"x": x, "n": n, "weights": weights}, along=position)
    if library_of(type(weights)) and math.prod(given["weights"].shape) < math.prod(weights.shape):
        raise ValueError(
            "weights has a label that the counts lack, so the sum would miss a stratum"
        )
    n = inputs.read_trials(given["n"], _MAX_N, "stratified_interval", whole=False)
    x = inputs.read_successes(given["x"], n, None, whole=False)
    _require_no_guess(x, n, position)

    weights = inputs.read_real("weights", 1 if weights is None else given["weights"])
    is_infinite = xp.abs(weights) == np.inf
    weights = inputs.require("weights", weights, is_infinite, "a weight must be finite")
    weights = along_axis(weights, xp.broadcast_shapes(x.shape, n.shape), position)

    shape = inputs.broadcast_shape(x=x, n=n, weights=weights) or (1,)
    arrays = [xp.broadcast_to(array, shape) for array in (x, n, weights)]
    arrays = [a.reshape(-1) if position is None else xp.moveaxis(a, position, -1) for a in arrays]
    if not arrays[0].shape[-1]:
        raise ValueError(f"there are no strata along axis {axis}, as the counts have shape {shape}")
    return arrays


def _read_level(confidence_level: Any, alpha: Any, *counts: Any) -> tuple[str, AnyArray]:
    """The name of the argument that was given, and α."""
    ((name, level),) = inputs.level_or_alpha(confidence_level, alpha).items()
    found = inputs.read_as_alpha(name, level)
    if found.size > 1 and library_of(type(level)) and any(library_of(type(c)) for c in counts):
        raise TypeError(
            f"{name} broadcasts with the result, which has no labels to match: pass "
            f"{name}.to_numpy(), in the order of the result"
        )
    return name, found


@entry
def stratified_interval(
    x: ArrayLike,
    n: ArrayLike,
    *,
    weights: ArrayLike = None,
    axis: int | str | None = -1,
    confidence_level: ArrayLike = inputs.DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> Interval:
    """The score interval for Σ weights × p over independent strata: by default, the macro-average.

    One stratum gives Wilson's interval, and like that one it holds its level on average. The counts
    may be fractional. It works under `jit` and `vmap`, and is differentiable in the counts, the
    weights and the level. A stratum that is missing or has n = 0 gives NaN, unless its weight is 0.

    Args:
        x: The successes in each stratum.
        n: The trials, which broadcast with `x`.
        weights: One for each stratum, or an array that broadcasts with `x`. They are used as they
            are, so they need not sum to 1 and may be negative. The default is 1/strata.
        axis: The axis of the strata: its number or name, or `None` for all.
        confidence_level: The nominal level, strictly between 0 and 1. An array of levels
            broadcasts with the result.
        alpha: In its place, 1 - `confidence_level`, which then keeps all its digits.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        An `Interval(low, high)` of arrays, with `axis` removed.

    Example:
        >>> print("%.3f to %.3f" % stratified_interval([990, 10], [1000, 20]))
        0.644 to 0.846
        >>> youden = stratified_interval([45, 12], [50, 100], weights=[1, -1])
        >>> print("%.3f to %.3f" % youden)
        0.649 to 0.863

    References:
        Martín Andrés, Álvarez Hernández and Herranz Tejedor (2011), Inferences about a linear
        combination of proportions, Statistical Methods in Medical Research 20, 369-387.
    """
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    level_name, alpha = _read_level(confidence_level, alpha, x, n, weights)
    strata = _read_strata(x, n, weights, axis)
    first_stratum = np.broadcast_to(0, strata[0].shape[:-1])
    shape = inputs.broadcast_shape(**{"the result": first_stratum, level_name: alpha})
    return launch(
        _limits,
        *strata,
        alpha,
        alternative=alternative,
        is_mean=weights is None,
        lanes=math.prod(shape) * strata[0].shape[-1],
    )
