"""The public functions of both designs, which differ only in the names of their arguments."""

from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import FLOAT32_COUNT, Prob
from .._execution import AnyArray, float64, xp
from .._intervals._api import pvalue_of
from .._intervals._method import ALTERNATIVES, Interval
from .._intervals._registry import read_method
from .._planning._power import question
from .._planning._progress import progress
from .._planning._search import read_most
from .._planning._size_for_power import USE_STABLE, SampleSize, read_power, require_answerable
from .._planning._window import warn_of_points
from . import _arguments as read
from . import _coefficient, _fisher
from ._chance import chance, largest_n
from ._contrasts import Contrast
from ._counts import Counts
from ._method import Comparison
from ._rows import Event, Study, covers, excludes, lies_within
from ._sizes import PowerGoal, first_and_stable, size_limit


def _aligned(**given: Any) -> dict[str, Any]:
    return dict(zip(given, inputs.aligned(**given), strict=True))


def _for(method: Comparison, counts: Counts, value: AnyArray) -> tuple[Counts, AnyArray]:
    if not method.is_exact:
        return counts, value
    *numbers, value = read.known("method exact", *counts, value)
    return Counts(*numbers), value


def interval(method: Comparison, confidence_level: Any, alpha: Any, **given: Any) -> Interval:
    ((name, level),) = inputs.level_or_alpha(confidence_level, alpha).items()
    given = _aligned(**given, **{name: level})
    alpha = read.read_alpha(method, given[name], name)
    counts = read.read_counts(method, given, whole=not method.fractional, **{name: alpha})
    return method.interval(*_for(method, counts, alpha), final=True)


def pvalue(method: Comparison, null: Any, **given: Any) -> Array:
    if method.function:
        raise ValueError(
            f"method {method.name} is a function, so it has no p-value; these do: "
            + ", ".join(read.names_for(method.contrast))
        )
    given = _aligned(**given, null=method.contrast.neutral if null is None else null)
    t = read.read_nulls(method.contrast, {"null": given["null"]})["null"]
    return method.pvalue(*_for(method, read.read_counts(method, given, whole=True, null=t), t))


def fisher(alternative: Any, **given: Any) -> Array:
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    given, context = _aligned(**given), "Fisher's test"
    n1, n2 = read.both(read.read_sizes(given, _fisher.MAX_N, context))
    x1 = inputs.read_successes(given["x1"], n1, context, names=("x1", "n1"))
    x2 = inputs.read_successes(given["x2"], n2, context, names=("x2", "n2"))
    inputs.broadcast_shape(x1=x1, n1=n1, x2=x2, n2=n2)
    return _fisher.fisher(Counts(x1, n1, x2, n2), alternative)


def mcnemar(mid_p: Any, alternative: Any, **given: Any) -> Array:
    """Of the pairs that differ, each favours the first with probability ½."""
    if not isinstance(mid_p, bool | np.bool_):
        raise TypeError(f"mid_p = {mid_p!r}: mid_p must be True or False")
    method = read_method("mid_p" if mid_p else "clopper_pearson", alternative)
    context = "McNemar's exact test"
    counts = {
        name: inputs.read_trials(value, method.max_n / 2, context, name=name)
        for name, value in _aligned(**given).items()
    }
    inputs.broadcast_shape(**counts)
    only1, only2 = counts.values()
    # As a difference, since a float32 sum just past 2**24 would round back to it.
    reason = "float32 cannot hold only1 + only2 above 2**24"
    only1 = inputs.require_in_float32("only1", only1, lambda: only1 > FLOAT32_COUNT - only2, reason)
    half: AnyArray = np.float64(0.5)
    found = pvalue_of(method, only1, only1 + only2, Prob.of(half), final=False)
    return xp.where(only1 + only2 == 0, 1, found)


def _study(
    user: str, method: Comparison, given: dict[str, Any], nulls: dict[str, AnyArray]
) -> tuple[Study, AnyArray]:
    alpha = read.read_alpha(method, given["confidence_level"])
    context = f"{user} with method {method.name}"
    sizes = read.read_sizes(given, largest_n(method), context, advice=method.beyond_max_n)
    truth = read.read_proportions(method.contrast, given)
    ps = {name: at.p for name, at in truth.items()}
    inputs.broadcast_shape(**sizes, **ps, **nulls, confidence_level=alpha)
    (n1, n2), (p1, p2) = read.both(sizes), truth.values()
    return Study(1.0 * n1, p1, 1.0 * n2, p2), alpha


def coverage(method: Comparison, **given: Any) -> Array:
    study, alpha = _study("coverage", method, _aligned(**given), {})
    t = method.contrast.of(*xp.stop_gradient((study.p1, study.p2)))
    return chance(covers, method, study, alpha, t, t)


def _event(nulls: dict[str, AnyArray]) -> Event:
    return excludes if "null" in nulls else lies_within


def _question(
    contrast: Contrast, null: Any, within: Any, given: dict[str, Any]
) -> tuple[dict[str, AnyArray], dict[str, Any]]:
    """The nulls, read, and the other arguments, aligned with them."""
    asked = question(null, within, "a value")
    given = _aligned(**given, **asked)
    return read.read_nulls(contrast, {name: given[name] for name in asked}), given


def power(method: Comparison, null: Any, within: Any, **given: Any) -> Array:
    nulls, given = _question(method.contrast, null, within, given)
    return chance(_event(nulls), method, *_study("power", method, given, nulls), *read.both(nulls))


def sample_size(method: Comparison, null: Any, within: Any, max_n: Any, **given: Any) -> SampleSize:
    contrast, user = method.contrast, "sample_size_for_power"
    nulls, given = _question(contrast, null, within, given)
    alpha, target = read.read_alpha(method, given["confidence_level"]), read_power(given["power"])
    truth = read.read_proportions(contrast, given)
    allocation = inputs.read_positive("allocation", given.get("allocation", 1))
    ps = {name: at.p for name, at in truth.items()}
    named = {**ps, **nulls, "power": target, "allocation": allocation, "confidence_level": alpha}
    shape = inputs.broadcast_shape(**named)
    inputs.require_untransformed(user, named, instead="power")
    p1, p2 = truth.values()
    t, name = contrast.of(p1, p2), f"the true {contrast.name.replace('_', ' ')}"
    undefined = np.isnan(t) & ~np.isnan(p1.p + p2.p)
    inputs.require("p1", p1.p, undefined, f"p2 is the same, so {name} is not defined")
    scale = np.where(t < np.inf, t, 0) if contrast.is_ratio else p1.p + p2.p
    require_answerable(t, nulls, method.alternative, name, 2 * np.finfo(float).eps * scale)
    limit = size_limit(method)
    reason = f"a group must have at most {limit:,.0f} trials for method {method.name}"
    inputs.require("allocation", allocation, allocation > limit, reason)
    most = read_most(max_n, limit, f"{user} with method {method.name}") or int(limit)

    values = alpha, *ps.values(), *read.both(nulls), allocation, target
    settings, sizes = np.broadcast_arrays(*read.known(user, *values)), np.full((*shape, 2), np.nan)
    doubtful = []
    for index in np.ndindex(shape):
        own, first, second, a, b, ratio, wanted = row = [setting[index] for setting in settings]
        if np.isnan(row).any():
            continue
        at = Prob.of(first), Prob.of(second)
        goal = PowerGoal(_event(nulls), method, own, *at, (a, b), float(ratio), float(wanted))
        with float64(), progress(user) as report:
            found = first_and_stable(goal, most, report)
            doubtful += [n for n in sorted(set(found or ())) if goal.rests_on_points(n)]
        if found is None:
            where = ", ".join(inputs.describe(*pair, index) for pair in ps.items())
            raise ValueError(
                f"{where}: method {method.name} does not keep a power of {wanted} "
                f"from any size up to {min(most, goal.limit):,}"
            )
        sizes[index] = found
    if doubtful:
        warn_of_points(method.name, doubtful[0], USE_STABLE)
    return SampleSize(*np.moveaxis(inputs.as_integers(sizes), -1, 0))


def coefficient(method: Comparison, **given: Any) -> Any:
    """The value and its two proportions."""
    user, given = "confidence_coefficient", _aligned(**given)
    if method.contrast.is_ratio:
        raise ValueError(f"contrast = {method.contrast.name!r}: {user} is only for the difference")
    alpha = read.read_alpha(method, given["confidence_level"])
    sizes = read.read_sizes(given, _coefficient.MAX_N, f"{user} of two rates")
    shape = inputs.broadcast_shape(**sizes, confidence_level=alpha)
    inputs.require_untransformed(f"{user} of two rates", sizes, alpha, instead="coverage")
    settings = np.broadcast_arrays(*read.known(user, *read.both(sizes), alpha))
    results = np.full((*shape, 3), np.nan)
    for index in np.ndindex(shape):
        n1, n2, own = (setting[index] for setting in settings)
        if n1 > 0 and n2 > 0 and own > 0:
            with float64():
                results[index] = _coefficient.infimum(method, int(n1), int(n2), float(own))
    return np.moveaxis(results, -1, 0)
