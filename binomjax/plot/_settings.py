"""Reading the arguments that the figures share, and wording them for a legend."""

from typing import Any

import numpy as np

from .._core import _inputs as inputs
from .._intervals._registry import read_method

MAX_TRIALS = 100_000
"""The largest n for figures that draw every piece or every interval."""

_USUAL_LEVEL = 0.95  # a legend leaves it out
_FEWEST_ROUNDINGS = 64  # in the width of a range of p that can be drawn


def read_number(name: str, value: Any) -> float:
    number = float(inputs.require_scalar(name, inputs.read(name, value)))
    if np.isnan(number):
        raise ValueError(f"{name} is missing, so there is nothing to draw")
    return number


def read_level(confidence_level: Any) -> float:
    level = read_number("confidence_level", confidence_level)
    inputs.read_level("confidence_level", level)
    return level


def read_keywords(method: Any, confidence_level: Any, alternative: str) -> dict[str, Any]:
    """The checked keywords that a figure passes to the library, which its code calls `how`."""
    level = read_level(confidence_level)
    alternative = read_method(method, alternative).alternative
    return {"method": method, "confidence_level": level, "alternative": alternative}


def read_n(value: Any, limit: float = np.inf, name: str = "n") -> int:
    n = inputs.read_trials(read_number(name, value), limit, "this figure", name=name)
    return int(inputs.require(name, n, n < 1, "there must be at least one trial"))


def read_p_range(p_range: Any) -> tuple[float, float]:
    first, last = (read_number("each end of p_range", end.p) for end in inputs.read_range(p_range))
    if last - first <= _FEWEST_ROUNDINGS * np.finfo(np.float64).eps * last:
        raise ValueError(f"p_range = {p_range!r}: p_range is too narrow to draw")
    return first, last


def read_axis(name: str, values: Any) -> np.ndarray:
    """The positions along an axis, in order and without repeats."""
    array = np.asarray(inputs.read(name, values))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a sequence of numbers, but has shape {array.shape}")
    return np.unique(inputs.require(name, array, np.isnan(array), "a missing value has no place"))


def read_ns(values: Any) -> np.ndarray:
    inputs.read_trials(values, np.inf, "a figure", name="ns")
    return read_axis("ns", values)


def read_ps(name: str, values: Any, count: int) -> np.ndarray:
    """Proportions along an axis. By default, the centres of `count` equal cells."""
    if values is None:
        return (np.arange(count) + 0.5) / count
    return read_axis(name, inputs.read_probability(name, values).p)


def percent(level: float) -> str:
    return f"{100 * level:.12g}%"


def describe(how: dict[str, Any], *details: str, name: str = "") -> str:
    """The method's name, then whatever tells this curve from another of the same method."""
    name = name or read_method(how["method"]).name
    name = name.lstrip("_")  # a legend skips labels that begin with an underscore
    words = [name.replace("$", r"\$"), *details]  # and reads what is between dollars as a formula
    if how["confidence_level"] != _USUAL_LEVEL:
        words.append(percent(how["confidence_level"]))
    if how["alternative"] != "two-sided":
        words.append(how["alternative"])
    return ", ".join(words)
