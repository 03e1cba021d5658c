"""What every analysis needs from an interval method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jax import Array

from .._execution import Checked
from .._layout import Layout
from .._prob import Prob
from .._proportion import NO_SLACK, Slack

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
    one_sided: Definition | None = None  # if not this method with all of α in one tail
    constants: tuple[float, ...] = ()  # further arguments of `lower`
    symmetric: bool = True  # high(x) = 1 - low(n - x)
    monotone: bool = True  # limits never fall as x grows
    interlaced: bool = False  # nor rise with another failure, nor fall with another success
    slack: Slack = NO_SLACK  # widens the tolerance within which p is on a limit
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

    def sided(self, alternative: str) -> Method:
        return replace(self, alternative=alternative)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        raise NotImplementedError

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        return Limits(*map(Prob.of, self.interval(x, n, alpha)))

    def table(self, layout: Layout, alpha: Checked) -> Limits:
        """The limits at every entry. `alpha` is a scalar, or has one value a row."""
        return self.limits(layout.x, layout.n, layout.spread(alpha))
