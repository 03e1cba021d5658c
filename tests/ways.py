"""Sending concrete calls down each of the three ways to run, by the switch in `_execution`.

Compilation is the cost of a test, so all forced calls of a kernel share one executable: they have
one width and one length of table, and their results return to NumPy.
"""

import inspect
import math
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
import pytest

import binomjax as bj
from binomjax._execution import Ledger, Policy, running, xp

WIDTH, TABLE_LENGTH = 256, 2**12


class Way(NamedTuple):
    name: str
    dtype: str  # JAX's setting

    def __str__(self):
        return f"{self.name}-{self.dtype}"

    @property
    def floor(self):
        """Results below this may be flushed to 0."""
        return 1e-300 if self.dtype == "float64" else 1e-37

    def tolerance(self, double, single, outward=False):
        """`single` binds work in float32. Work in float64 is at most rounded once to float32.

        A limit that is rounded `outward` moves by up to a whole place, and not by half of one.
        """
        if self.dtype == "float64":
            return double
        return single if self.name == "dense" else double + 2.0 ** (-23 if outward else -24)


WAYS = [Way(name, t) for name in ("numpy", "compiled", "dense") for t in ("float64", "float32")]
NUMPY, NUMPY32, COMPILED, COMPILED32, DENSE, DENSE32 = WAYS


def as_accelerator(platform="gpu", **changes):
    """Within this block every device passes for one of this platform."""
    return running(platform_of=lambda device: platform, **changes)


@contextmanager
def forced(way):
    """Blocks can be nested, and the innermost one decides.

    The dense way is that of an accelerator. In float32 it works as a traced call does, since a
    plain one would only repeat the work of float64.
    """
    is_dense = way.name == "dense"
    sizes = {"least_chunk": WIDTH, "most_chunk": WIDTH, "least_table": TABLE_LENGTH}
    if way.name == "numpy":  # which compiles only a user's function, in the usual chunks
        sizes = {name: Policy._field_defaults[name] for name in sizes}
    policy = (as_accelerator if is_dense else running)(
        ledger=Ledger(budget=0 if way.name == "compiled" else math.inf),
        host_work=0 if is_dense else math.inf,
        fetches=True,
        as_if_traced=is_dense,
        **sizes,
    )
    with policy, jax.enable_x64(way.dtype == "float64"):
        yield way


@contextmanager
def ways_taken():
    """A set that gains the name of each way by which a kernel runs."""
    taken = set()
    with running(ways_taken=taken):
        yield taken


def only(*ways):
    """Run a test that takes the `way` fixture on these ways alone."""
    return pytest.mark.parametrize("way", ways, indirect=True, ids=str)


def table(n, **how):
    """All n + 1 intervals, which the tests of the analyses take as given.

    They are by NumPy in float64, but for a user's function, which runs in JAX's precision.
    """
    narrow = inspect.isfunction(how.get("method")) and xp.float_dtype() == np.float32
    is_plain = all(isinstance(value, str | float) for value in how.values())
    return np.array((_kept_table if is_plain else _table)(n, narrow, **how))


def _table(n, narrow, **how):
    with forced(NUMPY32 if narrow else NUMPY):
        limits = wide(bj.interval(np.arange(n + 1), n, **how))
    # The oracles would count a NaN limit as a miss, and so give an answer that looks sound.
    assert not np.isnan(limits).any()
    return limits


_kept_table = lru_cache(1024)(_table)  # one test after another asks for the same ones


def wide(result):
    """A result as float64, so that the arithmetic of a test adds no rounding of its own."""
    return np.array(result, np.float64)
