"""`coverage_shortfall` and its gradient, against a closed-form integral and its differences."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from custom import KINDS, as_function, holed, random_table, zigzag
from ways import table, wide

import binomjax as bj

each_precision = pytest.mark.parametrize("x64", [False, True])
PROMISED = {"rtol": 0.01, "atol": 1e-6}


def of_table(limits, **how):
    return bj.coverage_shortfall(limits.shape[1] - 1, method=bj.from_limits(*limits), **how)


def test_wilson(way):
    """The value is the oracle's closed-form integral, as the first line shows."""
    assert_allclose(oracle.shortfall(*table(20)), 0.005358, rtol=0, atol=5e-7)
    assert_allclose(bj.coverage_shortfall(20), 0.005358, rtol=0, atol=5e-7)


@each_precision
@pytest.mark.parametrize("kind", KINDS)
def test_random_tables(kind, x64):
    cases = (1, 0.5, 0, 1), (4, 1, 0, 1), (12, 0.95, 0, 1), (12, 0.99, 0.3, 0.34), (45, 0.9, 0.6, 1)
    with jax.enable_x64(x64):
        for seed, (n, target, *p_range) in enumerate(cases):
            limits = random_table(kind, n, seed)
            got = of_table(limits, target=target, p_range=p_range)
            # A tenth of the error that is promised.
            assert_allclose(got, oracle.shortfall(*limits, target, *p_range), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize(
    "how",
    [
        {"method": "wald"},
        {"method": "jeffreys", "alternative": "less"},
        {"method": "logit", "confidence_level": 0.999},
        {"method": "mid_p", "confidence_level": 0.6},
        {"method": zigzag},
        {"method": holed},
    ],
)
def test_an_array_of_n_with_missing_values(how):
    ns = np.array([[30, 2], [np.nan, 0], [7, 30]])
    level = how.get("confidence_level", 0.95)
    got = wide(bj.coverage_shortfall(ns, **how))
    want = [oracle.shortfall(*table(int(n), **how), level) for n in ns[ns > 0]]
    assert_array_equal(np.isnan(got), ~(ns > 0))
    assert_allclose(got[ns > 0], want, **PROMISED)


@each_precision
def test_it_is_zero_just_where_the_coefficient_reaches_the_target(x64):
    ns = np.arange(1, 60)
    with jax.enable_x64(x64):
        for method in ("clopper_pearson", "blaker", "bsc", bj.guaranteed("wald")):
            assert_array_equal(bj.coverage_shortfall(ns, method=method), 0)
        for kind in KINDS:
            limits = random_table(kind, 12, 2)
            least = oracle.extremes(*limits)[0]
            assert of_table(limits, target=max(least - 2e-5, 0)) == 0
            assert of_table(limits, target=least + 2e-5) > 0


def differences(f, values, step=1e-7):
    moves = step * np.eye(values.size).reshape(-1, *values.shape)
    return np.reshape([f(values + d) - f(values - d) for d in moves], values.shape) / (2 * step)


@each_precision
def test_the_gradient_in_each_limit(x64):
    with jax.enable_x64(x64):
        gradient = jax.jit(jax.grad(of_table))
        for seed, kind in enumerate(KINDS[:5]):
            # Moved apart, since where two limits meet there is no derivative.
            limits = random_table(kind, 6, seed) + np.linspace(-1e-3, 1e-3, 14).reshape(2, 7)
            limits = wide(jnp.asarray(limits))
            want = differences(lambda limits: oracle.shortfall(*limits), limits)
            assert np.abs(want).max() > 1e-3
            assert_allclose(gradient(limits), want, rtol=0, atol=1e-8 if x64 else 1e-6)


def test_limits_on_an_end_have_the_slope_of_a_move_inwards_that_helps():
    valid = table(6, method=bj.guaranteed("wilson"))
    gradient = jax.jit(jax.grad(of_table))
    assert_array_equal(gradient(valid), 0)
    slopes = gradient(table(6, method="wald"))  # with the intervals [0, 0] and [1, 1]
    # Widening one gains the whole target, since coverage just beside it is 0.
    assert_allclose([slopes[1, 0], slopes[0, 6]], [-0.95, 0.95], rtol=1e-12)
    assert_array_equal([slopes[0, 0], slopes[1, 6]], 0)


@pytest.mark.slow
def test_the_gradient_in_the_level_the_target_and_the_range():
    def ours(v):
        given = bj.coverage_shortfall(9, confidence_level=v[0], target=v[1], p_range=v[2:4])
        return given + bj.coverage_shortfall(9, confidence_level=v[4])

    def brute_force(v):
        given = oracle.shortfall(*table(9, confidence_level=v[0]), *v[1:4])
        return given + oracle.shortfall(*table(9, confidence_level=v[4]), v[4])

    values = np.array([0.9, 0.93, 0.26, 0.71, 0.8])
    want = differences(brute_force, values, 1e-6)
    assert np.abs(want).min() > 1e-3
    assert_allclose(jax.jit(jax.grad(ours))(values), want, rtol=0, atol=2e-5)


@pytest.mark.slow
@each_precision
def test_under_vmap_with_a_missing_limit(x64):
    with jax.enable_x64(x64):
        tables = np.array([random_table(kind, 12, 1) for kind in KINDS])
        want = [oracle.shortfall(*limits) for limits in tables]
        broken = np.where(np.arange(13) == 4, np.nan, tables[:1])
        got, slopes = jax.jit(jax.vmap(jax.value_and_grad(of_table)))(np.r_[tables, broken])
        forward = jax.jit(jax.jacfwd(lambda t: bj.coverage_shortfall(12, method=as_function(*t))))
        assert_allclose(slopes[1], forward(tables[1]), rtol=0, atol=1e-6)
    assert_allclose(got[:-1], want, **PROMISED)
    assert np.isnan(got[-1]) and np.isfinite(slopes[:-1]).all()


@pytest.mark.slow
def test_memory_grows_in_proportion_to_n(float32):
    def scratch(n):
        compiled = jax.jit(jax.value_and_grad(of_table)).lower(np.zeros((2, n + 1))).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(10_000) < 12 * scratch(1000)


@pytest.mark.slow
def test_descent_and_a_guarantee_reach_the_optimum(float32):
    def loss(limits):
        return jnp.mean(limits[1] - limits[0]) + 100 * of_table(limits)

    adam = optax.adam(optax.exponential_decay(2e-3, 3000, 0.005))

    @jax.jit
    def step(limits, state):
        update, state = adam.update(jax.grad(loss)(limits), state)
        return jnp.clip(limits + update, 0, 1).at[0, 0].set(0).at[1, -1].set(1), state

    limits = jnp.asarray(table(20, method="clopper_pearson"), float)
    state = adam.init(limits)
    for _ in range(3000):
        limits, state = step(limits, state)
    low, high = table(20, method=bj.guaranteed(bj.from_limits(*limits)))
    assert oracle.coefficient(low, high) >= 0.95
    assert np.mean(high - low) < 1.001 * bj.optimize_interval(20).mean_length


def test_bad_input():
    with pytest.raises(ValueError, match="at most 100,000 for coverage_shortfall"):
        bj.coverage_shortfall(100_001)
    with pytest.raises(ValueError, match="target = 95: target must lie between 0 and 1"):
        bj.coverage_shortfall(20, target=95)
    with pytest.raises(ValueError, match="do not broadcast"):
        bj.coverage_shortfall([5, 6], target=[0.9, 0.8, 0.7])
    with pytest.raises(TypeError, match="n must be concrete"):
        jax.jit(bj.coverage_shortfall)(20)
    with pytest.raises(TypeError, match="no second derivative"):
        jax.make_jaxpr(jax.hessian(of_table))(table(3))
    got = bj.coverage_shortfall(20, target=[np.nan, 0.9, 0.9], p_range=([0, np.nan, 0.3], 0.3))
    assert_array_equal(got, [np.nan, np.nan, 0], equal_nan=True)
