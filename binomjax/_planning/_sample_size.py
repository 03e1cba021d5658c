"""The least number of trials at which a method's intervals are short enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._outcomes import per_row
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike
from .._coverage._average import average
from .._coverage._statistics import IS_SHORT, LENGTH, longest_within
from .._coverage._table import read_table_trials, table_limit
from .._execution import AnyArray, entry, float64, is_transformed, xp
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how
from ._goal import ChanceGoal, LengthGoal, search_for
from ._power import assurance_at
from ._progress import progress
from ._search import read_most
from ._window import require_limits, warn_of_points
from ._worst_length import CENTRAL_FROM, peaks_centrally, worst_central_length, worst_length

_TRACED_LIMIT = 2000
_ONE_SIDED = {
    side: f". A one-sided interval is {interval}, so its length is {length}. To have the bound "
    "clear some value, pass that as `null` to sample_size_for_power; or ask for a two-sided width"
    for side, interval, length in (
        ("greater", "[low, 1]", "1 − low"),
        ("less", "[0, high]", "high"),
    )
}
_EVERY_P = 2000  # up to here, the n that confirm a stable answer are examined at every p


def _assurance_goal(
    method: Method, alpha: AnyArray, width: AnyArray, chance: float, p: float
) -> ChanceGoal:
    at, rarer = Prob.of(np.asarray(p)), min(p, 1 - p)  # pyright: ignore[reportArgumentType]

    def is_short(limits: Limits, _: np.ndarray) -> list[Array]:
        length = IS_SHORT.columns(limits)
        return [xp.where(xp.isnan(length), math.nan, length <= longest_within(width))] * 2

    def teeth(n: int) -> float:
        """One more success outweighs the trend for up to 1/p trials, besides the lengths' teeth."""
        return (4 / rarer if rarer else 0) + 2 * math.sqrt(n) * (not method.interlaced)

    exactly = partial(assurance_at, method, alpha=alpha, at=at, width=width)
    return ChanceGoal(method, alpha, p, chance, is_short, exactly, None, rarer, teeth)


class _WidthSearch:
    """The search for one setting. For the worst case, a few p rule out most n cheaply."""

    def __init__(
        self,
        method: Method,
        alpha: AnyArray,
        width: AnyArray,
        chance: float | None,
        p: float | None,
        report: Callable[[float], None],
    ) -> None:
        self.method, self.alpha, self.width, self.report = method, alpha, float(width), report
        self.worst_case, p = p is None, 0.5 if p is None else p
        self.scale = (16 * p * (1 - p) / self.width + 4) / self.width
        if chance is None:
            goal = LengthGoal(method, alpha, self.width, (p,), self.worst_case)
        else:
            goal = _assurance_goal(method, alpha, width, chance, p)
        self.goal, self.search = goal, search_for(goal, report)

    def _worst(self, ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if peaks_centrally(self.method) and ns.min() >= CENTRAL_FROM:
            lengths, ps = np.array([worst_central_length(self.method, self.alpha, n) for n in ns]).T
        else:
            found = per_row(partial(worst_length, self.method), ns, self.alpha)
            lengths, ps = map(np.asarray, found)
        require_limits(self.method, ns, lengths)
        return lengths, ps

    def first(self, start: int, most: int) -> int | None:
        while (n := self.search.first(start, most)) is not None and self.worst_case:
            (length,), (p,) = self._worst(np.array([float(n)]))
            if length <= self.width:
                break
            goal = LengthGoal(self.method, self.alpha, self.width, (0.5, float(p)), True)
            self.goal, self.search, start = goal, search_for(goal, self.report), n + 1
        return n

    def _later_failure(self, n: int) -> int | None:
        failure = self.search.later_failure(n, self.scale)
        ns = np.arange(n + 1.0, min(n + self.search.stretch(n), _EVERY_P, self.search.limit) + 1)
        if failure or not (self.worst_case and ns.size):
            return failure
        return int(ns[self._worst(ns)[0] > self.width].max(initial=0)) or None

    def stable(self, most: int) -> int | None:
        n = self.first(1, most)
        while n and (failure := self._later_failure(n)):
            n = self.first(failure + 1, most)
        return n


def _try_all(
    method: Method,
    limit: int,
    stable: bool,
    alpha: AnyArray,
    width: AnyArray,
    chance: AnyArray | None,
    at: Prob | None,
) -> Array:
    """The traced form: every n up to a static limit at once."""
    leaves = jax.tree.leaves((width, alpha, at, chance))
    ns = np.arange(1.0, limit + 1).reshape(-1, *[1] * max(leaf.ndim for leaf in leaves))
    if at is None:
        excess = per_row(partial(worst_length, method), ns, alpha)[0] - width
    elif chance is None:
        excess = average(LENGTH, method, ns, alpha, at) - width
    else:
        excess = chance - assurance_at(method, ns, alpha, at, width)
    excess = inputs.no_derivative("the arguments of sample_size", excess)
    if stable:
        n = xp.where(excess <= 0, 0, ns).max(0) + 1
    else:
        n = xp.where(excess <= 0, ns, limit + 1).min(0)
    unknown = xp.isnan(excess) & (ns >= n - 1 if stable else ns < n)
    return xp.where((n > limit) | unknown.any(0), np.nan, n)


@entry
def sample_size(
    width: ArrayLike,
    *,
    p: ArrayLike = None,
    assurance: ArrayLike = None,
    stable: bool = False,
    max_n: int | None = None,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The least n whose expected length at p, or at the worst p if `None`, is at most `width`.

    With `assurance`, the interval itself is that short with that probability, at the given p.
    A larger n can fail again. With `stable`, the answer is the least n from which none does, as
    far as a stretch of n shows; docs/algorithms.md says how long that is. An answer that rests on
    intervals of no length, as Wald's n = 1 does, comes with a warning.

    The result is an integer array, or a float one if it holds NaN. If no n up to `max_n`, which is
    at most 1e7, will do, this raises `ValueError`. Under a JAX transformation every n up to `max_n`
    (by default 2,000) is computed, and the result is a float that is NaN if none will do.

    Args:
        width: The greatest length that will do.
        p: The true proportion, or `None` for the worst.
        assurance: The probability with which the interval is to be that short. It needs `p`.
        stable: Whether every larger n must meet the target too.
        max_n: The greatest answer to consider.
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        Numbers of trials, with the broadcast shape of the arguments.

    Example:
        >>> print(sample_size(0.1), sample_size(0.1, p=0.1), sample_size(0.1, p=0.1, assurance=0.9))
        380 139 173
    """
    if not isinstance(stable, bool | np.bool_):
        raise TypeError(f"stable = {stable!r}: stable must be True or False")
    if assurance is not None and p is None:
        raise TypeError("assurance needs p, the true proportion; p=0.5 is the usual worst case")
    width, p, assurance, level = inputs.aligned(
        width=width, p=p, assurance=assurance, confidence_level=confidence_level
    )
    method, alpha = read_how(method, level, alternative)
    given = {"confidence_level": alpha, "width": inputs.read_positive("width", width)}
    at = None if p is None else inputs.read_probability("p", p)
    given |= {} if at is None else {"p": at.p}
    given |= {} if assurance is None else {"assurance": inputs.read_level("assurance", assurance)}
    shape = inputs.broadcast_shape(**given)
    if max_n is not None:
        read_table_trials(max_n, method, "sample_size", "max_n")
    most = read_most(max_n, table_limit(method), "sample_size")
    one = np.ones(())  # a trial call shows whether a function closes over a traced value
    if is_transformed(given, method.interval(one, one, alpha)):
        settings = alpha, given["width"], given.get("assurance"), at
        return _try_all(method, most or _TRACED_LIMIT, stable, *settings)

    most, sizes, doubtful = most or int(table_limit(method)), np.full(shape, np.nan), []
    spread = {name: np.broadcast_to(np.asarray(v, float), shape) for name, v in given.items()}
    for index in np.ndindex(shape):
        own = {name: float(values[index]) for name, values in spread.items()}
        if math.isnan(sum(own.values())):
            continue
        settings = np.asarray(own["confidence_level"]), np.asarray(own["width"])
        with float64(), progress("sample_size") as report:
            search = _WidthSearch(method, *settings, own.get("assurance"), own.get("p"), report)
            n = search.stable(most) if stable else search.first(1, most)
            if n is None:
                raise ValueError(
                    f"{inputs.describe('width', given['width'], index)}: method "
                    f"{method.name} is not that short {'from' if stable else 'at'} any n "
                    f"up to {most:,}{_ONE_SIDED.get(method.alternative, '')}"
                )
            doubtful += [n] if search.goal.rests_on_points(n) else []
        sizes[index] = n
    if doubtful:
        advice = "use another method" if stable else "pass stable=True, or use another method"
        warn_of_points(method.name, doubtful[0], advice)
    return inputs.as_integers(sizes)
