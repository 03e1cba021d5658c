"""The shortcuts of the searches for a size, against trying every n."""

import io
import sys
import time

import numpy as np
import pytest
from scipy import stats

import binomjax as bj
from binomjax._planning import _progress

pytestmark = pytest.mark.filterwarnings("ignore:.*no length")

NS = np.arange(1, 6001)[:, None]
X = np.minimum(np.arange(48), NS)  # enough for a mean of 12
METHODS = ["wald", "wald_cc", "arcsine", "agresti_coull", "logit", "scas", "wilson"]


def chance(event, p):
    return (stats.binom.pmf(np.arange(48), NS, p) * event).sum(1)


def sizes(met):
    """The first and the stable size, if the n that were tried are enough to tell."""
    if met[2000:].all():
        return NS[met, 0][0], NS[~met, 0].max(initial=0) + 1


@pytest.mark.parametrize("method", [*METHODS, pytest.param("sterne", marks=pytest.mark.thorough)])
@pytest.mark.slow
def test_rare_outcomes(method):
    rng, checked = np.random.default_rng(len(method)), 0
    how = {"method": method, "confidence_level": rng.choice([0.8, 0.95, 0.99])}
    low, high = np.array(bj.interval(X, NS, **how))
    for _ in range(12):
        p, target = 10 ** rng.uniform(-3.6, -2.7), rng.uniform(0.2, 0.9)
        width, null = p + 10 ** rng.uniform(-2.6, -1.8), p + 10 ** rng.uniform(-2.9, -2.1)
        side = rng.integers(2)  # 1 for the mirror image, in which failures are rare
        if want := sizes(chance(high - low <= width, p) >= target):
            asked = {"p": abs(side - p), "assurance": target, **how}
            assert tuple(bj.sample_size(width, stable=s, **asked) for s in (False, True)) == want
            checked += 1
        if want := sizes(chance((low > null) | (high < null), p) >= target):
            asked = {"null": abs(side - null), "power": target, **how}
            assert bj.sample_size_for_power(abs(side - p), **asked) == want
            checked += 1
    assert checked >= 6


def test_a_tooth_far_from_the_trends_crossing():
    """The sizes are from `sizes_by_trying_every_n` in data/literals.py."""
    # At 120 trials x = 0 first gives a short enough interval, and it has probability 0.548.
    assert bj.sample_size(0.008, p=0.005, assurance=0.5, method="arcsine") == 120
    how = {"method": "wald_cc", "confidence_level": 0.99}
    assert bj.sample_size(0.002, p=0.0006, assurance=0.3, stable=True, **how) == 2038
    assert bj.sample_size_for_power(0.0005, null=0.001, power=0.7, **how).first == 501


@pytest.mark.parametrize(("method", "width"), [("exact_score", 0.0519), ("wilson", 0.0201)])
@pytest.mark.slow
def test_the_worst_p_from_the_central_outcomes(method, width):
    got = int(bj.sample_size(width, method=method))
    p = np.linspace(0.2, 0.5, 601)
    for n in range(got - (40 if method == "exact_score" else 1), got + 1):
        x = np.arange(n + 1)
        low, high = np.array(bj.interval(x, n, method=method))
        logs = stats.binom.logpmf(x, n, 0.5)[:, None] + np.outer(x, np.log(p / (1 - p)))
        worst = ((high - low) @ np.exp(logs + n * np.log(2 - 2 * p))).max()
        assert (worst <= width) == (n == got)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_progress_shows_on_a_terminal_alone_and_is_erased(stream, monkeypatch):
    def slow(x, n, alpha):
        time.sleep(0.02)
        return x / n - 1 / n, x / n + 1 / n

    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", stream())
    assert bj.sample_size(0.11, p=0.5, method=slow) == 19  # the least n with 2/n <= 0.11
    shown = sys.stderr.getvalue()
    if stream is Terminal:
        assert shown.startswith("\rsample_size: trying n = 32")
        assert shown.endswith(" \r")
    else:
        assert not shown
