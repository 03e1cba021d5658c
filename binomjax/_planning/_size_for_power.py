"""The number of trials at which a study has enough power."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._coverage._runs import Run, comparable, joined, run_of
from .._coverage._statistics import is_too_high, is_too_low
from .._coverage._table import table_limit
from .._execution import AnyArray, entry, float64
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how, read_method
from ._goal import ChanceGoal, search_for
from ._power import event_for, power_at, question, read_question
from ._power_bounds import first_and_stable
from ._progress import progress
from ._search import read_most
from ._window import warn_of_points

MAX_PROVED = 1e9
MAX_POWER = 1 - 1e-9

USE_STABLE = "use `stable` if it is larger, or another method"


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
    """Refuse a question for which power does not tend to 1. The true value is called `name`."""

    def refuse(bad: AnyArray, must: str, null: str, why: str = "", when: str = "") -> None:
        def reason(index: tuple[int, ...]) -> str:
            return f"{when}{name} must {must} {inputs.describe(null, nulls[null], index)}{why}"

        inputs.require(name, truth, bad, reason)

    if "null" in nulls:
        gap, why = truth - nulls["null"], ", or no n gives more power than the size"
        refuse(np.abs(gap) <= rounding, "differ from", "null", why)
        if alternative != "two-sided":
            side, wrong = ("above", gap < 0) if alternative == "greater" else ("below", gap > 0)
            refuse(wrong, f"lie {side}", "null", when=f"with alternative {alternative!r}, ")
        return
    if alternative != "two-sided":
        raise ValueError(
            f"alternative = {alternative!r}: a one-sided interval has only one limit, so it never "
            "lies strictly within a range; use null= for a single bound"
        )
    (first, a), (last, b) = nulls.items()
    refuse(truth - rounding <= a, "lie above", first, when="to show equivalence, ")
    refuse(truth + rounding >= b, "lie below", last, when="to show equivalence, ")


def _is_proved(method: Method) -> bool:
    return bool(method.lower) and method.interlaced


def _goal(
    method: Method, alpha: AnyArray, p: float, target: float, nulls: list[Prob]
) -> ChanceGoal:
    at, event = Prob.of(np.asarray(p)), event_for(nulls)  # pyright: ignore[reportArgumentType]

    def decides(limits: Limits, n: np.ndarray) -> np.ndarray:
        keys, *near = comparable(method, limits, n, *nulls)
        sides = is_too_high(keys, near[0]), is_too_low(keys, near[-1])
        missing = np.isnan(keys.low + keys.high)
        return np.where(missing, np.nan, [event.value(keys, *near), *sides])

    def from_runs(ns: np.ndarray) -> list[Array]:
        runs = [run_of(method, ns, alpha, null) for null in nulls]
        beyond = Run(runs[-1].before, runs[0].last).tails(ns, at)
        return [event.of_run(joined(*runs), ns, at), beyond.beyond, beyond.below]

    def exactly(ns: np.ndarray) -> Array:
        return power_at(method, ns, alpha, at, *nulls)

    quickly = from_runs if bool(method.lower) and method.is_monotone_at(alpha) else None
    rate = max(float(end.p if p <= 0.5 else end.q) for end in (at, *nulls))
    # One more success moves power as far as the trend does in 2/gap trials.
    teeth = 8 / min(abs(p - float(null.p)) for null in nulls)
    return ChanceGoal(method, alpha, p, target, decides, exactly, quickly, rate, lambda _: teeth)


def _sizes(
    goal: ChanceGoal, nulls: list[Prob], most: int, report: Callable[[float], None]
) -> tuple[float, float] | None:
    method, at = goal.method, Prob.of(np.asarray(goal.p))  # pyright: ignore[reportArgumentType]
    if _is_proved(method):
        if not goal.exactly(np.array([float(most)]))[0] >= goal.target:
            return None
        first, stable = first_and_stable(method, goal.target, goal.alpha, at, *nulls)
        return (first, stable) if stable <= most else None

    search, points = search_for(goal, report), 15 if goal.quickly else 1
    first = search.first(1, most, points)
    if first is None:
        return None
    if method.name == "blaker" and bool(method.lower):
        # Its intervals lie inside Clopper-Pearson's, so it has at least their power.
        outer: Any = read_method("clopper_pearson")
        ns = np.arange(first, first_and_stable(outer, goal.target, goal.alpha, at, *nulls)[1])
        stable = ns[~search.met(ns)].max(initial=first - 1) + 1
        return (first, stable) if stable <= most else None
    gap = min(abs(goal.p - float(null.p)) for null in nulls)
    spread = max(float(end.p * end.q) for end in (at, *nulls))
    stable = search.stable(first, most, points, 8 * spread / gap / gap)
    return None if stable is None else (first, stable)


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
    methods the answers go up to 1e7, and rest on a stretch of n; docs/algorithms.md says how long.
    If `stable` would exceed `max_n`, this raises `ValueError`. It does not run under `jit`.

    Args:
        p: The true proportion.
        null: A proportion for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        power: The power to reach.
        max_n: The greatest answer to consider.
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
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
    truth, target = inputs.read_probability("p", p).p, read_power(power)
    nulls = {name: null.p for name, null in zip(asked, read_question(*values), strict=True)}
    shape = inputs.broadcast_shape(p=truth, **nulls, power=target, confidence_level=alpha)
    one = np.ones(())  # a trial call shows whether a function closes over a traced value
    values = truth, nulls, target, method.interval(one, one, alpha)
    inputs.require_untransformed("sample_size_for_power", values, instead="power")
    require_answerable(truth, nulls, method.alternative)
    limit = min(MAX_PROVED, method.max_n) if _is_proved(method) else table_limit(method)
    context = f"sample_size_for_power with method {method.name}"
    most = read_most(max_n, limit, context) or int(limit)

    settings = np.broadcast_arrays(*map(np.asarray, (alpha, truth, target, *nulls.values())))
    sizes, doubtful = np.full((*shape, 2), np.nan), []
    for index in np.ndindex(shape):
        a, q, wanted, *ends = row = [np.asarray(setting[index], float) for setting in settings]
        if np.isnan(row).any():
            continue
        own = [Prob.of(end) for end in ends]
        goal = _goal(method, a, float(q), float(wanted), own)
        with float64(), progress("sample_size_for_power") as report:
            found = _sizes(goal, own, most, report)
            if found is None:
                raise ValueError(
                    f"{inputs.describe('p', truth, index)}: method {method.name} does not "
                    f"keep a power of {wanted} from any n up to {most:,}"
                )
            doubtful += [int(n) for n in sorted(set(found)) if goal.rests_on_points(int(n))]
        sizes[index] = found
    if doubtful:
        warn_of_points(method.name, doubtful[0], USE_STABLE)
    return SampleSize(*np.moveaxis(inputs.as_integers(sizes), -1, 0))
