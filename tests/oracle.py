"""Independent answers: mpmath, brute force and the reference tables. Nothing here uses binomjax."""

import csv
import inspect
from functools import cache, lru_cache
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import optimize, special, stats

mp.mp.dps = 40

# docs/methods.md: the methods that guarantee their level.
GUARANTEEING = (
    "clopper_pearson", "anytime", "sterne", "blaker",
    "exact_likelihood_ratio", "exact_score", "blyth_still_casella",
)  # fmt: skip


def rounded_outward(low, high):
    """The closest limits around these that float32 holds."""
    near_low, near_high = np.float32(low), np.float32(high)
    below = np.where(near_low > low, np.nextafter(near_low, np.float32(-np.inf)), near_low)
    above = np.where(near_high < high, np.nextafter(near_high, np.float32(np.inf)), near_high)
    return np.array([below, above], float)


def table(name, folder=Path(__file__).parent / "data", **select):
    """The columns of a reference file, for the rows that match `select`."""
    with open(folder / f"{name}.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if all(row[k] == v for k, v in select.items())]
    text = ("method", "alternative", "source")
    return {
        key: np.array([row[key] if key in text else float(row[key]) for row in rows])
        for key in (rows[0] if rows else ())
    }


def beta_pdf(a, b, x):
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    log_beta = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    return mp.exp((a - 1) * mp.log(x) + (b - 1) * mp.log1p(-x) - log_beta)


@cache
def beta_tails(a, b, x):
    """Both tails of Beta(a, b): a hypergeometric series for small shapes, else quadrature."""
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    flip = x > a / (a + b)
    a, b, p, q = (b, a, mp.fsub(1, x, exact=True), x) if flip else (a, b, x, 1 - x)
    if a + b < 100:
        with mp.workdps(400):
            near = mp.betainc(a, b, 0, p, regularized=True)
    else:
        near = _lower_tail_by_quadrature(a, b, p, q)
    return (1 - near, +near) if flip else (+near, 1 - near)


def _lower_tail_by_quadrature(a, b, p, q):
    def density(t):  # at logit p - t, relative to its value at logit p
        return mp.exp(-a * t - (a + b) * mp.log(q + p * mp.exp(-t)))

    cuts = [0, 1 / (1 + (a * q - b * p) + mp.sqrt((a + b) * p * q))]
    while density(cuts[-1]) > 1e-24:
        cuts.append(cuts[-1] + min(cuts[-1], max(2, cuts[-1] - 20)))
    nodes = mp.calculus.quadrature.GaussLegendre(mp.mp).get_nodes(-1, 1, 4, 140)
    area = sum(
        (right - left) / 2 * weight * density((left + right) / 2 + (right - left) / 2 * node)
        for left, right in zip(cuts, cuts[1:], strict=False)  # noqa: RUF007
        for node, weight in nodes
    )
    log_beta = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    return area * mp.exp(a * mp.log(p) + b * mp.log(q) - log_beta)


def quantile_error(a, b, t, x):
    """The relative error of x as the t-quantile, from one Newton step on the log of a tail."""
    lower, upper = beta_tails(a, b, x)
    tail, target = (lower, mp.mpf(t)) if lower < upper else (upper, 1 - mp.mpf(t))
    return float(abs(mp.log(tail / target)) * tail / (beta_pdf(a, b, x) * x))


def binom_pmf(k, n, p):
    k, n, p = int(k), int(n), mp.mpf(p)
    return mp.binomial(n, k) * p**k * (1 - p) ** (n - k) if 0 <= k <= n else mp.mpf(0)


def coverage(low, high, p):
    """The sum over every outcome whose interval holds p."""
    low, high, p = np.asarray(low)[:, None], np.asarray(high)[:, None], np.atleast_1d(p)
    return (_weights(low.size - 1, p) * ((low <= p) & (p <= high))).sum(0)


# docs/algorithms.md: the base, the share of |logit p|, and the numerator and offset near the ends.
_TOLERANCES = {
    (5, 0, 0, 2): "wilson wilson_cc",
    (5, 0, 22, 1e-3): "wald wald_cc agresti_coull plus_four function",
    (6, 0, 250, 1e-3): "direct",
    (9, 0, 6, 1e-3): "arcsine anscombe scas",
    (7, 1.5, 60, 2): "likelihood_ratio anytime logit cloglog modified_wilson",
    (6, 1, 250, 2): "clopper_pearson cp",
    (10, 6, 200, 2): "probit",
    (24, 1, 600, 2): "sterne blaker exact_likelihood_ratio exact_score blyth_still_casella",
}


def tolerance(method, n, p, eps):
    """The documented relative distance in odds within which p is on a limit, as one in p."""
    name = "function" if inspect.isfunction(method) else str(method)
    kinds = (terms for terms, names in _TOLERANCES.items() if name in names.split())
    base, per_logit, near_ends, offset = next(kinds, (6, 1, 1700, 2))
    p = np.asarray(p, float)
    pq, logit = p * (1 - p), np.abs(np.log(np.maximum(p, 1e-300) / np.maximum(1 - p, 1e-300)))
    units = (base + per_logit * logit + near_ends / (n * pq + offset)) * (3 if eps < 1e-10 else 1)
    last_place = np.where((p > 0.5) & (p < 1), p / 4, 0)
    if name in (*GUARANTEEING, "cp"):
        units, last_place = units * (1 if eps < 1e-10 else 2), 2 * last_place
    return eps * (units * pq + last_place)


def widening(method, n, p):
    """docs/algorithms.md: about how far float32 work moves a limit of an exact method outwards."""
    kinds = (terms for terms, names in _TOLERANCES.items() if method in names.split())
    base, per_logit, near_ends, offset = next(kinds)
    pq = np.maximum(np.multiply(p, np.subtract(1, p)), 1e-300)
    units = base - per_logit * np.log(pq) + np.minimum(near_ends / (n * pq + offset), 100)
    return 2.0**-23 * units * pq


def coverage_bounds(low, high, p, reach):
    """`coverage`, and the same if a limit within `reach` of p counts as holding it."""
    low, high = np.asarray(low)[:, None], np.asarray(high)[:, None]
    weights = _weights(low.size - 1, p)
    return [(weights * ((low <= p + r) & (p - r <= high))).sum(0) for r in (0, reach)]


def noncoverage(low, high, p):
    low, high = np.asarray(low)[:, None], np.asarray(high)[:, None]
    weights = _weights(low.size - 1, p)
    return np.array([(weights * misses).sum(0) for misses in (low > p, high < p)])


def holds(low, high, p):
    return (low <= p) & (p <= high)


def pieces(low, high, start=0.0, stop=1.0, event=holds):
    """The ends of each piece, and for which outcomes the event holds inside it."""
    every = np.unique(np.concatenate([low, high, [start, stop]]))
    # By ranks, since no number lies between two neighbouring floats.
    low_rank, high_rank, (first, last) = map(every.searchsorted, (low, high, [start, stop]))
    for i in range(first, last):
        yield every[i], every[i + 1], event(low_rank, high_rank, i + 0.5)


def shortfall(low, high, target=0.95, start=0.0, stop=1.0):
    """The integral of max(target - coverage, 0), in closed form between the roots of that."""
    n, total = len(low) - 1, 0.0
    for left, right, is_member in pieces(low, high, start, stop):
        x = np.flatnonzero(is_member)[:, None]

        def deficit(p, x=x):
            return target - stats.binom.pmf(x, n, p).sum(0)

        grid = np.linspace(left, right, 9 + int(400 * (right - left)))
        crossings = np.flatnonzero(np.diff(deficit(grid) > 0))
        roots = [optimize.brentq(lambda p: deficit(p)[0], *grid[i : i + 2]) for i in crossings]
        ends = np.array([left, *roots, right])
        areas = np.diff(target * ends - special.betainc(x + 1, n - x + 1, ends).sum(0) / (n + 1))
        total += areas[deficit((ends[:-1] + ends[1:]) / 2) > 0].sum()
    return total


def ranked_intervals(low, high, alpha):
    """The hull of the p that the exact test accepts, with outcomes ranked by their ties."""
    low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
    n = len(low) - 1
    low = np.array([low[x:].min() for x in range(n + 1)])
    high = np.array([high[: x + 1].max() for x in range(n + 1)])

    def first_accepted(x, ties):
        """Every tie is tried. From the k-th on, the k lowest outcomes are more extreme than x."""
        starts, stops, k = np.append(0, ties), np.append(ties, 1), np.arange(x + 1)

        def surplus(p, k):
            return stats.binom.cdf(k - 1, n, p) + stats.binom.sf(x - 1, n, p) - alpha

        i = (np.maximum(surplus(starts, k), surplus(stops, k)) > 0).argmax()
        if surplus(starts[i], i) > 0:
            return starts[i]
        return optimize.brentq(surplus, starts[i], stops[i], (i,), xtol=1e-300, maxiter=500)

    lows = [first_accepted(x, (high[:x] + low[x]) / 2) for x in range(n + 1)]
    highs = [1 - first_accepted(n - x, 1 - (high[x] + low[:x:-1]) / 2) for x in range(n + 1)]
    return np.array([lows, highs])


def extremes(low, high, start=0.0, stop=1.0, event=holds):
    """The infimum and supremum of P(event): on each piece, a grid and then Brent's method."""
    x, found = np.arange(len(low))[:, None], []
    for left, right, is_member in pieces(low, high, start, stop, event):
        members = x[is_member]

        def value(p, sign=1, members=members):
            return sign * stats.binom.pmf(members, x.size - 1, p).sum(0)

        grid = np.linspace(left, right, 9 + int(400 * (right - left)))
        values = value(grid)
        found += [values.min(), values.max()]
        for sign in (1, -1):
            if 0 < (i := (sign * values).argmin()) < grid.size - 1:
                best = optimize.minimize_scalar(
                    lambda p, sign=sign: value(p, sign)[0],
                    bounds=grid[[i - 1, i + 1]],
                    options={"xatol": 1e-10},
                )
                found.append(sign * best.fun)
    return np.min(found), np.max(found)


def sequential_coverage(tables, p):
    """The forward recursion over every count. `tables` holds the limits at each look."""
    state = np.ones(1)
    for low, high in tables:
        gap = len(low) - state.size
        state = np.convolve(state, stats.binom.pmf(np.arange(gap + 1), gap, p))
        state = state * holds(low, high, p)
    return state.sum()


def expected_length(low, high, p):
    length = np.asarray(high) - np.asarray(low)
    return length @ _weights(length.size - 1, np.atleast_1d(p))


def _binomial_masses(n, p):
    return stats.binom.pmf(np.arange(n + 1)[:, None], n, np.where(np.less(p, 1e-200), 0, p))


_small_binomial_masses = lru_cache(256)(_binomial_masses)


def _weights(n, p):
    """Small grids are kept, since one test after another asks for the same ones."""
    if np.ndim(p) == 1 and n * len(p) < 2**18:
        return _small_binomial_masses(n, tuple(np.asarray(p)))
    return _binomial_masses(n, p)


def piece_ends(low, high, start=0.0, stop=1.0):
    """Each end of each piece within [start, stop], and the limit of coverage there."""
    low, high = np.asarray(low, float)[:, None], np.asarray(high, float)[:, None]
    ends = np.unique(np.clip(np.concatenate([low[:, 0], high[:, 0], [0, 1]]), start, stop))
    accepted = (low <= ends[:-1]) & (ends[1:] <= high)
    p = np.concatenate([ends[:-1], ends[1:]])
    return p, (_weights(low.size - 1, p) * np.hstack([accepted, accepted])).sum(0)


def coefficient(low, high, start=0.0, stop=1.0):
    return piece_ends(low, high, start, stop)[1].min()


def exact_pvalues(method, n, p):
    """The two-tailed p-value of every x (rows) at every p (columns), from the definition."""
    x, p = np.arange(n + 1)[:, None], np.atleast_1d(p)
    mass = stats.binom.pmf(x, n, p)
    ordinary = {
        "sterne": lambda: stats.binom.logpmf(x, n, p),
        "blaker": lambda: np.log(1e-300 + np.minimum(mass.cumsum(0), mass[::-1].cumsum(0)[::-1])),
        "exact_likelihood_ratio": lambda: (
            stats.binom.logpmf(x, n, p) - stats.binom.logpmf(x, n, x / n)
        ),
        "exact_score": lambda: -np.abs(x - n * p),
    }[method]()
    return np.array(
        [(mass * (ordinary <= row + 1e-13 * (1 + abs(row)))).sum(0) for row in ordinary]
    )


def derivative(f, x, step=1e-4):
    """A fourth-order central difference, with the step relative to x."""
    h = step * abs(x)
    values = [np.asarray(f(x + k * h)) for k in (-2, -1, 1, 2)]
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * h)
