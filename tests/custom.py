"""Users' functions, one for each kind of table. Their limits avoid round values of p."""

import jax.numpy as jnp
from jax.scipy.special import ndtri


def raw_wald(x, n, alpha):
    """Not clipped to [0, 1]."""
    margin = -ndtri(alpha / 2) * jnp.sqrt(x * (n - x) / n) / n
    return x / n - margin, x / n + margin


def lopsided(x, n, alpha):
    """Monotone, and not symmetric."""
    return (x - 2.5137) / n, (x + 1.4871) / n + 0.0513


def gapped(x, n, alpha):
    """Monotone, and some p lie in no interval."""
    return (x - 0.3137) / n, (x + 0.2871) / n


def zigzag(x, n, alpha):
    """Not monotone."""
    return x / n - 0.1037 - 0.3011 * (x % 2), x / n + 0.1071 + 0.2903 * (x % 3 == 0)


def holed(x, n, alpha):
    """Every p is covered but by the middle outcomes, so coverage is least inside a piece."""
    middle = jnp.abs(x - 0.43 * n) < 1.2
    return jnp.where(middle, 0.9 + alpha / 10, 0.0), 1.0
