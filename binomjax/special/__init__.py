"""The incomplete beta function, its inverse, and binomial probabilities.

Each keeps its relative precision in the tails and at the centre, for any size of argument, and
works under `jit`, `vmap` and `grad`.
"""

# A map of this package, in which imports point down. The rest of binomjax calls the files below
# `_api` directly, with arrays that it has already checked.
#
# | file          | job                                                                    |
# | ------------- | ---------------------------------------------------------------------- |
# | `_api`        | the public functions: their arguments, and shapes of 0                 |
# | `_binomial`   | binomial masses from the beta density, and tails from the beta tails   |
# | `_student`    | tails and quantiles of Student's t, from those of the beta             |
# | `_inverse`    | beta quantiles: a series, and an iteration where that is not enough    |
# | `_beta`       | beta tails: which expansion serves which point, and the derivatives    |
# | `_expansions` | the continued fraction, Temme's expansion and a series for tiny shapes |
# | `_density`    | the beta density, and the symbols h, λ and w that the files above use  |
# | `_elementary` | polynomials, logarithms, Stirling's remainder and Mills' ratio         |
# | `_tables`     | coefficients, as tools/derive_series.py writes them                    |

from .._core._public import publish as _publish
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

_publish(__name__)
