"""The chance that a study of n trials will decide the question, or be precise enough."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._coverage._events import EXCLUDES, LIES_WITHIN, Event
from .._coverage._expectation import Term, average_over_outcomes
from .._coverage._probability import probability, read_event_trials
from .._coverage._table import read_table_trials
from .._execution import Checked, entry, result_dtype, xp
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how
from .._prob import Prob
from .._types import Alternative, ArrayLike, MethodLike, Pair


def question(null: Any, within: Any) -> dict[str, Any]:
    """The one or two proportions that the interval is to decide about, unread, by their names."""
    if (null is None) == (within is None):
        raise TypeError(
            "pass exactly one of null=, a proportion to exclude, and within=(a, b), "
            "a range for the interval to lie in"
        )
    return {"null": null} if within is None else inputs.split_pair("within", within)


def read_question(*values: Any) -> tuple[Prob, ...]:
    if len(values) == 1:
        return (inputs.read_proportion("null", values[0]),)
    return inputs.read_range(values, "within")


def event_for(marks: Sequence[Prob]) -> Event:
    return EXCLUDES if len(marks) == 1 else LIES_WITHIN


def power_at(method: Method, n: Checked, alpha: Checked, at: Prob, *marks: Prob) -> Array:
    return probability(event_for(marks), method, n, alpha, at, *marks)


def _least_length(limits: Limits) -> Array:
    """The length, less the error that it may have been computed with."""
    low, high = xp.stop_gradient(limits)
    length = high.minus(low)
    if xp.is_double(length):
        return length - xp.eps(length) * (16 * xp.abs(xp.minimum(high.p, low.q)) + xp.abs(high.p))
    # Neighbouring lengths near x = n/2 differ by less than that, so any allowance would be a bias.
    return length * (1 - 2 * xp.eps(length))


def _is_short(length: Array, at: Prob, width: Array) -> Array:
    return xp.where(xp.isnan(length), math.nan, xp.as_float(length <= width, at.p))


SHORT = Term(_least_length, _is_short, compares=True)


def longest_within(width: Checked) -> Checked:
    """`width`, or with results in float32 the longest length that rounds to it."""
    if result_dtype() == np.float64 or not xp.is_double(width):
        return width
    return width + xp.float32_rounding(width)[1]


def assurance_at(method: Method, n: Checked, alpha: Checked, at: Prob, width: Checked) -> Array:
    return average_over_outcomes(SHORT, method, n, alpha, at, longest_within(width))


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

    >>> how = {"method": "clopper_pearson", "confidence_level": 0.975, "alternative": "greater"}
    >>> print(f"{power(25, 0.2, null=0.05, **how):.6f}")
    0.579326
    """
    asked = question(null, within)
    n, p, *values, confidence_level = inputs.aligned(n=n, p=p, **asked, level=confidence_level)
    rule, alpha = read_how(method, confidence_level, alternative)
    trials, at = read_event_trials(n, rule, alpha, "power"), inputs.read_probability("p", p)
    marks = read_question(*values)
    named = {name: mark.p for name, mark in zip(asked, marks, strict=True)}
    inputs.broadcast_shape(n=trials, p=at.p, **named, confidence_level=alpha)
    return power_at(rule, trials, alpha, at, *marks)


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

    >>> print(f"{assurance(139, 0.1, width=0.1):.6f}")
    0.469991
    """
    n, p, width, confidence_level = inputs.aligned(n=n, p=p, width=width, level=confidence_level)
    rule, alpha = read_how(method, confidence_level, alternative)
    trials, at = read_table_trials(n, rule, "assurance"), inputs.read_probability("p", p)
    most = inputs.read_positive("width", width)
    inputs.broadcast_shape(n=trials, p=at.p, width=most, confidence_level=alpha)
    return assurance_at(rule, trials, alpha, at, most)
