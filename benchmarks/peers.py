"""The same jobs done with SciPy and statsmodels, as efficiently as they allow."""

import numpy as np
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

NAMES = {"clopper_pearson": "beta", "jeffreys": "jeffreys", "wilson": "wilson"}


def intervals(x, n, method):
    return proportion_confint(x, n, method=NAMES[method])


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


def coverage_matrix(ns, ps, method):
    rows = []
    for n in ns:
        low, high = intervals(np.arange(n + 1), n, method)
        m0, m1 = np.searchsorted(high, ps), np.searchsorted(low, ps, "right") - 1
        rows.append(stats.binom.cdf(m1, n, ps) - stats.binom.cdf(m0 - 1, n, ps))
    return np.array(rows)


def coefficients(ns, method):
    """The least one-sided limit of coverage at the endpoints."""
    values = []
    for n in ns:
        low, high = intervals(np.arange(n + 1), n, method)
        p = np.concatenate([low[1:], high[:-1]])
        m0 = np.concatenate([np.searchsorted(high, low[1:]), np.arange(1, n + 1)])
        m1 = np.concatenate([np.arange(n), np.searchsorted(low, high[:-1], "right") - 1])
        values.append((stats.binom.cdf(m1, n, p) - stats.binom.cdf(m0 - 1, n, p)).min())
    return np.array(values)
