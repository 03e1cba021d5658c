"""What a measurement ran on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import jax


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return models[0] if models else platform.processor() or platform.machine()


def hardware():
    device = jax.devices()[0].device_kind
    return f"{processor()}, {platform.machine()}, {cores()} logical cores; JAX device: {device}"


def software(*packages):
    listed = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy", *packages))
    return f"Python {platform.python_version()}, {listed}"


def table_row(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(map(table_row, lines))
