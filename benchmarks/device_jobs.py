"""The jobs of `device.py`, the most important first, each with its peer and its tolerance."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import peers
from lines import CP, pairs

import binomjax as bj
from binomjax._execution._versions import enable_x64


class Bounds(NamedTuple):
    """The errors that are allowed, by the type of the work. See docs/conventions.md."""

    float64: float
    float32: float
    relative: bool = False


LIMITS = Bounds(1e-12, 1e-4, relative=True)
CHANCES = Bounds(1e-12, 1e-5)
COEFFICIENTS = Bounds(1e-9, 1e-4)


class Job(NamedTuple):
    name: str
    ours: Callable
    data: tuple[np.ndarray, ...]  # the arguments, which go to the device. Float32 holds them.
    bounds: Bounds
    peer: Callable  # gives a sample of the results,
    sample: Any = ...  # which this index picks from ours,
    share: float = 1  # and is this many times less work
    is_near_a_limit: Callable | None = None  # of a row and a column, if it steps there
    is_gradient: bool = False  # so that even a call without `jit` is traced


def grid(size):
    """n = 1..size, and as many p."""
    ps = (np.arange(size) + 0.5) / size
    return np.arange(1, size + 1), ps.astype(np.float32).astype(float)


def spread_evenly(size, count):
    """A slice of about `count` rows, from the middles of equal stretches."""
    step = max(size // count, 1)
    return slice(step // 2, None, step)


def near_a_limit(n, p, method):
    """Whether work in float32 may take p to be on either side of one of the limits.

    The distance is the tolerance of docs/algorithms.md, with some room.
    """
    pq = p * (1 - p)
    units = 8 if method == "wilson" else 24 + 600 / (n * pq + 2)
    reach = 2.0**-23 * (units * pq + p)
    with enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        below, above = (bj.accepted_counts(n, p + s * reach, method=method) for s in (-1, 1))
    return (np.array(below) != np.array(above)).any(0)


def on_a_grid(name, size, ours, peer, *, steps_of=None, traced_n=False):
    """`ours` and `peer` take n and p. The peer gets some 32 rows, evenly spread.

    `steps_of` is the method at whose limits it is a step function of p, if it is one.
    """
    ns, ps = grid(size)
    rows = spread_evenly(size, 32)
    return Job(
        f"{name}, {size:,}²",
        ours if traced_n else partial(ours, ns),
        (ns, ps) if traced_n else (ps,),
        CHANCES,
        partial(peer, ns[rows], ps),
        sample=(..., rows, slice(None)),
        share=size / ns[rows].size,
        is_near_a_limit=steps_of and (lambda i, j: near_a_limit(ns[i], ps[j], steps_of)),
    )


def matrix(size, method, *, traced_n=False):
    name = f"{method} matrix{', n an argument' * traced_n}"
    ours = partial(bj.coverage_matrix, method=method)
    peer = partial(peers.coverage_matrix, method=method)
    return on_a_grid(name, size, ours, peer, steps_of=method, traced_n=traced_n)


def limits(size, method):
    x, n = pairs(size, 10**5)
    step = max(size // 2**16, 1)
    ours = partial(bj.interval, method=method)
    peer = partial(peers.intervals, x[::step], n[::step], method)
    sample = (..., slice(None, None, step))
    return Job(f"{method} limits, {size:,}", ours, (x, n), LIMITS, peer, sample, step)


def tails(size):
    def ours(ns, ps):
        return bj.noncoverage(ns[:, None], ps)

    peer = partial(peers.tails, method="wilson")
    return on_a_grid("wilson tails", size, ours, peer, steps_of="wilson")


def power(size):
    def ours(ns, ps):
        return bj.power(ns[:, None], ps, null=0.2, method=CP)

    return on_a_grid(f"{CP} power", size, ours, partial(peers.power, null=0.2))


def lengths(size):
    ns, ps = grid(size)
    ours = partial(bj.expected_length, ns[:, None])
    peer = partial(peers.expected_lengths, ns, ps, "wilson")
    return Job(f"wilson lengths, {size:,}²", ours, (ps,), CHANCES, peer)


def coefficients(size):
    """The level is the argument, so that `jit` cannot compute it all while tracing."""
    ns = np.arange(1, size + 1)
    level = np.array(np.float32(0.95), float)

    def ours(level):
        return bj.confidence_coefficient(ns, confidence_level=level).value

    rows = spread_evenly(size, 64)
    peer = partial(peers.coefficients, ns[rows], "wilson", alpha=1 - float(level))
    name = f"wilson coefficients, n = 1..{size:,}"
    return Job(name, ours, (level,), COEFFICIENTS, peer, rows, size / ns[rows].size)


def gradient(name, ns, ps, ours, peer):
    """Of the mean over n. A slope is n times a difference of chances, and so is its error."""
    slopes = jax.grad(lambda ps: ours(ps).mean(0).sum())
    bounds = Bounds(ns.size * CHANCES.float64, ns.size**0.5 * CHANCES.float32)
    name = f"gradient of {name}, {ns.size:,}²"
    return Job(name, slopes, (ps,), bounds, partial(peer, ns, ps, "wilson"), is_gradient=True)


def coverage_gradient(size):
    ns, _ = grid(size)
    # A mean would mix the two sides of a limit, so the p are clear of all of them.
    _, candidates = grid(4 * size)
    clear = candidates[~near_a_limit(ns[:, None], candidates, "wilson").any(0)]
    ps = clear[np.linspace(0, clear.size - 1, size).astype(int)]
    ours = partial(bj.coverage_matrix, ns)
    return gradient("a wilson matrix", ns, ps, ours, peers.mean_coverage_slopes)


def length_gradient(size):
    ns, ps = grid(size)
    ours = partial(bj.expected_length, ns[:, None])
    return gradient("wilson lengths", ns, ps, ours, peers.mean_length_slopes)


def jobs(*, short):
    """The short form keeps a matrix large enough to be scanned."""
    large, medium, small = (192, 192, 24) if short else (4096, 1000, 300)
    many = 2**12 if short else 2**22
    return [
        matrix(large, "wilson"),
        limits(many, CP),
        matrix(large, CP),
        limits(many, "wilson"),
        tails(large),
        lengths(small if short else medium),
        coefficients(small if short else medium),
        coverage_gradient(medium),
        length_gradient(small),
        power(large),
        matrix(large, "wilson", traced_n=True),
    ]
