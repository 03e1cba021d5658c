"""Count what one call would launch on an A100. XLA's GPU compiler runs without a device.

    python3.13 -m venv gpu
    gpu/bin/pip install . jax==0.12.1 jax-cuda13-plugin==0.12.1 nvidia-cuda-nvcc==13.5.37
    JAX_PLATFORMS=cpu gpu/bin/python benchmarks/launches.py

Nothing is executed, so there is no time. A loop of unknown length counts as five rounds, each with
a wait on the host, and a conditional as one wait and its dearer branch.
"""

import re
from functools import partial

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

JOBS = {
    "2²² Wilson intervals": (bj.interval, 2**22, 2**22),
    "2²² Clopper-Pearson intervals": (partial(bj.interval, method="cp"), 2**22, 2**22),
    "2²² Blaker intervals": (partial(bj.interval, method="blaker"), 2**22, 2**22),
    "4096² Wilson matrix": (bj.coverage_matrix, 4096, 4096**2),
    "4096² Clopper-Pearson matrix": (partial(bj.coverage_matrix, method="cp"), 4096, 4096**2),
    "2²² Miettinen-Nurminen intervals": (
        lambda x, n: bj.two_sample.interval(x, n, x[::-1], n[::-1]),
        2**22,
        2**22,
    ),
    "power at 1,024 proportions, 15,000 pairs": (
        partial(bj.paired.power, 15_000, null=0),
        1024,
        1024,
    ),
}


def on_a100():
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100"'
    devices = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    return jax.sharding.make_single_device_sharding(devices.devices[0])


def computations(text):
    """The instructions of each computation by its name. The entry's is also under None."""
    found, current = {}, []
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?(%\S+) .*\{$", line):
            current = found[header[2]] = []
            if header[1]:
                found[None] = current
        elif line.startswith(" "):
            current.append(line.partition(" = ")[2].partition("metadata=")[0] + trip_count(line))
    return found


def trip_count(line):
    known = re.search(r'known_trip_count":\{"n":"(\d+)', line)
    return f" trips={known[1]}" if known else ""


def count(program, name=None):
    """Launches and waits."""
    total = np.zeros(2, int)
    for line in program[name]:
        kind = re.search(
            r" (while|conditional|call|async-start|fusion|custom-call|copy|sort)\(", line
        )
        if kind is None:
            continue
        if kind[1] in ("fusion", "custom-call", "copy", "sort"):
            total[0] += 1
            continue
        parts = [count(program, word) for word in re.findall(r"%[\w.\-]+", line) if word in program]
        if kind[1] == "while":
            known = re.search(r" trips=(\d+)", line)
            total += (
                int(known[1]) * sum(parts) if known else ROUNDS * (sum(parts) + np.array([0, 1]))
            )
        elif parts:
            total += np.max(parts, 0) + np.array([0, kind[1] == "conditional"])
    return total


def main():
    device, rows = on_a100(), []
    for name, (f, length, elements) in JOBS.items():
        rows.append([name])
        for dtype in ("float32", "float64"):
            jax.config.update("jax_enable_x64", dtype == "float64")
            vector = jax.ShapeDtypeStruct((length,), dtype, sharding=device)
            compiled = jax.jit(f, out_shardings=device).lower(vector, vector).compile()
            launches, waits = count(computations(compiled.as_text()))
            scratch = compiled.memory_analysis().temp_size_in_bytes / elements
            rows[-1] += [f"{launches} / {waits}", f"{scratch:.0f}"]
    header = ["job", "float32: launches / waits", "bytes", "float64: launches / waits", "bytes"]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
