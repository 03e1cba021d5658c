"""Users' functions, one for each kind of table. Their limits avoid round values of p."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri


def raw_wald(x, n, alpha):
    """Not clipped to [0, 1]."""
    margin = -ndtri(alpha / 2) * jnp.sqrt(x * (n - x) / n) / n
    return x / n - margin, x / n + margin


def agresti_coull(x, n, alpha):
    """As a user would write it: not clipped, and in JAX's precision."""
    z = -ndtri(alpha / 2)
    centre = (x + z * z / 2) / (n + z * z)
    margin = z * jnp.sqrt(centre * (1 - centre) / (n + z * z))
    return centre - margin, centre + margin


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


KINDS = ("ordered", "unordered", "gapped", "degenerate", "outside", "touching")


def random_table(kind, n, seed):
    """Lower and upper limits, which float32 holds unless they are `touching` in float64."""
    rng = np.random.default_rng([KINDS.index(kind), n, seed])
    centre, scale = np.arange(n + 1) / n, 1 / np.sqrt(n)
    below, above = scale * rng.uniform(0.5, 1.4, (2, n + 1))
    low, high = np.clip([centre - below, centre + above], 0, 1)
    if kind == "gapped":
        low, high = np.clip([centre - below * scale / 2, centre + above * scale / 2], 0, 1)
    if kind == "degenerate":  # points, empty intervals and repeated limits
        low, high = np.round([low, high], 1)
        low[n // 3], high[n // 2] = high[n // 3], low[n // 2] - 0.1
    if kind == "outside":
        low, high = centre - 1.5 * below, centre + 1.5 * above
        if seed % 2:
            low[-1], high[0] = 1.25, -0.25
    if kind in ("ordered", "gapped"):
        low, high = np.sort([low, high])
    if kind == "touching":
        return _touching(centre, rng, sort=seed % 2)
    return np.array([low, high], np.float32).astype(float)


def _touching(centre, rng, sort):
    """Each lower limit is within two last places, in JAX's precision, of an upper one."""
    dtype, lag = jnp.zeros(()).dtype, min(int(2 * np.sqrt(centre.size)), centre.size - 1)
    shared = np.sort(rng.uniform(0.1, 0.9, centre.size - lag)).astype(dtype)
    beside = shared + rng.integers(-2, 3, shared.size).astype(dtype) * np.spacing(shared)
    low, high = np.append(np.zeros(lag), beside), np.append(shared, np.ones(lag))
    if not sort:  # a fall of one last place
        low[-2] = np.nextafter(dtype.type(low[-1]), dtype.type(1))
    return np.array([low, high])


def as_function(low, high):
    def looked_up(x, n, alpha):
        return jnp.asarray(low)[x.astype(int)], jnp.asarray(high)[x.astype(int)]

    return looked_up
