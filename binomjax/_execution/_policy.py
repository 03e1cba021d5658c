"""The one switch: the thresholds and sizes by which work is given a way to run.

The library narrows the choice for some of its own work. The tests set it to send small input down
any way, and to let a CPU stand in for an accelerator.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, Literal, NamedTuple

# Both NumPy's time and the compiler's grow with a kernel's length, so work is counted in elements.
BUDGET = 2**18
"""NumPy does about this much work in the time of one compilation."""

SMALL_ARRAY = 2**16
"""NumPy is done with this many elements before a compiler is."""

Way = Literal["numpy", "compiled", "dense"]


class Ledger:
    """The work that NumPy has done for each kernel, until that has paid for compiling it."""

    def __init__(self, budget: float = BUDGET) -> None:
        self.budget = budget
        self.spent: defaultdict[Hashable, float] = defaultdict(float)
        self.chosen: set[Hashable] = set()

    def is_worth_compiling(self, executable: Hashable, caller: Hashable, work: float) -> bool:
        """Whether this work, with what the same `caller` has asked for before, pays for it."""
        if executable in self.chosen:
            return True
        self.spent[executable, caller] += work
        if self.spent[executable, caller] > self.budget:
            self.chosen.add(executable)
        return executable in self.chosen


class Policy(NamedTuple):
    # Where work runs.
    ledger: Ledger = Ledger()  # says when NumPy input is compiled for the CPU
    host_work: float = BUDGET  # NumPy input with more work goes to an accelerator
    host_array: float = SMALL_ARRAY  # an array with more elements stays on its accelerator
    fetches: bool = False  # whether NumPy input gets its results back from an accelerator
    host_only: bool = False  # whether all input is fetched, and results stay NumPy's
    platform_of: Callable[[Any], str] = attrgetter("platform")  # of a device

    # Whether a plain call works in JAX's type, as a traced one does. The tests reach float32
    # kernels by this, without compiling a program for each shape.
    as_if_traced: bool = False

    # Bounds on the padded sizes, which decide how many executables a kernel has.
    least_chunk: int = 1
    most_chunk: int = 2**22
    least_table: int = 1

    ways_taken: set[Way] | None = None  # if given, each kernel adds the way that it runs


_POLICY: ContextVar[Policy] = ContextVar("binomjax_policy", default=Policy())  # noqa: B039


def policy() -> Policy:
    return _POLICY.get()


@contextmanager
def running(**changes: Any) -> Iterator[None]:
    """Within this block, and in this thread only, the policy has these changes."""
    token = _POLICY.set(policy()._replace(**changes))
    try:
        yield
    finally:
        _POLICY.reset(token)


def numpy_between_kernels() -> Any:  # a context manager that is also a decorator
    """Within this block, a kernel that goes from NumPy to an accelerator brings its results back.

    It is for work on ragged tables, whose small steps would compile anew for every shape.
    """
    return running(fetches=True)


def no_accelerator() -> AbstractContextManager[None]:
    """Within this block, NumPy input stays on the CPU, however much work it is."""
    return running(host_work=math.inf)


def numpy_alone() -> AbstractContextManager[None]:
    """Within this block, work on NumPy values compiles nothing, however much has gone before."""
    return running(host_work=math.inf, ledger=Ledger(budget=math.inf))


def note_way(way: Way) -> None:
    taken = policy().ways_taken
    if taken is not None:
        taken.add(way)
