"""Pickling public objects by their public names, so that a private file can move."""

import copyreg
import inspect
import pkgutil
import sys
from functools import partial
from typing import Any


class _ByName:
    """It stands for a public class, and is loaded as the class itself."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *args: Any) -> Any:
        return pkgutil.resolve_name(self.name)(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self.name,)


def _reduce(name: str, value: tuple | Exception) -> tuple[Any, ...]:
    if isinstance(value, Exception):
        return _ByName(name), value.args, vars(value)
    return _ByName(name), tuple(value)


def publish(module_name: str) -> None:
    """Make the functions, results and errors in a module's `__all__` pickle by that module.

    A class keeps its own `__module__`, since that is where `inspect` looks for its source.
    """
    module = sys.modules[module_name]
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.isfunction(member):
            member.__module__ = module_name
        elif inspect.isclass(member) and issubclass(member, tuple | Exception):
            copyreg.pickle(member, partial(_reduce, f"{module_name}:{name}"))
