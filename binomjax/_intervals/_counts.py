"""From raw 0/1 outcomes to the successes and trials that the other functions take."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._types import ArrayLike
from .._execution import AnyArray, entry, xp


def _position(axis: Any, dims: tuple, ndim: int) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str) and axis in dims:
        return dims.index(axis) - len(dims)
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        names = f", one of {', '.join(map(repr, dims))}" if dims else ""
        raise TypeError(f"axis = {axis!r}: axis must be an integer{names} or None")
    if not -ndim <= axis < ndim:
        raise ValueError(f"axis = {axis}: there is no such axis, as outcomes has {ndim} dimensions")
    return int(axis) % ndim - ndim


def _read(outcomes: Any, weights: Any, axis: Any) -> tuple[AnyArray, AnyArray, int | None]:
    """The arguments as arrays that broadcast, and the axis as counted from the last."""
    own, other = (tuple(getattr(value, "dims", ())) for value in (outcomes, weights))
    by_name, dims = bool(own and other), tuple(dict.fromkeys(own + other)) if own else ()
    if hasattr(outcomes, "iloc") and outcomes.ndim == 2 and axis in (0, -2):
        outcomes, axis = outcomes.T, -1  # so that a Series of weights meets the labels of the rows
        weights = weights.T if hasattr(weights, "T") else weights and np.transpose(weights)
    elif own and hasattr(weights, "iloc") and weights.ndim == 1 and axis is not None:
        last = own[_position(axis, own, len(own)) or 0]
        outcomes, axis = outcomes.transpose(..., last), -1
    outcomes, weights = inputs.aligned(outcomes=outcomes, weights=weights)
    values = inputs.read("outcomes", outcomes)
    if by_name and isinstance(axis, int) and -len(own) <= axis < len(own):
        axis = own[axis]
    position = _position(axis, dims, values.ndim)
    if weights is None:
        return values, None, position
    weights = inputs.read_real("weights", weights)
    if weights.ndim == 1 and position is not None:
        weights = weights.reshape(-1, *[1] * (-1 - position))
    inputs.broadcast_shape(outcomes=values, weights=weights)
    return values, weights, position


def _effective(successes: Array, failures: Array, weights: Array, axis: int | None) -> Any:
    """Kish's effective n, and the x that keeps the weighted rate."""
    weights = xp.where((successes | failures) & (weights >= 0), weights, 0)
    largest = xp.stop_gradient(weights).max(axis, keepdims=True, initial=0)
    weights = weights / xp.where(largest > 0, largest, 1)  # so that no square overflows
    won, lost = (xp.where(kind, weights, 0).sum(axis) for kind in (successes, failures))
    squares = (weights * weights).sum(axis)
    scale = (won + lost) / xp.where(squares > 0, squares, 1)
    return won * scale, (won + lost) * scale


@entry
def counts(
    outcomes: ArrayLike, *, weights: ArrayLike = None, axis: int | str | None = -1
) -> tuple[Array, Array]:
    """The successes x and trials n among outcomes that are 0 or 1, skipping missing ones.

    With `weights`, n is Kish's effective size (Σw)²/Σw² and x/n is the weighted rate. An outcome
    whose weight is missing is skipped too. Differentiable in the weights.

    Args:
        outcomes: Zeros and ones, or booleans. NaN, None and masked values are missing.
        weights: One for each position along `axis`, or an array that broadcasts with `outcomes`.
        axis: The axis to count along: its number or name, or `None` for all.

    Returns:
        `(x, n)`, each with `axis` removed. They are integers unless there are weights.

    Example:
        >>> print(*counts([1, 0, None, 1, True]))
        3 4
        >>> print(*counts([1, 0, 1], weights=[2, 1, 1]))
        2.0 2.6666666666666665

    References:
        Kish (1965), Survey Sampling, for the effective size.
    """
    values, mass, position = _read(outcomes, weights, axis)
    successes, failures = values == 1, values == 0
    bad = ~(successes | failures | xp.isnan(values))
    inputs.require("outcomes", values, bad, "an outcome must be 0, 1 or missing")
    if mass is None:
        x, n = successes.sum(position), (successes | failures).sum(position)
        if xp.surely(~bad) or getattr(outcomes, "dtype", None) == np.bool_:
            return x, n
    else:
        unusable = (mass < 0) | (mass == np.inf)
        inputs.require("weights", mass, unusable, "a weight must be finite and not negative")
        x, n = _effective(successes, failures, mass, position)
        bad = bad | unusable
    spoilt = bad.any(position)  # a traced value raises no error, and must not pass for missing
    return xp.where(spoilt, np.nan, x), xp.where(spoilt, np.nan, n)
