"""The shortest intervals whose mean coverage reaches the level.

Mean length and mean coverage are both sums over outcomes with the same weights. Setting the
gradient of their Lagrangian to 0 makes every limit a point where that outcome's posterior density
equals one constant, so the optimum needs only roots, and the Lagrangian bounds it from below.
"""

import math

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._core._roots import newton_step, solve
from .._coverage._means import posterior_mass
from .._execution import launch, xp
from ..special._density import excess, log_density

_FAR = 650.0  # a logit whose p is still a normal float64


def _level_set(a: Array, b: Array, height: Array) -> tuple[Array, Array, Array]:
    """Where the log density of Beta(a, b) exceeds `height`, and the probability of that set."""
    first, second = xp.pair(a, b), xp.pair(b, a)

    def surplus(u: Array) -> Array:
        at = Prob.from_logit(u)
        return log_density(first, second, at) - xp.log(at.p * at.q) - height

    mode = xp.where(second > 1, xp.log(xp.abs((first - 1) / (second - 1))), _FAR)
    far = xp.full_like(mode, -_FAR)
    at_far, at_mode = surplus(xp.pair(far, mode))
    at_zero, empty = (first <= 1) | (at_far >= 0), at_mode <= 0

    def step(u: Array) -> tuple[Array, Array]:
        slope = excess(first - 1, second - 1, Prob.from_logit(u))
        return newton_step(u, surplus(u), slope, 1 / (1 + a + b))

    u = solve(step, mode - 1 / xp.sqrt(a + b), far, mode, ~at_zero & ~empty)
    ends = Prob.from_logit(xp.where(empty, mode, u)).replaced(at_zero, 0)
    low, high = ends.take(0), ends.take(1).mirrored()
    return low.p, xp.maximum(low.p, high.p), posterior_mass(low, high, a, b)


def shortest_on_average(
    n: int, alpha: float, weights: np.ndarray, prior: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Lower limits, upper limits and a lower bound on Σ weight · length."""
    x = np.arange(n + 1.0)

    def sets(height: float) -> tuple[np.ndarray, np.ndarray, float]:
        posterior = x + prior[0], n - x + prior[1]
        low, high, mass = launch(_level_set, *posterior, np.asarray(height))
        return np.asarray(low), np.asarray(high), float(alpha - weights @ (1 - np.asarray(mass)))

    enough, too_high = math.log(alpha) - 1, _FAR  # a set misses at most its height
    for _ in range(60):
        middle = (enough + too_high) / 2
        enough, too_high = (middle, too_high) if sets(middle)[2] >= 1e-14 else (enough, middle)
    low, high, spare = sets(enough)
    return low, high, float(weights @ (high - low)) - spare * math.exp(-enough)
