"""The least number of trials at which a method's intervals are short enough."""

from __future__ import annotations

import math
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
from .._execution import AnyArray, concrete, entry, is_transformed, xp
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how
from ._goal import ChanceGoal, LengthGoal, require_limits, search_for, teeth_of_length
from ._points import can_be_a_point
from ._power import assurance_at
from ._search import Report, read_most, sizes_that_confirm
from ._settings import Found, Index, Setting, search_each
from ._worst_length import CENTRAL_FROM, Worst, peaks_centrally, worst_central_length, worst_length

_TRACED_MAX_N = 2000  # the default, since a trace computes every n
_LENGTH_OF_ONE_SUCCESS = 4  # times 1/n, at the usual levels
_EVERY_P_UP_TO = 2000  # up to here, the n that confirm a stable answer are examined at every p


def _teeth_of_assurance(method: Method, rarer: float, n: int) -> float:
    """One more success outweighs the trend for up to 1/p trials, besides the lengths' teeth."""
    of_counts = 4 / rarer if rarer else 0
    return of_counts + teeth_of_length(method, n)


def _assurance_goal(
    method: Method, alpha: AnyArray, width: AnyArray, assurance: float, p: float
) -> ChanceGoal:
    at = Prob.of(np.asarray(p))  # pyright: ignore[reportArgumentType]
    rarer = min(p, 1 - p)

    def is_short(limits: Limits, _: np.ndarray) -> list[Array]:
        length = IS_SHORT.columns(limits)
        event = xp.where(xp.isnan(length), math.nan, length <= longest_within(width))
        return [event, event]  # it is its own only part

    return ChanceGoal(
        method=method,
        alpha=alpha,
        p=p,
        target=assurance,
        value=is_short,
        exactly=partial(assurance_at, method, alpha=alpha, at=at, width=width),
        quickly=None,
        rate=rarer,
        teeth=partial(_teeth_of_assurance, method, rarer),
    )


class _WidthSearch:
    """The search for one setting. A `p` of None asks for the worst case.

    It is dear to find the worst p of an n, but an n that fails at any p is ruled out. So the goal
    holds only ½ and the worst p last found, and an n that meets it is then checked at every p.
    """

    def __init__(
        self,
        method: Method,
        alpha: AnyArray,
        width: AnyArray,
        assurance: float | None,
        p: float | None,
        report: Report,
    ) -> None:
        self._method = method
        self._alpha = alpha
        self._width = float(width)
        self._report = report
        self._worst_case = p is None
        if p is None:
            p = 0.5
        # The trend has set in by the size that a normal approximation gives. With z = 2, that is
        # 4z²pq/width², and z²/width more for a p near 0 or 1.
        self._scale = (16 * p * (1 - p) / self._width + 4) / self._width
        if assurance is None:
            self._aim_at(LengthGoal(method, alpha, self._width, (p,), worst_case=self._worst_case))
        else:
            self._aim_at(_assurance_goal(method, alpha, width, assurance, p))

    def first(self, start: int, most: int) -> int | None:
        """The least n in start..most that is short enough."""
        while True:
            n = self._search.first(start, most)
            if n is None or not self._worst_case:
                return n
            worst = self._worst(np.array([float(n)]))
            if worst.length[0] <= self._width:
                return n
            ps = (0.5, float(worst.p[0]))
            self._aim_at(LengthGoal(self._method, self._alpha, self._width, ps, worst_case=True))
            start = n + 1

    def stable(self, most: int) -> int | None:
        """The least n up to `most` that is short enough, and has no later failure."""
        n = self.first(1, most)
        while n is not None and (failure := self._later_failure(n)):
            n = self.first(failure + 1, most)
        return n

    def _aim_at(self, goal: ChanceGoal | LengthGoal) -> None:
        self.goal = goal
        self._search = search_for(goal, self._report)

    def _worst(self, ns: np.ndarray) -> Worst:
        method, alpha = self._method, self._alpha
        if peaks_centrally(method) and ns.min() >= CENTRAL_FROM:
            lengths, ps = np.array([worst_central_length(method, alpha, n) for n in ns]).T
        else:
            lengths, ps = map(np.asarray, per_row(partial(worst_length, method), ns, alpha))
        require_limits(method, ns, lengths)
        return Worst(lengths, ps)

    def _later_failure(self, n: int) -> int | None:
        failure = self._search.later_failure(n, self._scale)
        if failure or not self._worst_case:
            return failure
        # The stretch has passed at the goal's own p. Where it is affordable, try all the others.
        last = min(n + self._search.stretch(n), _EVERY_P_UP_TO, self._search.limit)
        if last <= n:
            return None
        ns = np.arange(n + 1.0, last + 1)
        too_long = ns[self._worst(ns).length > self._width]
        return int(too_long.max()) if too_long.size else None


def _one_sided_advice(alternative: str) -> str:
    """The end of the error for a width that no n reaches, which is usual with one limit."""
    if alternative == "two-sided":
        return ""
    if alternative == "greater":
        interval, length = "[low, 1]", "1 − low"
    else:
        interval, length = "[0, high]", "high"
    return (
        f". A one-sided interval is {interval}, so its length is {length}. To have the bound clear "
        "some value, pass that as `null` to sample_size_for_power; or ask for a two-sided width"
    )


def _by_search(method: Method, given: dict[str, AnyArray], most: int, *, stable: bool) -> AnyArray:
    """The concrete form: a search for each setting of the arguments that were `given`."""

    def size_for(setting: Setting, index: Index, report: Report) -> Found:
        search = _WidthSearch(
            method,
            alpha=np.asarray(setting["confidence_level"]),
            width=np.asarray(setting["width"]),
            assurance=float(setting["assurance"]) if "assurance" in setting else None,
            p=float(setting["p"]) if "p" in setting else None,
            report=report,
        )
        n = search.stable(most) if stable else search.first(1, most)
        if n is None:
            raise ValueError(
                f"{inputs.describe('width', given['width'], index)}: method "
                f"{method.name} is not that short {'from' if stable else 'at'} any n "
                f"up to {most:,}{_one_sided_advice(method.alternative)}"
            )
        return Found([n], search.goal)

    advice = "use another method" if stable else "pass stable=True, or use another method"
    sizes = search_each(
        size_for, given, outputs=1, user="sample_size", method_name=method.name, advice=advice
    )
    return sizes[0, ...]


def _longest_teeth(method: Method, assured_at: Prob | None, n: int) -> float:
    """Near n, for a length, or for an assurance at any of these p. A traced p may be any."""
    if assured_at is None:
        return teeth_of_length(method, n)
    rarer = concrete(xp.stop_gradient(xp.minimum(*assured_at)))
    if rarer is None:
        return math.inf
    return _teeth_of_assurance(method, float(rarer[rarer > 0].min(initial=0.5)), n)


def _by_trying_all(
    method: Method,
    alpha: AnyArray,
    width: AnyArray,
    assurance: AnyArray | None,
    at: Prob | None,
    most: int,
    *,
    stable: bool,
) -> Array:
    """The traced form: every n up to `most` at once, on an axis before those of the arguments."""
    ndim = max(leaf.ndim for leaf in jax.tree.leaves((width, alpha, at, assurance)))
    ns = np.arange(1.0, most + 1)
    if stable:  # a failure above `most` shows that none of these will do
        teeth = _longest_teeth(method, None if assurance is None else at, most)
        ns = np.append(ns, sizes_that_confirm(most, teeth, table_limit(method)))
    ns = ns.reshape(-1, *[1] * ndim)
    if at is None:
        longest, _ = per_row(partial(worst_length, method), ns, alpha)
        deficit = longest - width
    elif assurance is None:
        deficit = average(LENGTH, method, ns, alpha, at) - width
    else:
        deficit = assurance - assurance_at(method, ns, alpha, at, width)
    deficit = inputs.no_derivative("the arguments of sample_size", deficit)

    # A NaN counts as a failure here, so the answer is unknown if it rests on one.
    met = deficit <= 0
    if stable:
        last_failure = xp.where(met, 0, ns).max(0)
        n = last_failure + 1
        decisive = ns >= n - 1
    else:
        n = xp.where(met, ns, most + 1).min(0)
        decisive = ns < n
    unknown = (xp.isnan(deficit) & decisive).any(0)
    if stable and can_be_a_point(method):
        # Points can meet the target for a while, up to where an interval for one success does.
        unknown = unknown | (ns.max() * width < _LENGTH_OF_ONE_SUCCESS)
    return xp.where((n > most) | unknown, np.nan, n)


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
    far as a stretch of n shows that is longer than any tooth of the length. An answer that rests on
    intervals of no length, as Wald's n = 1 does, comes with a warning.

    The result is an integer array, or a float one if it holds NaN. If no n up to `max_n`, which is
    at most 1e7, will do, this raises `ValueError`. Under a JAX transformation every n up to `max_n`
    (by default 2,000) is computed, with a stretch beyond it if `stable`, and the result is a float
    that is NaN if none will do.

    Args:
        width: The greatest length that will do.
        p: The true proportion, or `None` for the worst.
        assurance: The probability with which the interval is to be that short. It needs `p`.
        stable: Whether every larger n must meet the target too.
        max_n: The greatest answer to consider.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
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
    width = inputs.read_positive("width", width)
    given = {"confidence_level": alpha, "width": width}  # α stands for the level, under its name
    at = None
    if p is not None:
        at = inputs.read_probability("p", p)
        given["p"] = at.p
    if assurance is not None:
        given["assurance"] = inputs.read_level("assurance", assurance)
    inputs.broadcast_shape(**given)
    if max_n is not None:  # the method, or float32, may refuse an n that is within the limit
        read_table_trials(max_n, method, "sample_size", "max_n")
    limit = table_limit(method)
    most = read_most(max_n, limit, "sample_size")

    one = np.ones(())  # a trial call shows whether a function closes over a traced value
    if is_transformed(given, method.interval(one, one, alpha)):
        most = most or _TRACED_MAX_N
        return _by_trying_all(method, alpha, width, given.get("assurance"), at, most, stable=stable)
    return _by_search(method, given, most or int(limit), stable=stable)
