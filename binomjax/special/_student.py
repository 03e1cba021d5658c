"""Student's t, for real degrees of freedom ν of at least 1.

P(|T| > t) is the beta tail I_p(ν/2, ½) at p = ν/(ν + t²).
"""

from jax import Array

from .._core._prob import Prob
from .._execution import xp
from ._beta import beta_tails
from ._elementary import critical_value
from ._inverse import beta_quantile_logit

_NEAREST_THE_MEDIAN = 0.499  # z and t are both 0 at ½, but their ratio has long settled by here


def student_tail(t: Array, freedom: Array) -> Array:
    """P(T > t)."""
    at = Prob.from_odds(freedom / (t * t))
    beyond = beta_tails(freedom / 2, xp.full_like(freedom, 0.5), at).p / 2
    return xp.where(t < 0, 1 - beyond, beyond)


def normal_over_student(freedom: Array, *, tail: Array) -> Array:
    """(z/t)², for the quantiles that have `tail` beyond them."""
    tail = xp.minimum(xp.minimum(tail, 1 - tail), _NEAREST_THE_MEDIAN)
    z = critical_value(tail)
    logit = beta_quantile_logit(freedom / 2, xp.full_like(freedom, 0.5), 2 * tail)  # of ν/t²
    return z * z * xp.exp(logit) / freedom
