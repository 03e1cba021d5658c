"""Clustered and stratified rates from their definitions, by matrices and by mpmath."""

import mpmath
import numpy as np
from scipy import stats


class Regression:
    """Of outcomes on a constant, with weights, in clusters. Every estimate is a quadratic form."""

    def __init__(self, labels, weights):
        member = np.array([[label == own for label in labels] for own in set(labels)], float)
        self.member, self.weights = member, weights
        self.sizes = member @ weights
        self.count, self.whole = len(member), weights.sum()
        self.kish = self.whole**2 / (self.sizes**2).sum()
        # From outcomes to residuals, by way of cluster totals that are scaled to one variance.
        x = np.sqrt(self.sizes)
        self.annihilator = np.eye(self.count) - np.outer(x, x) / (x @ x)
        self.to_residuals = self.annihilator @ (member * weights / x[:, None])
        if self.count > 1:
            self.meat = np.diag((x / (x @ x)) ** 2 / np.diag(self.annihilator))

    def covariance(self, first, second):
        """Bell and McCaffrey's CR2."""
        return (self.to_residuals @ first) @ self.meat @ (self.to_residuals @ second)

    def freedom(self):
        values = np.linalg.eigvalsh(self.annihilator @ self.meat @ self.annihilator)
        return values.sum() ** 2 / (values**2).sum()

    def shrinkage(self, level):
        tail, student = (1 - level) / 2, stats.t(self.freedom())
        t = student.isf(tail)
        t += (student.sf(t) - tail) / student.pdf(t)  # older SciPy gives only ten digits
        return (stats.norm.isf(tail) / t) ** 2

    def by_one_correlation(self, y):
        """The variance of the mean, with the covariance that gives the expected sum of squares."""
        w = self.weights / self.whole
        variance = w @ (y - w @ y) ** 2
        form = self.to_residuals.T @ self.to_residuals
        together = self.member.T @ self.member - np.eye(len(y))
        if not together.any():
            return variance * (w @ w)
        covariance = (y @ form @ y - variance * np.trace(form)) / np.trace(form @ together)
        return variance * (w @ w) + covariance * (w @ together @ w)


def one_rate(values, labels, weights, scores, level=0.95):
    """x and n, as docs/algorithms.md defines them."""
    values, weights = np.asarray(values, float), np.asarray(weights, float)
    used = ~np.isnan(values) & (weights > 0)
    y, w = values[used], weights[used]
    fit = Regression(np.asarray(labels)[used].tolist(), w)
    rate, n = np.average(y, weights=w), fit.kish
    if fit.count > 1 and y.max() > 0 and y.min() < 1:
        variance = max(fit.covariance(y, y), fit.by_one_correlation(y), 1e-300)
        most = (w.sum() ** 2 / (w @ w)) ** (2 if scores else 1)
        n = np.clip(rate * (1 - rate) / variance * fit.shrinkage(level), fit.kish, most)
        doubt = max(rate, 1 - rate) ** (2 * fit.kish)
        n = 1 / ((1 - doubt) / n + doubt / fit.kish)
    return rate * n, n


def _unshrunk_pairs(first, second, labels, scores):
    used = ~np.isnan(first - second)
    both = np.array([first[used], second[used]])
    fit = Regression(np.asarray(labels)[used].tolist(), np.ones(used.sum()))
    gap = both[0] - both[1]
    b, c = ((sign * fit.member @ gap).clip(0).sum() / fit.whole for sign in (1, -1))
    if fit.count == 1 or b + c <= (b - c) ** 2:
        return fit, b, c, fit.kish

    covariance = np.array([[fit.covariance(u, v) for u in both] for v in both])
    rates, seen = both.mean(1), np.diag(covariance)
    dispersion = [
        v / (r - r * r) if 0 < r < 1 else 1 / fit.kish for v, r in zip(seen, rates, strict=True)
    ]
    errors = np.sqrt(np.multiply(dispersion, rates.mean() * (1 - rates.mean())))
    correlation = covariance[0, 1] / np.sqrt(seen.prod()) if seen.min() > 1e-20 else 0
    if_equal = errors @ errors - 2 * correlation * errors.prod()
    n = min(
        (b + c - (b - c) ** 2) / max(fit.covariance(gap, gap), 1e-300),
        (b + c) / max(if_equal, 1e-300),
        (fit.whole * min(fit.kish - 1, 1)) ** (2 if scores else 1),
    )
    return fit, b, c, n


def pairs(first, second, labels, scores=False, level=0.95):
    """only1, only2 and n."""
    fit, b, c, n = _unshrunk_pairs(first, second, labels, scores)
    n = max(n * fit.shrinkage(level), fit.kish) if fit.count > 1 else fit.kish
    return b * n, c * n, n


def pvalue(first, second, labels, scores=False):
    """McNemar's statistic against Student's t, unless one pair a cluster says more."""
    fit, b, c, n = _unshrunk_pairs(first, second, labels, scores)
    for_one_pair = abs(b - c) / np.sqrt(max(b + c, 1e-300))
    normal = 2 * stats.norm.sf(for_one_pair * np.sqrt(fit.kish))
    if fit.count == 1:
        return normal
    return min(normal, 2 * stats.t.sf(for_one_pair * np.sqrt(n), fit.freedom()))


@mpmath.workdps(50)
def stratified_lower(x, n, weights, tail):
    """Where Pearson's χ² against the restricted estimates is z², by bisection."""
    strata = [
        [mpmath.mpf(float(v)) for v in row] for row in zip(x, n, weights, strict=True) if row[2]
    ]
    count = mpmath.mpf(len(strata))
    z = mpmath.sqrt(2) * mpmath.erfinv(1 - 2 * mpmath.mpf(tail))

    def restricted(lam):
        limit = square = 0
        for x, n, w in strata:
            rate, size = x / n, n - 1 + 1 / count if n >= 1 else n / count
            m = lam * w / size  # the likelihood is greatest where rate - p = m p (1 - p)
            p = (1 + m - mpmath.sqrt((1 + m) ** 2 - 4 * m * rate)) / (2 * m)
            limit += w * p
            square += size * (rate - p) ** 2 / (p * (1 - p)) if abs(rate - p) > 1e-40 else 0
        return limit, square

    low, high = mpmath.mpf(-30), mpmath.mpf(60)
    for _ in range(100):
        middle = (low + high) / 2
        limit, square = restricted(mpmath.exp(middle))
        low, high = (middle, high) if square < z * z else (low, middle)
    return float(limit) if abs(limit) > 1e-40 else 0.0


def stratified(x, n, weights, alpha=0.05):
    low = stratified_lower(x, n, weights, alpha / 2)
    return low, -stratified_lower(x, n, -np.asarray(weights), alpha / 2)
