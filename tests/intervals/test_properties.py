import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from ways import COMPILED, NUMPY, forced, only, wide

import binomjax as bj
from binomjax._intervals._registry import read_method

pytestmark = pytest.mark.elementwise

ELEMENTWISE = [name for name in bj.METHODS if name != "blyth_still_casella"]
LEVELS = (0.5, 0.6827, 0.9, 0.95, 0.999, 1 - 1e-10)


def limits(x, n, **how):
    return wide(bj.interval(x, n, **how))


@pytest.mark.parametrize("method", ELEMENTWISE)
@given(digits=st.floats(0, 12), share=st.floats(0, 1), log_alpha=st.floats(-10, -0.31))
@pytest.mark.slow
def test_ordered_symmetric_and_nested(method, way, digits, share, log_alpha):
    definition = read_method(method)
    n = int(min(10**digits, definition.max_n))
    slack = way.tolerance(0, 1e-6) if way.name == "dense" else 0
    x = np.clip([0, 1, 2, 3, int(share * n), int(share**9 * n)], 0, n)
    x = np.concatenate([x, n - x[::-1]])
    low, high = limits(x, n, method=method, confidence_level=1 - 10**log_alpha)
    assert ((low >= 0) & (low <= high) & (high <= 1)).all()
    if definition.symmetric:
        assert_allclose(low, 1 - high[::-1], rtol=0, atol=1.35 * np.finfo(way.dtype).eps)
    wider = limits(x, n, method=method, confidence_level=1 - 10**log_alpha / 2)
    assert ((wider[0] <= low * (1 + slack)) & (wider[1] >= high * (1 - slack))).all()


@pytest.mark.parametrize("method", ELEMENTWISE)
@only(NUMPY, COMPILED)
@pytest.mark.slow
def test_declared_order_holds(method, way):
    """Shortcuts trust `monotone` and `interlaced`, so they are checked on whole tables."""
    definition = read_method(method)
    sizes = np.ravel([(n, n + 1) for n in (1, 2, 3, 5, 8, 13, 21, 50, 51, 120, 254)])
    x, trials = np.concatenate([np.arange(n + 1) for n in sizes]), np.repeat(sizes, sizes + 1)
    for level in LEVELS:
        every = limits(x, trials, method=method, confidence_level=level)
        tables = np.split(every, np.cumsum(sizes + 1)[:-1], axis=1)
        for n, now, then in zip(sizes[::2], tables[::2], tables[1::2], strict=True):
            assert (now[0] <= now[1]).all(), (level, n)
            if definition.monotone:
                assert (np.diff(now) >= 0).all(), (level, n)
            if definition.interlaced:
                assert ((then[:, :-1] <= now) & (now <= then[:, 1:])).all(), (level, n)


@pytest.mark.parametrize(
    ("method", "level", "first_n"),  # from the table in docs/methods.md
    [("logit", 0.99, 28), ("probit", 0.999, 84), ("cloglog", 0.99, 10)],
)
def test_limits_that_fall_are_not_declared_monotone(method, level, first_n):
    before, first = (
        limits(np.arange(n + 1), n, method=method, confidence_level=level)
        for n in (first_n - 1, first_n)
    )
    assert (np.diff(before) >= 0).all()
    assert (np.diff(first) < 0).any()
    assert not read_method(method).monotone


@pytest.mark.parametrize("method", ["wilson", "logit", "jeffreys", "exact_score"])
@pytest.mark.slow
def test_eager_jit_and_vmap_agree(method):
    x, n = np.array([0, 1, 7, 30, 400]), np.array([1, 30, 30, 30, 10**6])
    level = np.array([0.95, 0.9, 0.5, 0.99, 0.999])

    def one(x, n, level):
        return bj.interval(x, n, method=method, confidence_level=level)

    eager = [np.array(one([k], m, c))[:, 0] for k, m, c in zip(x, n, level, strict=True)]
    got = jax.jit(jax.vmap(one))(x, n, level)
    assert_allclose(got, np.array(eager).T, rtol=1e-14)
    assert (got.low < got.high).all()


@pytest.mark.parametrize("method", ["wilson", "wald", "clopper_pearson"])
@pytest.mark.slow
def test_large_small_and_traced_batches_agree_within_the_tolerance(method):
    """Nothing is forced here, so this also guards the real chunks against miscompilation."""
    rng = np.random.default_rng(5)
    n = np.floor(10 ** rng.uniform(0, 7, 300_001))
    x = np.floor(rng.random(n.size) * (n + 1))
    whole = np.array(bj.interval(x, n, method=method))
    scalars = [bj.interval(k, m, method=method) for k, m in zip(x[:60], n[:60], strict=True)]
    for part, got in (
        (slice(-256, None), limits(x[-256:], n[-256:], method=method)),
        (slice(60), np.array(scalars).T),
        (slice(None), np.array(jax.jit(lambda x, n: bj.interval(x, n, method=method))(x, n))),
    ):
        reach = oracle.tolerance(method, n[part], got, 2.0**-52)
        assert (np.abs(whole[:, part] - got) <= reach + 2.0**-53 * (got > 0.5)).all()


@pytest.mark.parametrize("dtype", [np.int8, float])
def test_repeated_pairs_are_put_back_in_place(dtype):
    rng = np.random.default_rng(6)
    n = rng.integers(100, 103, (3000, 1)).astype(dtype)
    n[0] = 0
    x = np.floor(rng.random((3000, 2)) * (n + 1.0)).astype(dtype)
    got = np.array(bj.interval(x, n, method="jeffreys"))
    want = stats.beta.interval(0.95, x + 0.5, n - x + 0.5)
    assert_allclose(got, np.where(n > 0, want, np.nan), rtol=1e-12, equal_nan=True)


@pytest.mark.parametrize("shape", [(3, 700), (700, 3), (2, 3, 190)])
def test_chunks_of_a_broadcast_land_in_place(shape):
    x = np.arange(shape[-1])
    n = 1000 + np.arange(np.prod(shape[:-1])).reshape(*shape[:-1], 1)
    with forced(COMPILED):
        assert_allclose(bj.special.binom_cdf(x, n, 0.1), stats.binom.cdf(x, n, 0.1), rtol=1e-11)
