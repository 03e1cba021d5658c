"""Whether a device's results are the CPU's, and the CPU's are SciPy's."""

from typing import NamedTuple

import jax
import numpy as np

from binomjax._execution._versions import enable_x64

LAST_PLACE = 2.0**-23  # of a float32, relative
PEER_ERROR = 1e-7  # SciPy's quantiles are that close, and a fault is much further off
_MOST_ON_A_LIMIT = 0.002  # of all the results


class Verdict(NamedTuple):
    passed: bool
    words: str


def on_the_cpu(job, dtype):
    """A call without `jit`, with JAX set to this type."""
    with jax.default_device(jax.devices("cpu")[0]), enable_x64(dtype == "float64"):
        return np.array(job.ours(*job.data), float)


def _errors(got, want, bounds):
    """Infinite for NaN, so that no comparison lets one through."""
    scale = np.maximum(np.abs(want), np.finfo(float).tiny) if bounds.relative else 1
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.abs(got - want) / scale, nan=np.inf, posinf=np.inf)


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
    differs = (errors > allowed) & np.isfinite(errors)
    if dtype == "float32" and job.is_near_a_limit and 0 < differs.mean() <= _MOST_ON_A_LIMIT:
        *_, rows, columns = np.nonzero(differs)
        excused = job.is_near_a_limit(rows, columns)
        errors[differs] = np.where(excused, 0, errors[differs])
        words = f", {excused.sum():,} on a limit"

    # A plain call must also put each of those on the side that the CPU does.
    if dtype == "float32" and not traced:
        errors = np.maximum(errors, _errors(got, on_the_cpu(job, dtype), job.bounds))
    return Verdict(errors.max() <= allowed, f"{errors.max():.1e}{words}")
