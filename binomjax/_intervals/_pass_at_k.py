"""pass@k, from the samples of one question."""

from __future__ import annotations

from jax import Array

from .._core import _inputs as inputs
from .._core._types import ArrayLike
from .._execution import AnyArray, entry, launch, xp
from ..special._elementary import stirling_remainder

_MAX_N = 1e15


def _log_chance_of_none(x: Array, n: Array, k: Array) -> Array:
    """log C(n - x, k)/C(n, k), for k <= n - x.

    That is log Γ at `top` - x and `top` - k, less log Γ at `top` and `rest`. In Stirling's series
    the large terms cancel on paper, and what remains keeps its relative precision.
    """
    top = n + 1
    rest = (n - x - k) + 1
    without_x = (n - x) + 1
    without_k = (n - k) + 1

    def log_share(part: Array, taken: Array) -> Array:
        """log part/`top`, where `top` = part + taken."""
        return -xp.log1p(taken / part)

    cross = (rest - 0.5) * xp.log1p((x / top) * (k / rest))
    leading = cross + x * log_share(without_k, k) + k * log_share(without_x, x)
    above = stirling_remainder(without_x) - stirling_remainder(top)
    below = stirling_remainder(rest) - stirling_remainder(without_k)
    return leading + (above - below)


def _pass_at_k(x: Array, n: Array, k: Array) -> Array:
    def chance(x: Array, n: Array, k: Array) -> Array:
        certain = k > n - x  # too few failures to fill a draw
        found = -xp.expm1(_log_chance_of_none(xp.where(certain, 0, x), n, k))
        found = xp.where(k == 1, x / n, found)  # which users compare with the pass rate
        return xp.where(certain, 1, xp.where(x == 0, 0, found))

    return xp.skipping_missing(chance, n == 0, (x, n, k), stand_ins=(1, 2, 1))


def _require_enough(n: AnyArray, k: AnyArray) -> tuple[AnyArray, AnyArray]:
    k = inputs.require("k", k, k < 1, "k must be at least 1")

    def too_few(index: tuple[int, ...]) -> str:
        attempts = inputs.describe("k", k, index)
        return f"a question needs at least {attempts} samples, or pass@k has no unbiased estimate"

    n = inputs.require("n", n, (n < k) & (n > 0), too_few)
    return n, k


@entry
def pass_at_k(x: ArrayLike, n: ArrayLike, k: ArrayLike) -> Array:
    """The chance that k of a question's n samples, of which x pass, include one that passes.

    It is 1 - C(n - x, k)/C(n, k), the unbiased estimate of the question's pass@k. For the mean over
    the questions and its error bars, give the result to `counts` or `report.leaderboard` with
    `scores=True`. The arguments broadcast. Missing values and n = 0 give NaN.

    Args:
        x: The number of samples that pass.
        n: The number of samples, at least k.
        k: The number of attempts that are allowed, at least 1.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(pass_at_k([0, 1, 3, 6], 10, 5).round(4))
        [0.     0.5    0.9167 1.    ]

    References:
        Chen et al. (2021), Evaluating large language models trained on code, arXiv:2107.03374.
    """
    x, n, k = inputs.aligned(x=x, n=n, k=k)
    n = inputs.read_trials(n, _MAX_N, "pass_at_k")
    x = inputs.read_successes(x, n, "pass_at_k")
    k = inputs.read_trials(k, _MAX_N, "pass_at_k", name="k")
    inputs.broadcast_shape(x=x, n=n, k=k)
    return launch(_pass_at_k, x, *_require_enough(n, k), final=True)
