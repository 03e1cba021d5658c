"""The number of trials at which a study has enough power."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._coverage._runs import Run, comparable, joined, run_of
from .._coverage._statistics import is_too_high, is_too_low
from .._coverage._table import table_limit
from .._execution import AnyArray, entry
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how, read_method
from ._goal import ChanceGoal, search_for
from ._power import event_for, power_at, question, read_question
from ._power_bounds import proved_sizes
from ._search import Report, Search, read_most
from ._settings import Found, Index, Setting, search_each

MAX_PROVED = 1e9  # the greatest answer that the proof is asked for
MAX_POWER = 1 - 1e-9

USE_STABLE = "use `stable` if it is larger, or another method"

_QUICK_POINTS = 15  # the n in one step of bisection, where the power at each is just two tails


class SampleSize(NamedTuple):
    """Two sizes for a power, which is a sawtooth in n.

    Attributes:
        first: The least n that reaches the power.
        stable: The least n from which every larger one does.
    """

    first: Array
    stable: Array


def read_power(value: Any) -> AnyArray:
    target = inputs.read_level("power", value)
    return inputs.require("power", target, target > MAX_POWER, "power must be at most 1 - 1e-9")


def require_answerable(
    truth: AnyArray,
    nulls: dict[str, AnyArray],
    alternative: str,
    name: str = "p",
    rounding: AnyArray = 0,
) -> None:
    """Refuse a question for which power does not tend to 1.

    The true value is called `name`. Within `rounding` of a null, it counts as equal to that.
    """

    def refuse(bad: AnyArray, must: str, null: str, *, why: str = "", when: str = "") -> None:
        def reason(index: tuple[int, ...]) -> str:
            return f"{when}{name} must {must} {inputs.describe(null, nulls[null], index)}{why}"

        inputs.require(name, truth, bad, reason)

    if "null" in nulls:
        gap = truth - nulls["null"]
        is_null = np.abs(gap) <= rounding
        refuse(is_null, "differ from", "null", why=", or no n gives more power than the size")
        when = f"with alternative {alternative!r}, "
        if alternative == "greater":
            refuse(gap < 0, "lie above", "null", when=when)
        elif alternative == "less":
            refuse(gap > 0, "lie below", "null", when=when)
        return

    if alternative != "two-sided":
        raise ValueError(
            f"alternative = {alternative!r}: a one-sided interval has only one limit, so it never "
            "lies strictly within a range; use null= for a single bound"
        )
    lower_end, upper_end = nulls  # their names
    when = "to show equivalence, "
    refuse(truth - rounding <= nulls[lower_end], "lie above", lower_end, when=when)
    refuse(truth + rounding >= nulls[upper_end], "lie below", upper_end, when=when)


def _is_proved(method: Method) -> bool:
    """Whether the proof in `_power_bounds` holds for it."""
    return bool(method.lower) and method.interlaced


def _gap(p: float, nulls: list[Prob]) -> float:
    """The distance from p to the nearest null."""
    return min(abs(p - float(null.p)) for null in nulls)


def _power_goal(
    method: Method, alpha: AnyArray, at: Prob, target: float, nulls: list[Prob]
) -> ChanceGoal:
    """The event is made from two parts: the interval is above the first null, and below the last.

    Either part excludes a single null. Both are needed to lie within a range.
    """
    p = float(at.p)
    event = event_for(nulls)

    def decides(limits: Limits, n: np.ndarray) -> np.ndarray:
        keys, *null_keys = comparable(method, limits, n, *nulls)
        too_high = is_too_high(keys, null_keys[0])
        too_low = is_too_low(keys, null_keys[-1])
        missing = np.isnan(keys.low + keys.high)
        return np.where(missing, np.nan, [event.value(keys, *null_keys), too_high, too_low])

    def from_runs(ns: np.ndarray) -> list[Array]:
        """The means of `decides`, as tails beside the runs that the nulls accept."""
        runs = [run_of(method, ns, alpha, null) for null in nulls]
        tails = Run(before=runs[-1].before, last=runs[0].last).tails(ns, at)
        return [event.of_run(joined(*runs), ns, at), tails.beyond, tails.below]

    def exactly(ns: np.ndarray) -> Array:
        return power_at(method, ns, alpha, at, *nulls)

    def teeth(_: int) -> float:
        """Four times the 2/gap trials in which the trend moves power as far as one success."""
        return 8 / _gap(p, nulls)

    has_runs = bool(method.lower) and method.is_monotone_at(alpha)
    return ChanceGoal(
        method=method,
        alpha=alpha,
        p=p,
        target=target,
        value=decides,
        exactly=exactly,
        quickly=from_runs if has_runs else None,
        rate=max(float(each.p if p <= 0.5 else each.q) for each in (at, *nulls)),
        teeth=teeth,
    )


def _by_proof(
    goal: ChanceGoal, at: Prob, nulls: list[Prob], most: int
) -> tuple[float, float] | None:
    """The first and the stable size, or None if the stable one is above `most`."""
    power_at_most = goal.exactly(np.array([float(most)]))[0]
    if not power_at_most >= goal.target:  # which spares a long proof of a size that is too great
        return None
    first, stable = proved_sizes(goal.method, goal.target, goal.alpha, at, *nulls)
    return (first, stable) if stable <= most else None


def _blakers_stable(
    goal: ChanceGoal, at: Prob, nulls: list[Prob], search: Search, first: int
) -> int:
    """Blaker's intervals lie inside Clopper-Pearson's, so it has at least their power.

    It therefore cannot fail from their stable size on, and every n before that is tried.
    """
    outer = read_method("clopper_pearson")
    _, outer_stable = proved_sizes(outer, goal.target, goal.alpha, at, *nulls)
    failure = search.last_failure(np.arange(first, outer_stable))
    return first if failure is None else failure + 1


def _by_search(
    goal: ChanceGoal, at: Prob, nulls: list[Prob], most: int, report: Report
) -> tuple[float, float] | None:
    """The first and the stable size, or None if the stable one is above `most`."""
    search = search_for(goal, report)
    points = _QUICK_POINTS if goal.quickly else 1
    first = search.first(1, most, points)
    if first is None:
        return None

    if goal.method.name == "blaker" and bool(goal.method.lower):  # not a function of that name
        stable = _blakers_stable(goal, at, nulls, search, first)
    else:
        # The trend has set in by the size that a normal approximation gives for a power of 0.8 at
        # a level of 0.95: (1.96 + 0.84)² pq/gap².
        gap = _gap(goal.p, nulls)
        variance = max(float(each.p * each.q) for each in (at, *nulls))
        stable = search.stable(first, most, points, scale=8 * variance / gap / gap)
    if stable is None or stable > most:
        return None
    return first, stable


@entry
def sample_size_for_power(
    p: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    power: ArrayLike = 0.8,
    max_n: int | None = None,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> SampleSize:
    """The least n at which `binomjax.power` reaches `power`, and the least from which it stays.

    Power is a sawtooth in n, so some n between `first` and `stable` fall short. Both are proved,
    for answers up to 1e9, for Wilson's, the beta, mid-p and likelihood-ratio intervals. For other
    methods the answers go up to 1e7, and rest on a stretch of n that is longer than any tooth.
    If `stable` would exceed `max_n`, this raises `ValueError`. It does not run under `jit`.

    Args:
        p: The true proportion.
        null: A proportion for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        power: The power to reach.
        max_n: The greatest answer to consider.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        A `SampleSize(first, stable)` of integer arrays, or of floats if one is missing.

    Example:
        >>> how = {"method": "clopper_pearson", "confidence_level": 0.975, "alternative": "greater"}
        >>> print(*sample_size_for_power(0.4, null=0.2, **how))
        41 44
    """
    asked = question(null, within)
    p, *values, power, level = inputs.aligned(
        p=p, **asked, power=power, confidence_level=confidence_level
    )
    method, alpha = read_how(method, level, alternative)
    truth = inputs.read_probability("p", p).p
    target = read_power(power)
    nulls = {name: null.p for name, null in zip(asked, read_question(*values), strict=True)}
    # α stands for the level, under its name.
    given = {"p": truth, **nulls, "power": target, "confidence_level": alpha}
    inputs.broadcast_shape(**given)

    user = "sample_size_for_power"
    one = np.ones(())  # a trial call shows whether a function closes over a traced value
    trial = method.interval(one, one, alpha)
    inputs.require_untransformed(user, (truth, nulls, target, trial), instead="power")
    require_answerable(truth, nulls, method.alternative)
    limit = min(MAX_PROVED, method.max_n) if _is_proved(method) else table_limit(method)
    most = read_most(max_n, limit, f"{user} with method {method.name}") or int(limit)

    def sizes_for(setting: Setting, index: Index, report: Report) -> Found:
        own: dict[str, AnyArray] = {name: np.asarray(value) for name, value in setting.items()}
        at = Prob.of(own["p"])
        own_nulls = [Prob.of(own[name]) for name in nulls]
        goal = _power_goal(method, own["confidence_level"], at, float(own["power"]), own_nulls)
        if _is_proved(method):
            sizes = _by_proof(goal, at, own_nulls, most)
        else:
            sizes = _by_search(goal, at, own_nulls, most, report)
        if sizes is None:
            raise ValueError(
                f"{inputs.describe('p', truth, index)}: method {method.name} does not "
                f"keep a power of {goal.target} from any n up to {most:,}"
            )
        return Found(sizes, goal)

    first, stable = search_each(
        sizes_for, given, outputs=2, user=user, method_name=method.name, advice=USE_STABLE
    )
    return SampleSize(first, stable)
