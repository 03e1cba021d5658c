"""The public edge for coverage and expected length at given proportions."""

from typing import Any

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._dispatch import Checked, is_traced, on_host, staging
from .._intervals._formula import Formula
from .._intervals._method import Method
from .._intervals._registry import read_how
from .._prob import Prob
from . import _expectation as expectation
from . import _pascal as pascal
from ._accepted import monotone_coverage
from ._table import read_table_trials, surely_monotone

MAX_SEARCH = 1e12
MAX_MATRIX = 2**31 - 1
_MATRIX_BLOCK = 2**22


def _searchable(method: Method, alpha: Checked) -> bool:
    """A traced level is taken on trust here; the search gives NaN if it is out of order."""
    return method.definition.monotone if is_traced(alpha) else surely_monotone(method, alpha)


def _read_trials(n: Any, method: Method, alpha: Checked, name: str = "n") -> Checked:
    if _searchable(method, alpha):
        limit, context = min(MAX_SEARCH, method.definition.max_n), method.definition.name
        return inputs.read_trials(n, limit, f"coverage with method {context}", name=name)
    return read_table_trials(n, method, "coverage", name=name)


def _coverage(method: Method, n: Checked, alpha: Checked, at: Prob) -> Array:
    if _searchable(method, alpha) and (surely_monotone(method, alpha) or is_traced(n)):
        return monotone_coverage(method, n, alpha, at)
    return expectation.average_over_outcomes(expectation.covers, method, n, alpha, at)


def coverage(
    n: Any,
    p: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """The exact probability that the interval holds p: P(low(X) <= p <= high(X)).

    Differentiable in p. In the level and in a method's parameters it is a step function, with
    derivative 0; see `smooth_coverage` and `mean_coverage`.

    >>> print(f"{coverage(20, 0.1, method='wald'):.4f}")
    0.8760
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = _read_trials(n, rule, alpha), inputs.read_probability("p", p)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha)
    return _coverage(rule, n, alpha, at)


def coverage_matrix(
    ns: Any,
    ps: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """`coverage` for every n in `ns` and p in `ps`, with shape `(len(ns), len(ps))`.

    Memory is in proportion to the result. An array of levels broadcasts against that shape.

    >>> coverage_matrix(range(1, 101), [0.1, 0.3, 0.5]).shape
    (100, 3)
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    ns, at = _read_trials(ns, rule, alpha, "ns"), inputs.read_probability("ps", ps)
    for name, value in (("ns", ns), ("ps", at.p)):
        if value.ndim > 1:
            raise ValueError(f"{name} must be one-dimensional, but has shape {value.shape}")
    ns, at = ns.reshape(-1, 1), Prob(at.p.reshape(-1), at.q.reshape(-1))
    if ns.size * at.p.size > MAX_MATRIX:
        raise ValueError(
            f"a {ns.size:,} by {at.p.size:,} matrix exceeds the limit of {MAX_MATRIX:,} elements; "
            "use sweep with a store"
        )
    inputs.broadcast_shape(ns=ns, ps=at.p, confidence_level=alpha)
    if alpha.ndim or is_traced(rule, ns, alpha, at) or staging():
        return _coverage(rule, ns, alpha, at)

    ns, at = jax.tree.map(np.asarray, (ns, at))
    if isinstance(rule, Formula) and pascal.worthwhile(rule, ns[:, 0], alpha, at.p):
        return pascal.matrix(rule, ns[:, 0], alpha, at)
    height = max(1, _MATRIX_BLOCK // max(1, at.p.size))
    blocks = [
        _coverage(rule, ns[i : i + height], alpha, at) for i in range(0, ns.size or 1, height)
    ]
    return blocks[0] if len(blocks) == 1 else on_host(lambda xp, *b: xp.concatenate(b), *blocks)


def expected_length(
    n: Any,
    p: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """E[high(X) - low(X)] for X ~ Binomial(n, p).

    Differentiable in p, in the level and in a method's parameters.

    >>> print(f"{expected_length(100, 0.5):.4f}")
    0.1914
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = read_table_trials(n, rule, "expected_length"), inputs.read_probability("p", p)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha)
    return expectation.average_over_outcomes(expectation.length, rule, n, alpha, at)


def smooth_coverage(
    n: Any,
    p: Any,
    *,
    temperature: Any,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """A differentiable relaxation of `coverage`: E[σ((p - low)/T) σ((high - p)/T)].

    The temperature T is in units of p; about 0.1/n keeps the jumps of coverage apart. A limit at
    or beyond 0 or 1 is not relaxed. As T falls, this tends to `coverage` at every p that is not
    itself a limit.

    >>> print(f"{smooth_coverage(20, 0.1, temperature=1e-4, method='wald'):.4f}")
    0.8760
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    n, at = read_table_trials(n, rule, "smooth_coverage"), inputs.read_probability("p", p)
    temperature = inputs.read_positive("temperature", temperature)
    inputs.broadcast_shape(n=n, p=at.p, confidence_level=alpha, temperature=temperature)
    return expectation.average_over_outcomes(
        expectation.softly_covers, rule, n, alpha, at, temperature
    )
