"""The two-sided p-value of `compat.binomtest`, which has SciPy's rule for ties.

`pvalue(method="sterne")` must agree with its interval, so it ties outcomes only up to rounding.
"""

import numpy as np

from ..special import binom_cdf, binom_pmf, binom_sf

_TIE = 1 + 1e-7  # an outcome up to this much more likely than k counts as no more likely


def _opposite(k: np.ndarray, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Across the mean from k, the nearest outcome that is no more likely; -1 or n + 1 if none is.

    Probabilities fall with the distance from the mean. The search strides away from k's mirror
    image, which is close when n is large, and bisects once it has passed the answer.
    """
    mean = n * p
    rightwards = k < mean
    start, sign = np.where(rightwards, np.ceil(mean), np.floor(mean)), np.where(rightwards, 1, -1)
    threshold = np.asarray(binom_pmf(k, n, p)) * _TIE
    # As distances from `start`: the outcome at `near` is too likely, and that at `far` is not.
    near, far = np.full(k.shape, -1.0), np.where(rightwards, n - start, start) + 1
    probe, stride = np.floor(np.abs(k - mean)), 1.0
    while (far - near > 1).any():
        probe = np.where((near < probe) & (probe < far), probe, np.ceil((near + far) / 2))
        unlikely = np.asarray(binom_pmf(start + sign * probe, n, p)) <= threshold
        near, far = np.where(unlikely, near, probe), np.where(unlikely, probe, far)
        probe, stride = probe + np.where(unlikely, -stride, stride), 2 * stride
    return start + sign * far


def two_sided_pvalue(k: np.ndarray, n: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The tail from k outwards, and the opposite tail of outcomes that are no more likely.

    The arguments are checked, of one shape, and missing together. Call it in float64.
    """
    other = _opposite(k, n, p)
    left = np.asarray(binom_cdf(np.minimum(k, other), n, p))
    right = np.asarray(binom_sf(np.maximum(k, other) - 1, n, p))
    return np.where(np.abs(k - other) <= 1, 1, np.minimum(left + right, 1))
