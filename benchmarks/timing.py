"""Timing a job, and wording the result."""

import statistics
import time

import jax


def once(job):
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def warm(job, budget=2.0):
    """The median of up to 9 runs. A job that takes longer than the budget runs once."""
    times = [once(job)]
    while len(times) < 9 and sum(times) < budget:
        times.append(once(job))
    return statistics.median(times)


def duration(seconds):
    if seconds is None:
        return ""
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def multiple(value):
    return f"{value:,.0f}×" if value > 99 else f"{value:.1f}×" if value > 2 else f"{value:.2f}×"
