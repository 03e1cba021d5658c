"""Plain Python loops must not stall on compilation."""

import jax
import numpy as np
import pytest

import binomjax as bj

PS = np.linspace(0, 1, 50)


@pytest.fixture
def compilations():
    """One entry for each executable that JAX has to build or fetch from its disk cache."""
    seen = []

    def listener(event, duration, **_):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)


def loop(ns, **how):
    for n in ns:
        bj.interval(np.arange(n + 1), n, **how)
        bj.confidence_coefficient(n, **how)
        bj.expected_length(n, PS, **how)


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson"])
def test_a_loop_over_n_compiles_a_few_times_and_a_new_level_never(compilations, method):
    jax.clear_caches()
    loop(range(1, 201), method=method)
    assert 0 < len(compilations) <= 12
    compilations.clear()
    loop([7, 200], method=method, confidence_level=0.8765)
    assert not compilations


def test_a_users_function_and_a_matrix_compile_nothing_for_new_n(compilations):
    def method(x, n, alpha):
        return x / n - alpha, x / n + alpha

    loop([3], method=method)
    bj.coverage_matrix(np.arange(1, 301), np.linspace(0, 1, 250))
    compilations.clear()
    loop(range(4, 40), method=method)
    bj.coverage_matrix(np.arange(11, 319), np.linspace(0, 1, 240))
    assert not compilations
