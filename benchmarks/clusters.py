"""Simulate evaluations with clusters, scores and strata, and rewrite their tables in accuracy.md.

python benchmarks/clusters.py    # about 15 minutes on two cores
"""

import itertools
import multiprocessing
import re
from pathlib import Path
from typing import NamedTuple

import jax
import machine
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

import binomjax as bj
from binomjax import paired, report

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
START, END = "<!-- benchmarks/clusters.py writes these tables. -->", "<!-- They end here. -->"

RUNS, AT_A_TIME = 10_000, 500
REPORT_RUNS, COLUMNS = 4_000, 25  # `report` takes so many independent runs as one frame
BOARDS = 1_000
SAMPLES = 8
GAP = 0.3  # between two models, in probit units of the threshold
OFFSETS = np.array([-0.5, 0, 0, 0.5, 0.5])  # of the thresholds of three strata, by question

QUESTIONS = 5, 10, 20, 50, 200
KINDS = "equal", "uneven", "scores"
RATES = 0.5, 0.6, 0.8, 0.9, 0.95, 0.99
CORRELATIONS = 0.0, 0.3, 0.6, 0.9
REPORT_RATES, REPORT_CORRELATIONS = (0.6, 0.95, 0.99), (0.0, 0.3, 0.9)
TYPICAL = "rate == 0.6 and correlation == 0.3"

STRATA = {
    "1,000 and 20": [1000, 20],
    "100 and 100": [100, 100],
    "10, 20, 40, 80 and 160": [10, 20, 40, 80, 160],
    "12 from 1 to 231": [231, 75, 44, 34, 32, 22, 22, 19, 10, 8, 2, 1],
    "50 of 10": [10] * 50,
    "10 of 5": [5] * 10,
}


class Setting(NamedTuple):
    questions: int
    kind: str
    rate: float  # of the first model
    correlation: float  # of the latent normal variables of two samples of one question

    def sizes(self):
        """Uneven ones are the quantiles of a log-normal distribution, with the same mean."""
        if self.kind != "uneven":
            return np.full(self.questions, SAMPLES)
        spread = stats.lognorm.ppf((np.arange(self.questions) + 0.5) / self.questions, 1)
        return np.round(SAMPLES * spread / spread.mean()).clip(1).astype(int)

    def rows(self):
        """The question of each row."""
        return np.arange(self.questions).repeat(1 if self.kind == "scores" else self.sizes())

    def how(self):
        return {"scores": True} if self.kind == "scores" else {"clusters": self.rows()}

    def results(self, rng, runs, gaps, offsets=0.0):
        """By model, run and row. Half of a question's difficulty is common to a run's models."""
        shared, *own = rng.normal(size=(1 + len(gaps), runs, self.questions))
        difficulty = (shared + np.array(own)) * np.sqrt(self.correlation / 2)
        thresholds = ndtri(self.rate) + offsets - np.array(gaps)[:, None, None]
        chance = ndtr((thresholds - difficulty) / np.sqrt(1 - self.correlation))
        if self.kind == "scores":
            return rng.binomial(SAMPLES, chance) / SAMPLES
        chance = chance[..., self.rows()]
        return rng.random(chance.shape) < chance


def holds(limits, truth):
    low, high = np.array(limits)
    return (low <= truth) & (truth <= high)


def by_counts(setting, rng):
    how = setting.how()
    difference = setting.rate - ndtr(ndtri(setting.rate) - GAP)
    found = []
    for _ in range(RUNS // AT_A_TIME):
        first, worse, equal = setting.results(rng, AT_A_TIME, [0, GAP, 0])
        gap = paired.interval(*paired.counts(first, worse, **how))
        samples = first.shape[1] * (SAMPLES if setting.kind == "scores" else 1)
        each = {
            "pooled": holds(bj.interval(first.mean(1) * samples, samples), setting.rate),
            "a rate": holds(bj.interval(*bj.counts(first, **how)), setting.rate),
            "a difference": holds(gap, difference),
            "2 models": paired.pvalue(*paired.counts(first, equal, **how)) <= 0.05,
            "power": ~holds(gap, 0),
            "gap": first.mean(1) - worse.mean(1),
            "null gap": first.mean(1) - equal.mean(1),
        }
        found.append(pd.DataFrame({name: np.array(value) for name, value in each.items()}))
    found = pd.concat(found)
    critical = 1.96 * found.pop("null gap").std()
    return found.assign(ideal=found.pop("gap").abs() > critical).mean().to_dict()


def macro_averages(setting, rng):
    stratum = np.resize(OFFSETS, setting.questions)
    how = {**setting.how(), "strata": stratum[setting.rows()]}
    thresholds = ndtri(setting.rate) + np.unique(OFFSETS)
    rate, lower_rate = ndtr(thresholds).mean(), ndtr(thresholds - GAP).mean()
    own_pairs = [(run, COLUMNS + run) for run in range(COLUMNS)]
    held = []
    for _ in range(REPORT_RUNS // COLUMNS):
        frame = pd.DataFrame(np.vstack(setting.results(rng, COLUMNS, [0, GAP], stratum)).T)
        board = report.leaderboard(frame.iloc[:, :COLUMNS], **how)
        gaps = report.differences(frame, **how).loc[own_pairs]
        of_gaps = holds((gaps.low, gaps.high), rate - lower_rate)
        held.append([holds((board.low, board.high), rate), of_gaps])
    return dict(
        zip(["a macro-average", "a difference of those"], np.hstack(held).mean(1), strict=True)
    )


def boards(setting, rng):
    """Holm's procedure ranks some models apart just if the least adjusted p-value is at most α."""
    apart = []
    for _ in range(BOARDS):
        frame = pd.DataFrame(setting.results(rng, 1, [0] * 20)[:, 0].T)
        table = report.differences(frame, **setting.how())
        of_ten = table.pvalue[table.index.get_level_values("second") < 10]
        apart.append([of_ten.min() * of_ten.size <= 0.05, table.adjusted_pvalue.min() <= 0.05])
    return dict(zip(["10 models", "20 models"], np.mean(apart, 0), strict=True))


def simulate(seed, setting):
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(seed)
    found = setting._asdict() | by_counts(setting, rng)
    if setting.rate in REPORT_RATES and setting.correlation in REPORT_CORRELATIONS:
        found |= macro_averages(setting, rng) | boards(setting, rng)
    return found


def percentages(frame):
    shown = frame.map("{:.1%}".format).reset_index()
    return machine.markdown(shown.columns, shown.to_numpy().tolist())


def independent_strata():
    """The least and the mean coverage of `stratified_interval`."""
    rng = np.random.default_rng(0)
    rows = {}
    for name, sizes in STRATA.items():
        covered = []
        for rate, spread in itertools.product(RATES, (0, -0.7, 0.7)):
            ps = ndtr(ndtri(rate) + spread * np.linspace(-1, 1, len(sizes)))
            x = rng.binomial(sizes, ps, (RUNS, len(sizes)))
            covered.append(holds(bj.stratified_interval(x, sizes), ps.mean()).mean())
        rows[name] = {"least coverage": min(covered), "mean coverage": np.mean(covered)}
    return pd.DataFrame(rows).T.rename_axis("cases in the strata")


def tables():
    settings = itertools.starmap(Setting, itertools.product(QUESTIONS, KINDS, RATES, CORRELATIONS))
    with multiprocessing.get_context("spawn").Pool(machine.cores()) as pool:
        found = pd.DataFrame(pool.starmap(simulate, enumerate(settings), chunksize=1))
    found = found.rename(columns={"kind": "rows"}).set_index(["questions", "rows"])
    groups = found.groupby(level=[0, 1], sort=False)
    covered = ["pooled", "a rate", "a difference", "a macro-average", "a difference of those"]
    errors = groups[["2 models", "10 models", "20 models"]].max()
    power = found.query(TYPICAL)[["power", "ideal"]]
    return [
        "The least coverage:",
        percentages(groups[covered].min()),
        "The greatest share of boards that rank some equal models apart, and the power:",
        percentages(errors.join(power)),
        "With independent cases:",
        percentages(independent_strata()),
    ]


if __name__ == "__main__":
    text = "\n\n".join([START, *tables(), END])
    print(text)
    page = PAGE.read_text("utf-8")
    PAGE.write_text(re.sub(f"{START}.*{END}", text, page, flags=re.DOTALL), "utf-8")
