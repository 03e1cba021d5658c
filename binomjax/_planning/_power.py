"""The chance that a study of n trials will decide the question, or be precise enough."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._coverage._average import average
from .._coverage._runs import run_of
from .._coverage._statistics import EXCLUDES, IS_SHORT, LIES_WITHIN, Statistic, longest_within
from .._coverage._table import read_event_trials, read_table_trials
from .._execution import AnyArray, entry, xp
from .._intervals._method import Method
from .._intervals._registry import read_how


def question(null: Any, within: Any, kind: str = "a proportion") -> dict[str, Any]:
    """The one or two values that the interval is to decide about, unread, by their names."""
    if (null is None) == (within is None):
        raise TypeError(
            f"pass exactly one of null=, {kind} to exclude, and within=(a, b), "
            "a range for the interval to lie in"
        )
    if within is None:
        return {"null": null}
    return inputs.split_pair("within", within)


def read_question(*values: Any) -> tuple[Prob, ...]:
    """The values of a `question`, which are called its nulls: one to exclude, or a range's ends."""
    if len(values) == 1:
        return (inputs.read_proportion("null", values[0]),)
    return inputs.read_range(values, "within")


def event_for(nulls: Sequence[Prob]) -> Statistic:
    """The event whose probability is the power."""
    return EXCLUDES if len(nulls) == 1 else LIES_WITHIN


def power_at(method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob) -> Array:
    return average(event_for(nulls), method, n, alpha, at, *nulls)


def assurance_at(method: Method, n: AnyArray, alpha: AnyArray, at: Prob, width: AnyArray) -> Array:
    return average(IS_SHORT, method, n, alpha, at, longest_within(width))


@entry
def power(
    n: ArrayLike,
    p: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The probability that the interval excludes `null`, when the true proportion is p.

    At p = null that is the exact size of the test. With `within=(a, b)` instead, it is the power
    to show equivalence, P(a < low and high < b). n is limited as for `coverage`. Differentiable
    in p.

    Args:
        n: The number of trials.
        p: The true proportion.
        null: A proportion for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> how = {"method": "clopper_pearson", "confidence_level": 0.975, "alternative": "greater"}
        >>> print(f"{power(25, 0.2, null=0.05, **how):.6f}")
        0.579326
    """
    asked = question(null, within)
    n, p, *values, confidence_level = inputs.aligned(
        n=n, p=p, **asked, confidence_level=confidence_level
    )
    method, alpha = read_how(method, confidence_level, alternative)
    trials = read_event_trials(n, method, alpha, "power")
    at = inputs.read_probability("p", p)
    nulls = read_question(*values)
    named = {name: null.p for name, null in zip(asked, nulls, strict=True)}
    inputs.broadcast_shape(n=trials, p=at.p, **named, confidence_level=alpha)
    return power_at(method, trials, alpha, at, *nulls)


@entry
def assurance(
    n: ArrayLike,
    p: ArrayLike,
    *,
    width: ArrayLike,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The probability that the interval is at most `width` long: P(high(X) - low(X) <= width).

    n is at most 1e7. Differentiable in p.

    Args:
        n: The number of trials.
        p: The true proportion.
        width: The greatest length that will do.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{assurance(139, 0.1, width=0.1):.6f}")
        0.469991
    """
    n, p, width, confidence_level = inputs.aligned(
        n=n, p=p, width=width, confidence_level=confidence_level
    )
    method, alpha = read_how(method, confidence_level, alternative)
    trials = read_table_trials(n, method, "assurance")
    at = inputs.read_probability("p", p)
    longest = inputs.read_positive("width", width)
    inputs.broadcast_shape(n=trials, p=at.p, width=longest, confidence_level=alpha)
    return assurance_at(method, trials, alpha, at, longest)


class AcceptedCounts(NamedTuple):
    """The run of outcomes whose intervals hold a proportion.

    Attributes:
        m0: The least such count of successes.
        m1: The greatest. It is below `m0` where the proportion lies in no interval.
    """

    m0: Array
    m1: Array


@entry
def accepted_counts(
    n: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> AcceptedCounts:
    """The least and the greatest x whose interval holds p. Any other x rejects that proportion.

    Intervals are closed, so an x whose p-value is exactly α has p on its limit, and is accepted.

    Args:
        n: The number of trials, limited as for `coverage`.
        p: The proportion under the null hypothesis.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
            Where its limits fall as x grows, this raises `NotMonotoneError`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        `AcceptedCounts(m0, m1)`, with the broadcast shape. They are integers, or floats if one is
        missing, traced or split among processes. Those that 32 bits cannot hold are NumPy's
        int64 or float64 when x64 is off.

    Example:
        >>> how = {"method": "cp", "confidence_level": 0.975, "alternative": "greater"}
        >>> print(*accepted_counts(39, 0.05, **how))
        0 5
    """
    n, p, confidence_level = inputs.aligned(n=n, p=p, confidence_level=confidence_level)
    method, alpha = read_how(method, confidence_level, alternative)
    trials = read_event_trials(n, method, alpha, "accepted_counts")
    null = inputs.read_proportion("p", p)
    inputs.broadcast_shape(n=trials, p=null.p, confidence_level=alpha)
    why = "Then the counts that are accepted need not be one run; `power` does not need that"
    run = run_of(method, trials, alpha, null, needs_order=why)
    m0 = xp.nan_where_nan(run.before + 1, run.last)  # with the shape of m1, and its NaNs
    both_ends = xp.stack([m0, run.last])  # as one array, so that they get one type
    return AcceptedCounts(*inputs.as_integers(both_ends))
