"""The incomplete beta function, its inverse, and binomial probabilities.

Each keeps its relative precision in the tails and at the centre, for any size of argument, and
works under `jit`, `vmap` and `grad`.
"""

from ._api import (
    betainc,
    betaincc,
    betainccinv,
    betaincinv,
    binom_cdf,
    binom_logcdf,
    binom_logpmf,
    binom_logsf,
    binom_pmf,
    binom_sf,
)

__all__ = [
    "betainc",
    "betaincc",
    "betainccinv",
    "betaincinv",
    "binom_cdf",
    "binom_logcdf",
    "binom_logpmf",
    "binom_logsf",
    "binom_pmf",
    "binom_sf",
]
