"""The sweeps in format1.tar.xz, and the script that wrote them. See ../README.md."""

import itertools
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp

import binomjax
from binomjax._sweep import _api

ARCHIVE = Path(__file__).with_name("format1.tar.xz")


def dyadic(x, n, alpha, xp=jnp):
    """Multiples of 1/64, which are the same in both precisions."""
    centre, half = xp.floor(16 * x / (n + 0.375)) / 16, xp.where(alpha < 0.05, 27 / 64, 19 / 64)
    return xp.maximum(centre - half, 0), xp.minimum(centre + half, 1)


def rooted(x, n, alpha, xp=jnp):
    """Each step rounds as IEEE 754 prescribes and none can fuse, so the bits show the precision."""
    centre, half = x / n, xp.sqrt((0.5 - alpha) / n)
    return xp.maximum(centre - half, 0), xp.minimum(centre + half, 1)


GRID = {
    "n": [12, 3, 7],
    "p": [0.013, 0.3, 0.62, 0.9],
    "confidence_levels": [0.9, 0.99],
    "prior": (2, 3.5),
    "p_range": (0.05, 0.8),
}
# Functions, since `bayes` rounds its prior to the precision in force when it is called.
SWEEPS = {
    "named": lambda: GRID | {"methods": ["wilson", "cp", binomjax.bayes(0.3, 2)]},
    "functions": lambda: GRID | {"methods": [dyadic, rooted]},
}
# The height of these chunks depends on whether coverage needs a table for the method.
TALL = {"n": range(4000, 5000), "p": 0.3, "variables": "coverage"}


def interrupted(chunks, **sweep):
    evaluate, count = _api.evaluate, itertools.count()

    def limited(*args):
        if next(count) == chunks:
            raise KeyboardInterrupt
        return evaluate(*args)

    with mock.patch.object(_api, "evaluate", limited), suppress(KeyboardInterrupt):
        binomjax.sweep(**sweep)


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main(folder):
    for dtype, (name, sweep) in itertools.product(["float32", "float64"], SWEEPS.items()):
        with jax.enable_x64(dtype == "float64"):
            binomjax.sweep(**sweep(), store=folder / f"{name}-{dtype}-complete")
            interrupted(3, **sweep(), store=folder / f"{name}-{dtype}-partial")
    for method in binomjax.METHODS:
        interrupted(0, **TALL, methods=method, store=folder / f"tall-{method}")
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for store in sorted(folder.iterdir()):
            archive.add(store, store.name, filter=anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
