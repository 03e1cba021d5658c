"""What earlier releases pickled still loads, and works."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import binomjax as bj

FILES = sorted((Path(__file__).parent / "data" / "pickles").glob("*.pickle"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_results_keep_their_public_classes(stored):
    for result in stored["results"].values():
        assert type(result) is getattr(bj, type(result).__name__)


def test_optimized_intervals(stored):
    result, x = stored["results"]["optimized"], np.arange(6)
    want = stats.binom.pmf(x, 5, 0.1)[(result.low <= 0.1) & (result.high >= 0.1)].sum()
    for method in (result.method, pickle.loads(pickle.dumps(result.method))):
        assert_array_equal(bj.interval(x, 5, method=method), (result.low, result.high))
        assert_allclose(bj.coverage(5, 0.1, method=method), want, rtol=1e-13)
        with pytest.raises(ValueError, match="optimized for n = 5"):
            bj.interval(2, 6, method=method)


def test_bayes(stored):
    """The second posterior is symmetric, so its shortest interval has equal tails."""
    equal_tails, hpd = stored["methods"].values()
    assert_allclose(bj.interval(2, 5, method=equal_tails), stats.beta.interval(0.95, 4, 6), 1e-13)
    assert_allclose(bj.interval(3, 6, method=hpd), stats.beta.interval(0.95, 6, 6), 1e-12)
    ends = bj.interval(0, 6, method=hpd)
    assert_allclose(*stats.beta.pdf(ends, 3, 9), rtol=1e-9)


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.stem >= "0.6"], ids=lambda p: p.stem
)
def test_given_and_guaranteed_tables(path):
    given, guaranteed = pickle.loads(path.read_bytes())["tables"].values()
    assert_array_equal(bj.interval([0, 1, 2], 2, method=given), [[0, 0.1, 0.4], [0.6, 0.9, 1]])
    wilson = bj.interval(np.arange(10), 9)
    got = bj.interval(np.arange(10), 9, method=guaranteed)
    assert_allclose(got, oracle.ranked_intervals(*wilson, 0.05), rtol=1e-10)


def test_functions_of_the_package_that_was_split():
    assert pickle.loads(b"cbinomjax._design._calibrate\ncalibrate\n.") is bj.calibrate
    assert pickle.loads(b"cbinomjax._design._power\nAcceptedCounts\n.") is bj.AcceptedCounts


@pytest.mark.parametrize("path", [FILES[0], FILES[3]], ids=lambda path: path.stem)
def test_loading_is_the_first_use_of_the_package(path):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['methods']['hpd'])"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert done.stdout == "<binomjax method bayes_hpd>\n", done.stderr


def test_an_optimized_method_has_its_limits_as_attributes():
    result = bj.optimize_interval(5)
    for method in (result.method, copy.copy(result.method), jax.tree.map(abs, result.method)):
        assert_array_equal((method.low, method.high), (result.low, result.high))
        assert repr(method) == "<binomjax method optimized for n = 5>"
