"""Count what one call would launch on an A100. XLA's GPU compiler runs without a device.

    python3.13 -m venv gpu
    gpu/bin/pip install . jax==0.12.1 jax-cuda13-plugin==0.12.1 nvidia-cuda-nvcc==13.5.37
    JAX_PLATFORMS=cpu gpu/bin/python benchmarks/launches.py

Nothing is executed, so there is no time. A loop of unknown length counts as five rounds, each with
a wait on the host, and a conditional as one wait and its dearer branch. The bytes moved are all
that the launches read and write, as if no cache helped.
"""

import math
import re
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from machine import markdown

import binomjax as bj

# From XLA's specification of the A100 SXM 80 GB.
DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 65536,
    "registers_per_core_limit": 65536,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "l2_cache_size": 41943040,
    "memory_bandwidth": 2039040000000,
    "device_memory_size": 85100068864,
    "cuda_compute_capability": "{ major: 8 }",
}
ROUNDS = 5


def matrix_for_fixed_n(_, ps, **how):
    return bj.coverage_matrix(np.arange(1, ps.size + 1), ps, **how)


# Each takes two vectors of this length.
JOBS = {
    "2²² Wilson intervals": (bj.interval, 2**22),
    "2²² Clopper-Pearson intervals": (partial(bj.interval, method="cp"), 2**22),
    "2²² Blaker intervals": (partial(bj.interval, method="blaker"), 2**22),
    "4096² Wilson matrix, concrete n": (matrix_for_fixed_n, 4096),
    "4096² Clopper-Pearson matrix, concrete n": (partial(matrix_for_fixed_n, method="cp"), 4096),
    "4096² Wilson matrix, traced n": (bj.coverage_matrix, 4096),
    "4096² Clopper-Pearson matrix, traced n": (partial(bj.coverage_matrix, method="cp"), 4096),
    "2²² Miettinen-Nurminen intervals": (
        lambda x, n: bj.two_sample.interval(x, n, x[::-1], n[::-1]),
        2**22,
    ),
    "power at 1,024 proportions, 15,000 pairs": (partial(bj.paired.power, 15_000, null=0), 1024),
}
LAUNCHES = ("fusion", "custom-call", "copy", "sort")
CALLERS = ("while", "conditional", "call", "async-start")


def on_a100():
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100"'
    devices = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    return jax.sharding.make_single_device_sharding(devices.devices[0])


class Instruction(NamedTuple):
    name: str
    size: int  # of its result, in bytes
    kind: str
    operands: list[str]
    mentions: list[str]  # the names after its operands, among them the computations that it calls
    trips: int | None  # of a loop, if that is known


def size_of(types):
    """In bytes, for one type such as f32[2,8], or for a tuple of them."""
    total = 0
    for bits, dimensions in re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", types):
        elements = math.prod(int(size) for size in dimensions.split(",") if size)
        total += elements * int(bits or 8) // 8
    return total


def instruction(line):
    found = re.search(r"(%\S+) = (.*?) ([\w-]+)\((.*?)\)(.*)", line)
    name, types, kind, operands, rest = found.groups()
    names = re.compile(r"%[\w.\-]+").findall
    trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
    mentions = names(rest.partition("metadata=")[0])
    return Instruction(
        name, size_of(types), kind, names(operands), mentions, trips and int(trips[1])
    )


def computations(text):
    """The instructions of each computation by its name. The entry's is also under None."""
    found, current = {}, []
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?(%\S+) .*\{$", line):
            current = found[header[2]] = []
            if header[1]:
                found[None] = current
        elif re.match(r" +(ROOT )?%\S+ = ", line):
            current.append(instruction(line))
    return found


def bytes_moved(step, sizes):
    read = [sizes[operand] for operand in step.operands]
    updates_a_slice = re.search("dynamic.update.slice", step.name) and step.size in read
    if updates_a_slice:  # in place, so the rest of the array is neither read nor written
        return 2 * (sum(read) - step.size)
    return step.size + sum(read)


def count(program, name=None):
    """Launches, waits and bytes moved."""
    total, wait = np.zeros(3, int), np.array([0, 1, 0])
    sizes = {step.name: step.size for step in program[name]}
    for step in program[name]:
        if step.kind in LAUNCHES:
            total += [1, 0, bytes_moved(step, sizes)]
        if step.kind not in CALLERS:
            continue
        parts = [count(program, called) for called in step.mentions if called in program]
        if step.kind == "while":
            total += ROUNDS * (sum(parts) + wait) if step.trips is None else step.trips * sum(parts)
        elif parts:
            total += np.max(parts, 0) + wait * (step.kind == "conditional")
    return total


def main():
    device, rows = on_a100(), []
    for name, (f, length) in JOBS.items():
        rows.append([name])
        for dtype in ("float32", "float64"):
            jax.config.update("jax_enable_x64", dtype == "float64")
            vector = jax.ShapeDtypeStruct((length,), dtype, sharding=device)
            compiled = jax.jit(f, out_shardings=device).lower(vector, vector).compile()
            launches, waits, moved = count(computations(compiled.as_text()))
            held = compiled.memory_analysis().temp_size_in_bytes
            rows[-1] += [f"{launches} / {waits}", f"{moved / 1e6:,.0f} / {held / 1e6:,.0f}"]
    columns = "launches / waits", "MB moved / held"
    header = ["job", f"float32: {columns[0]}", columns[1], f"float64: {columns[0]}", columns[1]]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
