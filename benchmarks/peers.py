"""The same jobs done with SciPy and statsmodels, as efficiently as they allow."""

import numpy as np
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

NAMES = {"clopper_pearson": "beta", "wald": "normal"}


def intervals(x, n, method, alpha=0.05):
    if method == "arcsine":  # which statsmodels does not have
        angle, margin = np.arcsin(np.sqrt(x / n)), stats.norm.isf(alpha / 2) / (2 * np.sqrt(n))
        return [np.sin(np.clip(angle + s * margin, 0, np.pi / 2)) ** 2 for s in (-1, 1)]
    return proportion_confint(x, n, alpha, method=NAMES.get(method, method))


def has_vectorised_binomtest():
    try:
        stats.binomtest(np.array([1, 2]), np.array([3, 4]))
    except (TypeError, ValueError):
        return False
    return True


def binomtest_intervals(x, n):
    return stats.binomtest(x, n).proportion_ci()


def sterne(x, n):
    return [
        proportion_confint(int(k), int(m), method="binom_test") for k, m in zip(x, n, strict=True)
    ]


def score_intervals(tables):
    with np.errstate(all="ignore"):
        return [confint_proportions_2indep(*table, method="score") for table in tables]


def has_score_interval(table):
    """statsmodels' search raises an error on some tables."""
    try:
        return bool(score_intervals([table]))
    except ValueError:
        return False


def barnard(tables):
    """One-sided. SciPy takes each group as a column."""
    return [
        stats.barnard_exact([[x1, x2], [n1 - x1, n2 - x2]], alternative="greater").pvalue
        for x1, n1, x2, n2 in tables
    ]


def fisher(tables):
    return [stats.fisher_exact([[x1, n1 - x1], [x2, n2 - x2]]).pvalue for x1, n1, x2, n2 in tables]


def tables(ns, method, alpha=0.05):
    """The limits of every outcome for each n, from a single call."""
    ends = np.cumsum(ns + 1)
    x = np.arange(ends[-1]) - np.repeat(ends - ns - 1, ns + 1)
    low, high = intervals(x, np.repeat(ns, ns + 1), method, alpha)
    return zip(np.split(low, ends[:-1]), np.split(high, ends[:-1]), strict=True)


def runs(ns, ps, method):
    """The outcomes whose intervals hold p are those with before < x <= last."""
    counts = [
        (np.searchsorted(high, ps), np.searchsorted(low, ps, "right"))
        for low, high in tables(ns, method)
    ]
    return np.swapaxes(counts, 0, 1) - 1


def coverage_matrix(ns, ps, method):
    before, last = runs(ns, ps, method)
    return stats.binom.cdf(last, ns[:, None], ps) - stats.binom.cdf(before, ns[:, None], ps)


def tails(ns, ps, method):
    before, last = runs(ns, ps, method)
    return stats.binom.sf(last, ns[:, None], ps), stats.binom.cdf(before, ns[:, None], ps)


def mean_coverage_slopes(ns, ps, method):
    entering, leaving = stats.binom.pmf(runs(ns, ps, method), ns[:, None] - 1, ps)
    return (ns[:, None] * (entering - leaving)).mean(0)


def coefficients(ns, method, alpha=0.05):
    """The least one-sided limit of coverage at the endpoints."""
    values = []
    for n, (low, high) in zip(ns, tables(ns, method, alpha), strict=True):
        p = np.concatenate([low[1:], high[:-1]])
        m0 = np.concatenate([np.searchsorted(high, low[1:]), np.arange(1, n + 1)])
        m1 = np.concatenate([np.arange(n), np.searchsorted(low, high[:-1], "right") - 1])
        values.append((stats.binom.cdf(m1, n, p) - stats.binom.cdf(m0 - 1, n, p)).min())
    return np.array(values)


def expected_lengths(ns, ps, method):
    """For n = 1, 2, ...: Pascal's triangle, updated in place, and a product."""
    mass, moved, rows = np.zeros((ns.size + 1, ps.size)), np.empty((ns.size, ps.size)), []
    mass[0] = 1
    for n, (low, high) in zip(ns, tables(ns, method), strict=True):
        np.multiply(mass[:n], ps, out=moved[:n])
        mass[:n] -= moved[:n]
        mass[1 : n + 1] += moved[:n]
        rows.append((high - low) @ mass[: n + 1])
    return np.array(rows)


def mean_length_slopes(ns, ps, method):
    """The slope in p of E[v(X)] is n E[v(Y + 1) - v(Y)], for Y ~ Binomial(n - 1, p)."""
    slopes = [
        n * np.diff(high - low) @ stats.binom.pmf(np.arange(n)[:, None], n - 1, ps)
        for n, (low, high) in zip(ns, tables(ns, method), strict=True)
    ]
    return np.mean(slopes, axis=0)


def power(ns, ps, null):
    """Of the two-sided Clopper-Pearson test: its critical values, and then two tails."""
    n = ns[:, None]
    before, last = stats.binom.ppf(0.025, n, null) - 1, stats.binom.isf(0.025, n, null)
    return stats.binom.cdf(before, n, ps) + stats.binom.sf(last, n, ps)
