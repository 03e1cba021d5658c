"""Where the search for the end of a run starts. This exists only for speed.

Each function gives the real x at which a method's lower limit equals p. For the closed forms that
is exact, if z > 0 and 0 < p < 1, and then only a result next to a whole number needs a search.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jax import Array

from .._execution import xp
from .._intervals._method import Definition
from .._intervals._quantiles import posterior_quantile
from .._prob import Prob


class Guess(NamedTuple):
    of: Callable[..., Array]  # n, p and z, and then the method's constants
    exact: bool = False


def _score(n: Array, at: Prob, z: Array, *, shift: float = 0) -> Array:
    return n * at.p + z * xp.sqrt(n * at.p * at.q) + shift


def _skewed(n: Array, at: Prob, z: Array, *_: Array) -> Array:
    """Cornish and Fisher's correction for the skewness of the binomial."""
    return _score(n, at, z) + (z * z - 1) / 6 * (at.q - at.p)


def _posterior(n: Array, at: Prob, z: Array, a: Array, b: Array, _: Array) -> Array:
    return _skewed(n + (a + b - 1), at, z) + (0.5 - a)


def _wald(n: Array, at: Prob, z: Array, *, added: Array | float = 0, shift: float = 0) -> Array:
    """Solved for x, Wald's equation is Wilson's."""
    total = n + 2 * added
    count, rest = total * at.p + shift, xp.maximum(total * at.q - shift, 0)
    root = xp.sqrt(count * rest / total + z * z / 4)
    return (count + z * (z / 2 + root)) * (total / (total + z * z)) - added


def _agresti_coull(n: Array, at: Prob, z: Array) -> Array:
    return _wald(n, at, z, added=z * z / 2)


def _arcsine(n: Array, at: Prob, z: Array, *, added: float = 0) -> Array:
    """The sine of a sum of angles. Past a right angle, every outcome has been reached."""
    margin, sine, cosine = z / (2 * xp.sqrt(n)), xp.sqrt(at.p), xp.sqrt(at.q)
    s = xp.kept(xp.sin(xp.minimum(margin, math.pi / 2)))
    c = xp.sqrt(1 - s * s)
    return xp.where(
        cosine * c > sine * s, (n + 2 * added) * (sine * c + cosine * s) ** 2 - added, n + 0.5
    )


_CLOSED_FORMS = {
    "wald": _wald,
    "wald_cc": partial(_wald, shift=0.5),
    "wilson": _score,
    "wilson_cc": partial(_score, shift=0.5),
    "agresti_coull": _agresti_coull,
    "plus_four": partial(_wald, added=2),
    "arcsine": _arcsine,
    "anscombe": partial(_arcsine, added=3 / 8),
}


def guess_for(definition: Definition) -> Guess:
    if definition.name in _CLOSED_FORMS:
        return Guess(_CLOSED_FORMS[definition.name], exact=True)
    return Guess(_posterior if definition.lower is posterior_quantile else _skewed)
