"""Measure relative errors against mpmath, and write them into docs/accuracy.md.

python benchmarks/accuracy.py
"""

import sys
from functools import partial
from pathlib import Path

import jax
import machine
import numpy as np
from scipy import special

import binomjax as bj

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import oracle  # noqa: E402
import two_rates_oracle  # noqa: E402

PAGE = ROOT / "docs" / "accuracy.md"
MARKER = "<!-- Everything below is written by benchmarks/accuracy.py. -->"
POINTS = 60
DTYPES = (np.float64, np.float32)

SHAPES = {  # the ranges of log10 a and log10 b
    "0.001 to 0.5": ((-3, -0.3), (-3, -0.3)),
    "0.5 to 100": ((-0.3, 2), (-0.3, 2)),
    "100 to 1e6": ((2, 6), (2, 6)),
    "1e6 to 5e11": ((6, 11.7), (6, 11.7)),
    "a to 100, b from 1e6": ((-0.3, 2), (6, 12)),
}
TAILS = {"0.1 to 0.5": (-1, -0.3), "1e-30 to 0.1": (-30, -1)}


def in_type(f, dtype):
    """Only traced work is done in float32."""
    return f if dtype == np.float64 else jax.jit(f)


def summary(errors):
    errors = np.nan_to_num(np.abs(errors), nan=np.inf, posinf=np.inf)
    return f"{np.median(errors):.0e} / {errors.max():.0e}" if errors.size else "none representable"


def regimes(dtype):
    rng = np.random.default_rng(0)
    for shapes, ranges in SHAPES.items():
        for tails, span in TAILS.items():
            a, b, t = ((10 ** rng.uniform(*r, POINTS)).astype(dtype) for r in (*ranges, span))
            yield [shapes, tails], a, b, t


def representable(a, b, t):
    x = special.betaincinv(a.astype(float), b.astype(float), t.astype(float)).astype(a.dtype)
    keep = (x > 1e4 * np.finfo(a.dtype).tiny) & (x < 1)
    return a[keep], b[keep], t[keep], x[keep]


def forward(dtype):
    rows = []
    for label, *arguments in regimes(dtype):
        a, b, _, x = representable(*arguments)
        want = np.array([oracle.beta_tails(*row)[0] for row in np.array([a, b, x], float).T], float)
        keep = want > 1e-36
        candidates = (
            in_type(bj.special.betainc, dtype),
            special.betainc,
            jax.scipy.special.betainc,
        )
        errors = [np.asarray(f(a, b, x), float)[keep] / want[keep] - 1 for f in candidates]
        rows.append([*label, *map(summary, errors)])
    return machine.markdown(["a and b", "value", "binomjax", "SciPy", "JAX"], rows)


def inverse(dtype):
    rows = []
    for label, *arguments in regimes(dtype):
        a, b, t, _ = representable(*arguments)
        cells = []
        for f in (in_type(bj.special.betaincinv, dtype), special.betaincinv):
            points = np.array([a, b, t, f(a, b, t)], float).T
            cells.append(summary([oracle.quantile_error(*row) for row in points if row[3] < 1]))
        rows.append([*label, *cells])
    return machine.markdown(["a and b", "probability", "binomjax", "SciPy"], rows)


def limits():
    rows = []
    for method in dict.fromkeys(oracle.table("intervals")["method"].tolist()):
        reference, cells = oracle.table("intervals", method=method), []
        for dtype, largest in zip(DTYPES, (1e12, 2**24), strict=True):
            keep = reference["n"] <= largest
            x, n, level, *want = (
                reference[k][keep] for k in ("x", "n", "confidence_level", "low", "high")
            )
            with jax.enable_x64(dtype == np.float64):
                f = partial(bj.interval, method=method, confidence_level=level)
                got = np.array(in_type(f, dtype)(x, n), float)
            wald_type = method in ("wald", "wald_cc", "agresti_coull")
            scale = np.array([want[wald_type], want[1]])
            cells.append(summary((got - want)[scale > 0] / scale[scale > 0]))
        rows.append([f"`{method}`", *cells])
    return machine.markdown(["method", "float64, n ≤ 1e12", "float32, n ≤ 2²⁴"], rows)


def score_error(design, table, low, scale):
    """How far the root is from `low`, by one secant in 60 digits."""
    z, step = -special.ndtri(0.025), 1e-7 * scale
    at, before = (two_rates_oracle.score(design, table, t) for t in (low, low - step))
    return float((at - z) / (before - at)) * step / scale


def score_limits():
    rows = []
    for design in ("difference", "ratio", "odds_ratio", "paired"):
        library = two_rates_oracle.Library("tango" if design == "paired" else "score", design)
        rows.append([design.replace("_", " ")])
        for dtype, largest in zip(DTYPES, (1e12, 2**24), strict=True):
            tables = np.array(two_rates_oracle.hard_tables(design, POINTS, largest))
            with jax.enable_x64(dtype == np.float64):
                low, high = np.array(in_type(library.interval, dtype)(*tables), float)
            scale = low if library.is_ratio else np.maximum(abs(low), abs(high))
            free = low - 1e-5 * scale > library.is_ratio - 1
            points = zip(tables.T[free], low[free], scale[free], strict=True)
            rows[-1].append(summary([score_error(design, *point) for point in points]))
    return machine.markdown(["contrast", "float64, n ≤ 1e12", "float32, n ≤ 2²⁴"], rows)


def main():
    sections = [
        MARKER,
        f"{machine.hardware()}. {machine.software('mpmath')}.",
        "## Interval limits",
        limits(),
        "## Score limits for two rates",
        score_limits(),
    ]
    for title, measure in (("betainc", forward), ("betaincinv", inverse)):
        for dtype in DTYPES:
            with jax.enable_x64(dtype == np.float64):
                sections += [f"## `{title}` in {dtype.__name__}", measure(dtype)]
    text = "\n\n".join(sections)
    PAGE.write_text(PAGE.read_text("utf-8").partition(MARKER)[0] + text + "\n", "utf-8")
    print(text)


if __name__ == "__main__":
    main()
