"""The public edge for sweeps."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._extras import import_extra
from .._core._types import Alternative, ArrayLike, Pair
from . import _plan as plan
from ._evaluate import evaluate
from ._hosts import Hosts, read_devices
from ._identity import identity
from ._settings import Settings, read_settings
from ._store import InMemory, OnDisk, read_path, require_space

if TYPE_CHECKING:
    import xarray

_QUIET_SECONDS = 3


def _check_extras(*, stored: bool) -> None:
    """A missing package should be reported before the work, and not after it."""
    modules = ["xarray", "tqdm"]
    if stored:
        modules += ["zarr", "filelock"]
    for module in modules:
        import_extra(module, "sweep")


def _progress_bar(progress: bool | None, done: np.ndarray, hosts: Hosts) -> Any:
    return import_extra("tqdm", "sweep").tqdm(
        desc="sweep",
        unit="chunk",
        total=done.size,
        initial=int(done.sum()),
        delay=0 if progress else _QUIET_SECONDS,
        disable=progress is False or hosts.rank > 0,
    )


def _fill(
    target: InMemory | OnDisk,
    settings: Settings,
    chunks: list[plan.Chunk],
    done: np.ndarray,
    hosts: Hosts,
    room: float,
    progress: bool | None,
) -> None:
    """Compute the missing chunks, one for each process at a time. Only process 0 writes a store."""
    writes = hosts.rank == 0 or isinstance(target, InMemory)
    missing = [chunks[i] for i in np.flatnonzero(~done)]
    with _progress_bar(progress, done, hosts) as bar:
        for start in range(0, len(missing), hosts.size):
            batch = missing[start : start + hosts.size]
            own = np.empty(0, settings.dtype)  # the last batch may leave this process idle
            with hosts.together():
                if hosts.rank < len(batch):
                    own = evaluate(settings, batch[hosts.rank], hosts.devices, room)
            results = hosts.exchange(batch, own)
            with hosts.together():
                if writes:
                    for chunk, values in zip(batch, results, strict=True):
                        target.write(chunk, values)
            bar.update(len(batch))


def _claim(target: OnDisk, hosts: Hosts, held: ExitStack) -> np.ndarray:
    """Which chunks are done. Process 0 takes the store's lock for all of them."""
    with hosts.together():
        done = np.zeros(len(target.chunks), bool)
        if hosts.rank == 0:
            done = target.claim(held)
    # Only now is the store there for the other processes to look at.
    with hosts.together():
        if hosts.rank > 0:
            target.join()
    return hosts.from_first(done)


def sweep(
    *,
    n: ArrayLike,
    p: ArrayLike = None,
    methods: Any = ("wald", "wilson", "agresti_coull", "jeffreys", "clopper_pearson"),
    confidence_levels: ArrayLike = (0.95,),
    variables: Any = None,
    alternative: Alternative = "two-sided",
    prior: Pair = (1, 1),
    p_range: Pair = (0, 1),
    store: str | os.PathLike[str] | None = None,
    memory: float | str = "2GB",
    devices: Any = None,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Exact coverage and length for every method, level, n and p, as a labelled Dataset.

    `coverage`, `expected_length`, `too_high` and `too_low` have the dimensions method,
    confidence_level, n and p. `coefficient`, `max_coverage`, `mean_coverage` and `mean_length` have
    the first three. The two extremes are NaN where a method is not monotone in x and n is above
    100,000. Needs the `sweep` extra.

    Select a method with a dict, as below, since xarray's `sel` has a keyword `method` of its own.

    Args:
        n: The numbers of trials.
        p: The true proportions, for the variables that have that dimension.
        methods: Names, `Method` objects and functions, or a mapping from label to any of those.
        confidence_levels: The nominal levels.
        variables: Which to compute. By default all that the arguments allow, except `too_high`,
            `too_low` and `max_coverage`.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        prior: The shapes (a, b) of the beta prior for the two means.
        p_range: The range over which `coefficient` is the infimum, and `max_coverage` the supremum.
        store: A directory to write to as Zarr, chunk by chunk. The same call resumes there after an
            interruption. One sweep writes there at a time, and a second gets RuntimeError. So does
            reading a result whose chunk has since changed.
        memory: The budget for arrays in each process, in bytes or as text such as "500MB". Without
            a store it includes the result.
        devices: By default all of `jax.devices()`. If they span several processes, each must make
            the same call.
        progress: Whether to show a bar. By default one appears after a few seconds.

    Returns:
        An `xarray.Dataset`. With a store, it is read lazily from there.

    Example:
        >>> result = sweep(n=range(5, 21), p=[0.1, 0.5], methods=["wald", "wilson"])
        >>> result.coverage.shape
        (2, 1, 16, 2)
        >>> wald = result.sel({"method": "wald"})
        >>> print(f"{wald.coverage.sel(n=20, p=0.1).item():.4f}")
        0.8760
    """
    hosts = read_devices(devices)
    stored = store is not None
    with hosts.together():
        _check_extras(stored=stored)
        if progress is not None and not isinstance(progress, bool):
            raise TypeError(f"progress = {progress!r}: progress must be True, False or None")
        path = read_path(store) if stored else None
        budget = plan.read_memory(memory)
        settings = read_settings(
            n, p, methods, confidence_levels, variables, alternative, prior, p_range
        )
        room = plan.room_for_tiles(
            settings, budget, stored=stored, devices=len(hosts.devices), hosts=hosts.size
        )
        chunks = plan.chunks(settings)
        if path is not None:
            require_space(settings, chunks, path)
        # It computes every limit of a user's function, so it is made only if it will be compared.
        description = identity(settings) if stored or hosts.size > 1 else {}
    hosts.require_same([description, not stored])

    with hosts.together():
        target = InMemory(settings) if path is None else OnDisk(settings, description, chunks, path)
    if isinstance(target, InMemory):
        done = np.zeros(len(chunks), bool)
        _fill(target, settings, chunks, done, hosts, room, progress)
        return target.dataset()

    with ExitStack() as held:  # the store's lock, if it is taken, until the result is open
        done = _claim(target, hosts, held)
        _fill(target, settings, chunks, done, hosts, room, progress)
        target.digests = hosts.from_first(target.digests)  # no other process has seen the files
        with hosts.together():
            return target.dataset()
