"""Simulate the coverage of intervals from clustered outcomes, beside that of pooled ones.

python benchmarks/clusters.py    # accuracy.py puts this table on its page
"""

from typing import NamedTuple

import machine
import numpy as np
from scipy import stats

import binomjax as bj
from binomjax import paired

RUNS, AT_A_TIME = 10_000, 500
SAMPLES = 8
GAP = 0.3  # between the two models, in probit units of the threshold


class Setting(NamedTuple):
    questions: int
    rate: float  # of the first model
    correlation: float  # of the latent normal variables of two samples of one question
    uneven: bool


SETTINGS = [
    Setting(questions, rate, correlation, uneven)
    for questions in (10, 50, 200)
    for rate, correlation, uneven in (
        (0.6, 0.0, False),
        (0.6, 0.5, False),
        (0.6, 0.9, False),
        (0.6, 0.9, True),
        (0.97, 0.9, False),
        (0.97, 0.9, True),
    )
]


def labels_for(setting):
    """Uneven sizes are the quantiles of a log-normal distribution, with the same mean."""
    spread = stats.lognorm.ppf((np.arange(setting.questions) + 0.5) / setting.questions, 1)
    sizes = np.round(SAMPLES * spread / spread.mean()).clip(1) if setting.uneven else SAMPLES
    return np.arange(setting.questions).repeat(np.int64(sizes))


def outcomes(rng, setting, labels, thresholds):
    """Of two models. Half of a question's difficulty is the same for both."""
    shared, *own = rng.normal(size=(3, AT_A_TIME, setting.questions))
    difficulty = ((shared + np.array(own)) * np.sqrt(setting.correlation / 2))[..., labels]
    luck = rng.normal(size=difficulty.shape) * np.sqrt(1 - setting.correlation)
    return difficulty + luck < thresholds[:, None, None]


def coverages(setting, rng):
    """Pooled and clustered, for one rate and then for the difference."""
    labels = labels_for(setting)
    thresholds = stats.norm.ppf(setting.rate) - np.array([0, GAP])
    difference = setting.rate - stats.norm.cdf(thresholds[1])
    held = []
    for _ in range(RUNS // AT_A_TIME):
        first, second = outcomes(rng, setting, labels, thresholds)
        rates = [bj.interval(*bj.counts(first, clusters=c)) for c in (None, labels)]
        gaps = [paired.interval(*paired.counts(first, second, clusters=c)) for c in (None, labels)]
        low, high = np.array(rates + gaps).swapaxes(0, 1)
        truth = np.array([setting.rate, setting.rate, difference, difference])[:, None]
        held.append((low <= truth) & (truth <= high))
    return np.hstack(held).mean(1)


def table():
    rng, rows = np.random.default_rng(0), []
    for setting in SETTINGS:
        sizes = "uneven" if setting.uneven else "equal"
        shares = [f"{share:.1%}" for share in coverages(setting, rng)]
        rows.append([*map(str, setting[:3]), sizes, *shares])
    header = ["questions", "rate", "correlation", "sizes"]
    header += ["rate, pooled", "rate, clustered", "difference, pooled", "difference, clustered"]
    return machine.markdown(header, rows)


def section():
    method = f"""\
`python benchmarks/clusters.py` prints this table: the share of {RUNS:,} simulated evaluations in
which the 95% interval held the truth, with a standard error of at most 0.5 points. The intervals
are Wilson's and Tango's. "Pooled" takes every sample for an independent case, and "clustered"
passes `clusters=`.

A question has {SAMPLES} samples, or if the sizes are uneven a log-normal number with that mean. A
sample passes if a normal variable is below a threshold, and those of one question have the given
correlation. The second model's threshold is lower by {GAP}, and half of a question's difficulty is
common to both."""
    return f"## Clustered outcomes\n\n{method}\n\n{table()}"


if __name__ == "__main__":
    print(section())
