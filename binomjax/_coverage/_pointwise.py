"""The public edge for coverage and expected length at given proportions."""

from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, entry, xp
from .._intervals._method import Limits, Method
from .._intervals._registry import read_how
from .._prob import Prob
from .._types import Alternative, ArrayLike, MethodLike
from ._events import COVERS
from ._expectation import Term, average_over_outcomes
from ._probability import probability, read_event_trials
from ._table import read_table_trials
from .fast._bernstein import expected_values

MAX_MATRIX = 2**31 - 1


def coverage_at(method: Method, n: Checked, alpha: Checked, p: Prob) -> Array:
    return probability(COVERS, method, n, alpha, p, p)


def _length(limits: Limits) -> Array:
    return limits.high.minus(limits.low)


LENGTH = Term(_length, lambda length, at: length)


def expected_length_at(method: Method, n: Checked, alpha: Checked, at: Prob) -> Array:
    return average_over_outcomes(LENGTH, method, n, alpha, at, quicker=expected_values)


def _softly_holds(limits: Limits, at: Prob, temperature: Array) -> Array:
    """Each comparison becomes a logistic curve, unless its limit is at an end of [0, 1]."""
    low, high = limits
    above = xp.where(low.p <= 0, 1, xp.expit(at.minus(low) / temperature))
    return above * xp.where(high.q <= 0, 1, xp.expit(high.minus(at) / temperature))


_SOFTLY_COVERS = Term(lambda limits: limits, _softly_holds)


@entry
def coverage(
    n: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The exact probability that the interval holds p: P(low(X) <= p <= high(X)).

    Differentiable in p. In the level and in a method's parameters it is a step function, with
    derivative 0; see `smooth_coverage` and `mean_coverage`.

    >>> print(f"{coverage(20, 0.1, method='wald'):.4f}")
    0.8760
    """
    n, p, confidence_level = inputs.aligned(n=n, p=p, level=confidence_level)
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = read_event_trials(n, rule, alpha, "coverage"), inputs.read_proportion("p", p)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha)
    return coverage_at(rule, n, alpha, at)


@entry
def coverage_matrix(
    ns: ArrayLike,
    ps: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """`coverage` for every n in `ns` and p in `ps`, with shape `(len(ns), len(ps))`.

    Memory is in proportion to the result. An array of levels broadcasts against that shape.

    >>> coverage_matrix(range(1, 101), [0.1, 0.3, 0.5]).shape
    (100, 3)
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    n, p = read_event_trials(ns, rule, alpha, "coverage", "ns"), inputs.read_proportion("ps", ps)
    for name, value in (("ns", n), ("ps", p.p)):
        if value.ndim > 1:
            raise ValueError(f"{name} must be one-dimensional, but has shape {value.shape}")
    n, p = n.reshape(-1, 1), Prob(p.p.reshape(-1), p.q.reshape(-1))
    if n.size * p.p.size > MAX_MATRIX:
        raise ValueError(
            f"a {n.size:,} by {p.p.size:,} matrix exceeds the limit of {MAX_MATRIX:,} elements; "
            "use sweep with a store"
        )
    inputs.broadcast_shape(ns=n, ps=p.p, confidence_level=alpha)
    return coverage_at(rule, n, alpha, p)


@entry
def expected_length(
    n: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """E[high(X) - low(X)] for X ~ Binomial(n, p).

    Differentiable in p, in the level and in a method's parameters.

    >>> print(f"{expected_length(100, 0.5):.4f}")
    0.1914
    """
    n, p, confidence_level = inputs.aligned(n=n, p=p, level=confidence_level)
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = read_table_trials(n, rule, "expected_length"), inputs.read_probability("p", p)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha)
    return expected_length_at(rule, n, alpha, at)


@entry
def smooth_coverage(
    n: ArrayLike,
    p: ArrayLike,
    *,
    temperature: ArrayLike,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """A differentiable relaxation of `coverage`: E[σ((p - low)/T) σ((high - p)/T)].

    The temperature T is in units of p; about 0.1/n keeps the jumps of coverage apart. A limit at
    or beyond 0 or 1 is not relaxed. As T falls, this tends to `coverage` at every p that is not
    itself a limit.

    >>> print(f"{smooth_coverage(20, 0.1, temperature=1e-4, method='wald'):.4f}")
    0.8760
    """
    n, p, temperature, confidence_level = inputs.aligned(
        n=n, p=p, temperature=temperature, level=confidence_level
    )
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = read_table_trials(n, rule, "smooth_coverage"), inputs.read_probability("p", p)
    temperature = inputs.read_positive("temperature", temperature)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha, temperature=temperature)
    return average_over_outcomes(_SOFTLY_COVERS, rule, n, alpha, at, temperature)
