"""The chance that a study of n trials will decide the question, or be precise enough."""

import math
from typing import Any

from jax import Array

from .. import _inputs as inputs
from .._coverage._accepted import Run, bracket_for
from .._coverage._events import Event, probability, read_event_trials
from .._coverage._expectation import ALL_BUT_UNDERFLOW, Term, average_over_outcomes
from .._coverage._pascal import inside, outside
from .._coverage._table import Keys, read_table_trials
from .._execution import Checked, by_rows, entry, grain, xp
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how
from .._prob import Prob
from .._proportion import Bracket, Proportion
from .._types import Alternative, ArrayLike, MethodLike, Pair


def _excludes(keys: Keys, null: Bracket) -> Array:
    return (keys.low > null.above) | (keys.high < null.below)


def _rejected(n: Checked, at: Prob, accepted: Run) -> Array:
    return outside(*accepted, n, at)


def _lies_within(keys: Keys, a: Bracket, b: Bracket) -> Array:
    return (keys.low > a.above) & (keys.high < b.below)


def _between_runs(n: Checked, at: Prob, a: Run, b: Run) -> Array:
    return inside(a.last, b.before + 0 * b.last, n, at)


_EXCLUDES = Event(_excludes, _rejected, ALL_BUT_UNDERFLOW)
_LIES_WITHIN = Event(_lies_within, _between_runs, ALL_BUT_UNDERFLOW)


def question(null: Any, within: Any) -> dict[str, Any]:
    """The one or two proportions that the interval is to decide about, unread, by their names."""
    if (null is None) == (within is None):
        raise TypeError(
            "pass exactly one of null=, a proportion to exclude, and within=(a, b), "
            "a range for the interval to lie in"
        )
    return {"null": null} if within is None else inputs.split_pair("within", within)


def read_question(*values: Any) -> tuple[Proportion, ...]:
    if len(values) == 1:
        return (inputs.read_proportion("null", values[0]),)
    return inputs.read_range(values, "within")


def power_at(method: Method, n: Checked, alpha: Checked, at: Prob, *marks: Proportion) -> Array:
    event = _EXCLUDES if len(marks) == 1 else _LIES_WITHIN
    scalars = alpha, *(mark.p for mark in marks)
    return by_rows(lambda n: probability(event, method, n, alpha, at, *marks), n, at.p, *scalars)


def decides(method: Method, limits: Limits, n: Checked, *marks: Proportion) -> Array:
    """1 for an interval that counts towards the power, and 0 for one that does not."""
    event, keys = _EXCLUDES if len(marks) == 1 else _LIES_WITHIN, Keys.of(limits)
    holds = event.holds(keys, *(bracket_for(method, keys.low, n, mark) for mark in marks))
    return xp.where(xp.isnan(keys.low + keys.high), math.nan, holds)


def _extent(limits: Limits) -> tuple[Array, Array, Array]:
    """The length, and the sizes that its errors scale with: as computed, and as returned."""
    low, high = xp.stop_gradient(limits)
    return high.minus(low), xp.abs(xp.minimum(high.p, low.q)), xp.abs(high.p)


def _is_short(extent: tuple[Array, Array, Array], at: Prob, width: Array, grain: Array) -> Array:
    length, computed, returned = extent
    slack = 16 * xp.eps(length) * computed + grain * returned
    return xp.where(xp.isnan(length), math.nan, xp.as_float(length <= width + slack, length))


SHORT = Term(_extent, _is_short)


def assurance_at(method: Method, n: Checked, alpha: Checked, at: Prob, width: Checked) -> Array:
    return average_over_outcomes(SHORT, method, n, alpha, at, width, grain(width))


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
