"""Whether a device's results are the CPU's, and the CPU's are SciPy's."""

from typing import NamedTuple

import jax
import numpy as np

from binomjax._execution._versions import enable_x64

LAST_PLACE = 2.0**-23  # of a float32, relative
PEER_ERROR = 1e-7  # SciPy's quantiles are that close, and a fault is much further off

# Work in float32 may take a p that is this close to a limit, relative to pq, to be on either side.
# It is the widest tolerance of the methods here, in docs/algorithms.md.
_CLOSE_TO_A_LIMIT = 128 * LAST_PLACE
_MOST_ON_A_LIMIT = 0.01  # of all the results


class Verdict(NamedTuple):
    passed: bool
    words: str


def on_the_cpu(job, data, dtype):
    """A call without `jit`, with JAX set to this type."""
    with jax.default_device(jax.devices("cpu")[0]), enable_x64(dtype == "float64"):
        return np.array(job.ours(*data), float)


def _errors(got, want, bounds):
    """Infinite for NaN, so that no comparison lets one through."""
    scale = np.maximum(np.abs(want), np.finfo(float).tiny) if bounds.relative else 1
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.abs(got - want) / scale, nan=np.inf)


def _on_a_limit(job, got, errors):
    """Which results are those of a p just beside their own, and so lie across a step."""
    *others, p = job.data
    reach = _CLOSE_TO_A_LIMIT * p * (1 - p) + LAST_PLACE * p
    beside = (on_the_cpu(job, (*others, p + side * reach), "float64") for side in (-1, 1))
    return np.any([np.abs(got - values) < errors / 10 for values in beside], axis=0)


def against_the_peer(job, truth, sample):
    # A lower limit of 0 can be a rounding above it for the peer.
    worst = _errors(truth[job.sample], np.array(sample), job.bounds._replace(relative=False)).max()
    return Verdict(worst <= PEER_ERROR, f"the CPU is {worst:.1e} from SciPy")


def against_the_cpu(job, got, truth, dtype, *, traced):
    """`truth` is the CPU's answer in float64."""
    if got.shape != truth.shape or got.dtype != dtype:
        return Verdict(False, f"{got.dtype} of shape {got.shape}")
    errors = _errors(got, truth, job.bounds)
    if dtype == "float64":
        allowed = job.bounds.float64
    else:
        allowed = job.bounds.float32 if traced else LAST_PLACE

    words = ""
    if dtype == "float32" and job.jumps and errors.max() > allowed:
        excused = (errors > allowed) & _on_a_limit(job, got, errors)
        if excused.mean() <= _MOST_ON_A_LIMIT:
            errors = np.where(excused, 0, errors)
            words = f", {excused.sum():,} on a limit"

    # A plain call must also put each of those on the side that the CPU does.
    if dtype == "float32" and not traced:
        errors = np.maximum(errors, _errors(got, on_the_cpu(job, job.data, dtype), job.bounds))
    return Verdict(errors.max() <= allowed, f"{errors.max():.1e}{words}")
