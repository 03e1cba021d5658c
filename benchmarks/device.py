"""Check binomjax on JAX's default device, and time it there, within ten minutes.

    python benchmarks/device.py --out DIR

It writes a page for the manual, DIR/device-NAME.md, a row at a time. The exit status is 1 if a
result is wrong, and 3 if the time ran out first. It needs JAX, NumPy, SciPy and statsmodels.
"""

import argparse
import faulthandler
import itertools
import re
import sys
import time
import traceback
from functools import cache, partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))  # a borrowed machine need install nothing

import device_checks as checks
import jax
import jax.numpy as jnp
import machine
import numpy as np
from device_jobs import jobs
from timing import duration, multiple, once, warm

import binomjax as bj
from binomjax._execution import running
from binomjax._execution._versions import enable_x64

SECONDS = 590  # after which the process is ended, whatever it is doing
LAST_START = 510  # a row takes less than the rest

COLUMNS = (
    "job", "type", "call", "error", "time", "floor", "over the floor", "SciPy", "speed-up",
    "compiling", "ran on",
)  # fmt: skip

INTRODUCTION = """\
# Measured on {name}

binomjax {version}, by `python benchmarks/device.py{options}`. {hardware}. {software}.

| column | meaning |
| --- | --- |
| error | the greatest difference from the CPU's float64, relative for limits. That is itself \
checked against SciPy. Results whose p is within a rounding of a limit are counted apart |
| time | the median of up to nine warm calls, with the arguments on the device |
| floor | the time to fill arrays of the results' size there |
| SciPy | the same job with SciPy and statsmodels on the host, scaled up from an even sample |
| compiling | the extra time of the first calls. Plain calls reuse the kernels of earlier rows |
| ran on | "host" if NumPy and kernels for the CPU did all the work |
"""


def device_name():
    device = jax.devices()[0]
    return machine.processor() if device.platform == "cpu" else device.device_kind


def floor(results):
    """The time to write arrays of these shapes and types."""
    leaves = jax.tree.leaves(results)
    shapes = [leaf.shape for leaf in leaves]
    fill = jax.jit(lambda value: [jnp.full(shape, value) for shape in shapes])
    job = partial(fill, jnp.ones((), leaves[0].dtype))
    once(job)
    return warm(job)


def timed(job, dtype, *, jitted):
    """The results, their time, the floor, the time to compile, and whether JAX did any work."""
    taken = set()
    with enable_x64(dtype == "float64"), running(ways_taken=taken):
        data = jax.block_until_ready(jax.device_put(job.data))
        call = partial(jax.jit(job.ours) if jitted else job.ours, *data)
        # A plain call may compile its smaller kernels only once they have been run a few times.
        first = [once(call) for _ in range(1 if jitted else 3)]
        seconds = warm(call)
        results = call()
        least = floor(results)
    compiling = max(sum(first) - len(first) * seconds, 0)
    return np.array(results), seconds, least, compiling, "dense" in taken


def reference(job):
    """The CPU's float64, whether the peer agrees, and the peer's time for the whole job."""
    truth = checks.on_the_cpu(job, "float64")
    verdict = checks.against_the_peer(job, truth, job.peer())
    return truth, verdict, warm(job.peer, budget=0.5) * job.share


def measure(job, dtype, jitted, reference_of):
    """Whether the job passes, and its cells from "error" on."""
    # The device comes first, or on a CPU the reference would have compiled its kernels.
    got, seconds, least, compiling, on_device = timed(job, dtype, jitted=jitted)
    truth, verdict, peer_seconds = reference_of(job.name)
    if verdict.passed:
        traced = jitted or job.is_gradient
        verdict = checks.against_the_cpu(job, got, truth, dtype, traced=traced)
    return verdict.passed, [
        verdict.words if verdict.passed else f"**MISS**: {verdict.words}",
        duration(seconds),
        duration(least),
        multiple(seconds / least),
        duration(peer_seconds),
        multiple(peer_seconds / seconds),
        duration(compiling),
        "device" if on_device else "host",
    ]


def rows(chosen, *, short):
    """Each job, type and kind of call. Float32 is JAX's default, so all of that comes first."""
    yield from itertools.product(chosen, ["float32"], [True, False])
    yield from itertools.product(chosen[:1] if short else chosen, ["float64"], [True, False])


def run(chosen, write, *, short):
    """Write the table and its last line, and give the exit status."""
    start = time.monotonic()
    by_name = {job.name: job for job in chosen}
    reference_of = cache(lambda name: reference(by_name[name]))
    planned = list(rows(chosen, short=short))
    outcomes = []
    write(machine.markdown(COLUMNS, []))
    for job, dtype, jitted in planned:
        if time.monotonic() - start > LAST_START:
            break
        try:
            passed, cells = measure(job, dtype, jitted, reference_of)
        except Exception as error:  # the other rows are still worth the device's time
            traceback.print_exc()
            passed, cells = False, [f"**MISS**: {type(error).__name__}", *[""] * 7]
        outcomes.append(passed)
        write(machine.table_row([job.name, dtype, "`jit`" if jitted else "plain", *cells]))

    missed = outcomes.count(False)
    left = len(planned) - len(outcomes)
    summary = f"{len(outcomes) - missed} rows passed, {missed} missed and {left} were not reached"
    write(f"\n{summary}, in {time.monotonic() - start:.0f} s.")
    return 1 if missed else 3 if left else 0


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR")
    parser.add_argument("--short", action="store_true", help="small sizes, to try the script")
    parser.add_argument("--only", default="", metavar="REGEX", help="these jobs alone")
    arguments = parser.parse_args(argv)
    chosen = [job for job in jobs(short=arguments.short) if re.search(arguments.only, job.name)]
    if not chosen:
        parser.error(f"no job matches {arguments.only!r}")

    options = " --short" * arguments.short + f" --only '{arguments.only}'" * bool(arguments.only)
    name = device_name()
    # A trial must not take the place of the device's full figures.
    stem = re.sub(r"[^a-z0-9]+", "-", f"device {name}{' trial' * bool(options)}".lower())
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / f"{stem.strip('-')}.md").open("w", encoding="utf-8") as page:

        def write(text):
            print(text, file=page, flush=True)
            print(text, flush=True)

        about = {"hardware": machine.hardware(), "software": machine.software("statsmodels")}
        write(INTRODUCTION.format(name=name, version=bj.__version__, options=options, **about))
        return run(chosen, write, short=arguments.short)


if __name__ == "__main__":
    faulthandler.dump_traceback_later(SECONDS, exit=True)
    jax.config.update("jax_enable_compilation_cache", False)  # or compiling would not be timed
    sys.exit(main())
