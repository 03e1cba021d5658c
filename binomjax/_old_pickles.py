"""The names under which earlier releases pickle results and methods, so that those pickles load."""

import sys
from types import ModuleType
from typing import Any, Self

from ._core._outcomes import Outcomes
from ._intervals import _bayes
from ._intervals._api import bayes
from ._intervals._fixed import optimized
from ._intervals._method import Interval, Limits, Method
from ._planning import _power, _size_for_power
from ._tuning import _optimize


class _Part:
    """It takes any fields."""

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls)


def _become(loaded: Any, method: Method) -> None:
    vars(loaded).update(vars(method))
    loaded.__class__ = type(method)


class _Formula:
    """What `bayes` returned in 0.1 and 0.2."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_hpd = state["definition"].lower is _bayes.highest_density
        _become(self, bayes(*state["params"], hpd=is_hpd))


class _FixedIntervals:
    """The method that `optimize_interval` returned, in 0.1, 0.2, 0.4 and 0.5."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "low" in state:  # 0.1 and 0.2
            _become(self, optimized(state["low"], state["high"]))
        else:  # the table was bound to `_fixed_intervals`
            _become(self, optimized(*state["intervals"].args[0]))


def _fixed_intervals(table: Interval, _: Method, x: Any, n: Any, alpha: Any) -> Interval:
    """In 0.3 that method was a plain `Method`, which still calls this and the next."""
    return optimized(*table).interval(x, n, alpha)


def _fixed_table(method: Method, outcomes: Outcomes, alpha: Any) -> Limits:
    return method.limits(outcomes.x, outcomes.n, outcomes.spread(alpha))


_OLD_MODULES: dict[str, dict[str, Any]] = {
    "_intervals._formula": {"Formula": _Formula, "Rule": _Part},
    "_intervals._method": {"Definition": _Part},
    "_proportion": {"Slack": _Part},
    "_design": {},
    "_design._optimize": {
        "FixedIntervals": _FixedIntervals,
        "OptimizedIntervals": _optimize.OptimizedIntervals,
        "_fixed_intervals": _fixed_intervals,
        "_fixed_table": _fixed_table,
    },
    "_design._power": {"AcceptedCounts": _power.AcceptedCounts},
    "_design._size_for_power": {"SampleSize": _size_for_power.SampleSize},
}

for _module, _names in _OLD_MODULES.items():
    _name = f"{__package__}.{_module}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_names)
