"""The names under which 0.1 and 0.2 pickle the parts of a method, so that those pickles load."""

import sys
from types import ModuleType
from typing import Any, Self

from ._intervals import _bayes
from ._intervals._api import bayes


class _Part:
    """It takes any fields."""

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls)


class _Formula:
    """What `bayes` returned. It becomes the method that `bayes` returns now."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        method = bayes(*state["params"], hpd=state["definition"].lower is _bayes.highest_density)
        vars(self).update(vars(method))
        self.__class__ = type(method)  # pyright: ignore[reportAttributeAccessIssue]


for _module, _names in {
    "_intervals._formula": {"Formula": _Formula, "Rule": _Part},
    "_intervals._method": {"Definition": _Part},
    "_proportion": {"Slack": _Part},
}.items():
    _name = f"{__package__}.{_module}"
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_names)
