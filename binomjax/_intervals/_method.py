"""What every analysis needs from an interval method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jax import Array

from .._execution import Checked, result_dtype
from .._layout import Layout
from .._prob import Prob
from .._tolerance import TAIL, Tolerance
from ._normal import skewed_outcome

ALTERNATIVES = ("two-sided", "less", "greater")


class Interval(NamedTuple):
    """The limits of a confidence interval."""

    low: Array
    high: Array


class Limits(NamedTuple):
    """An interval with the complements of its limits."""

    low: Prob
    high: Prob


@dataclass(frozen=True, eq=False)
class Definition:
    """A method's formulas and the properties that shortcuts may rely on.

    `lower(x, y, tail)` is the lower limit for x successes and y failures, and `pvalue(x, y, p)`
    tests against a greater proportion. The upper limit and the other test are their mirror
    images. A method that is not symmetric is also told, elementwise, whether it is mirrored.
    """

    name: str
    lower: Callable[..., Prob] | None = None
    pvalue: Callable[..., Array] | None = None
    two_sided_pvalue: Callable[..., Array] | None = None  # if not twice the smaller tail
    tail_at: Callable[..., Prob] | None = None  # the `tail` whose limit is p, where that is cheap
    # The real x whose lower limit is p, from n, p, z and the constants. A search starts there.
    outcome_at: Callable[..., Array] = skewed_outcome
    exact_inverse: bool = False  # whether that is exact for z > 0, and so needs no search
    # If `tail_at` is I_p(x + a, y + b) + lean (x - y) P(X = x)/n, then a, b and lean.
    beta_tail: tuple[float, float, float] | None = None
    one_sided: Definition | None = None  # if not this method with all of α in one tail
    constants: tuple[float, ...] = ()  # further arguments of `lower`
    symmetric: bool = True  # high(x) = 1 - low(n - x)
    monotone: bool = True  # limits never fall as x grows
    interlaced: bool = False  # nor rise with another failure, nor fall with another success
    jumps: bool = False  # limits sit on ties between outcomes, so lengths are a sawtooth in n
    tolerance: Tolerance = TAIL  # within which p is on a limit
    effort: float = 0  # the cost of a limit, in beta quantiles; 0 for a closed form
    fractional: bool = True  # accepts real x and n
    max_n: float = 1e15


@dataclass(frozen=True, eq=False)
class Method:
    """A definition together with the alternative. Arguments of its methods are already checked."""

    definition: Definition = field(metadata={"static": True})
    alternative: str = field(default="two-sided", metadata={"static": True})

    @property
    def symmetric(self) -> bool:
        return self.definition.symmetric and self.alternative == "two-sided"

    def tolerance(self, eps: float = 0) -> Tolerance:
        """For this call. Give the `eps` of limits that are coarser than the proportion."""
        rounds = np.float64(result_dtype() == np.float32)
        return self.definition.tolerance._replace(eps=np.float64(eps), returns_float32=rounds)

    def sided(self, alternative: str) -> Method:
        return replace(self, alternative=alternative)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        raise NotImplementedError

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        return Limits(*map(Prob.of, self.interval(x, n, alpha)))

    def table(self, layout: Layout, alpha: Checked) -> Limits:
        """The limits at every entry. `alpha` is a scalar, or has one value a row."""
        return self.limits(layout.x, layout.n, layout.spread(alpha))
