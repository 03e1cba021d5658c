"""Computing one tile of a variable, on one device or shared among several."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._core._prob import Prob
from .._coverage._average import average, has_shortcut_on_cpu
from .._coverage._extremes import INFIMUM, SUPREMUM, extremes
from .._coverage._means import length, posterior_mass, prior_mean
from .._coverage._statistics import COVERS, LENGTH, MISSES
from .._execution import runs_on_cpu, shard, xp
from .._intervals._method import Method
from ._settings import POINTWISE, Settings

_WORTH_SHARING = 2**16  # NumPy is done with fewer points before a sharded program has compiled

_STATISTICS = {
    "coverage": COVERS,
    "too_high": MISSES,
    "too_low": MISSES,
    "expected_length": LENGTH,
}
_EXTREMES = {"coefficient": INFIMUM, "max_coverage": SUPREMUM}


def _pointwise(
    devices: Sequence[Any], variable: str, method: Method, alpha: np.ndarray, n: np.ndarray, p: Any
) -> np.ndarray:
    """The longer axis is sharded, and the result follows it."""
    column = n[:, None]
    at = Prob.of(xp.raise_tiny(p))
    statistic = _STATISTICS[variable]

    is_large = len(devices) > 1 and n.size * p.size >= _WORTH_SHARING
    # With a shortcut, one CPU device is done long before a sharded program has compiled.
    if is_large and not has_shortcut_on_cpu(statistic, method, column, alpha, at):
        if n.size > p.size:
            column = shard(column, devices)
        else:
            at = Prob(*(shard(np.broadcast_to(part, p.shape), devices) for part in at))

    nulls = () if statistic is LENGTH else (at,)  # an event is about the interval and p itself
    values = average(statistic, method, column, alpha, at, *nulls)
    if statistic is MISSES:
        values = getattr(values, variable)
    return np.asarray(values)[: n.size, : p.size]  # without the padding that `shard` adds


def _per_n(settings: Settings, variable: str, method: Method, alpha: np.ndarray, n: Any) -> Any:
    if variable in _EXTREMES:
        first, last = (Prob.of(xp.raise_tiny(np.asarray(end, float))) for end in settings.p_range)
        # Not strict, so that an n too large for limits that fall gives NaN, and the sweep goes on.
        (found,) = extremes((_EXTREMES[variable],), method, n, alpha, (first, last), strict=False)
        return found.value
    term = posterior_mass if variable == "mean_coverage" else length
    a, b = map(np.asarray, settings.prior)
    return prior_mean(term, method.table, n, alpha, a, b)


def on_devices(
    devices: Sequence[Any],
    settings: Settings,
    variable: str,
    method: Method,
    level: float,
    n: np.ndarray,
    p: np.ndarray,
) -> np.ndarray:
    """One variable at n > 0 and p that are not missing, on devices of this process."""
    alpha = np.asarray(1 - level)
    if variable in POINTWISE:
        return _pointwise(devices, variable, method, alpha, n, p)
    if runs_on_cpu():  # more devices would only compile the same kernels again, for the same cores
        return _per_n(settings, variable, method, alpha, n)
    values = np.empty(n.size)  # tables differ in length, so each device gets its own n
    for i, device in enumerate(devices[: n.size]):
        own = slice(i, None, len(devices))
        with jax.default_device(device):
            values[own] = _per_n(settings, variable, method, alpha, n[own])
    return values
