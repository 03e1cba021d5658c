"""Wang's r(m0, m1): the p at which P(m0 <= X <= m1) is greatest."""

from __future__ import annotations

import jax
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._roots import newton_step, solve
from .._core._types import ArrayLike
from .._execution import entry, launch, xp
from ..special._binomial import equal_mass_logit
from ..special._density import log_density

MAX_TRIALS = 1e12


def _closed_form(m0: Array, m1: Array, n: Array) -> Array:
    """The slope of coverage is n [b(m0 - 1) - b(m1)], with b the pmf for n - 1 trials."""
    return equal_mass_logit(m0 - 1, m1, n - 1)


def _autodiff(m0: Array, m1: Array, n: Array) -> Array:
    """Newton's method on the gradient of the log probability of the run.

    The gradient of the probability itself underflows on the flat top of a wide run, so each of
    its two terms, the slope of one tail, is taken as a logarithm.
    """
    k, others = xp.pair(m0, m1 + 1), xp.pair(n - m0 + 1, n - m1)

    def balance(u: Array) -> Array:
        entering, leaving = log_density(k, others, Prob.from_logit(u))
        return leaving - entering

    def step(u: Array) -> tuple[Array, Array]:
        return newton_step(u, balance(u), jax.grad(lambda u: balance(u).sum())(u), 1.0)

    reach = xp.log(n) + 1
    return solve(step, xp.log((m0 + m1) / (2 * n - m0 - m1)), -reach, reach, m0 > 0)


def peak(m0: Array, m1: Array, n: Array, solver: str = "closed_form") -> Prob:
    """Coverage falls from p = 0 if m0 = 0, and otherwise rises to p = 1 if m1 = n."""
    inside = (m0 > 0) & (m1 < n) & (m0 <= m1)
    args = xp.where(inside, m0, 1), xp.where(inside, m1, 1), xp.where(inside, n, 2)
    u = (_closed_form if solver == "closed_form" else _autodiff)(*xp.stop_gradient(args))
    return Prob.from_logit(u).replaced(m1 >= n, 1).replaced((m0 <= 0) | (m0 > m1), 0)


def _kernel(m0: Array, m1: Array, n: Array, *, solver: str) -> Array:
    return xp.skipping_missing(
        lambda *run: peak(*run, solver=solver).p, n == 0, (m0, m1, n), (1, 1, 2)
    )


@entry
def coverage_peak(
    m0: ArrayLike, m1: ArrayLike, n: ArrayLike, *, solver: str = "closed_form"
) -> Array:
    """The p that maximises P(m0 <= X <= m1), r(m0, m1) in Lemma 1 of Wang (2007).

    It is 1/(1 + M), with M = [C(n, m1)(n - m1) / (C(n, m0) m0)]^(1/(m1 - m0 + 1)). The monotone
    cases give 0 if m0 = 0, and otherwise 1 if m1 = n. `solver="autodiff"` finds the same point by
    safeguarded Newton steps with derivatives from `jax.grad`.

    Args:
        m0: The first outcome of the run.
        m1: Its last outcome, from m0 to n.
        n: The number of trials.
        solver: "closed_form" or "autodiff".

    Returns:
        Proportions, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{coverage_peak(1, 3, 5):.6f}")
        0.386488

    References:
        Wang (2007), Exact confidence coefficients of confidence intervals for a binomial
        proportion, Lemma 1.
    """
    m0, m1, n = inputs.aligned(m0=m0, m1=m1, n=n)
    solver = inputs.read_choice("solver", solver, ("closed_form", "autodiff"))
    n = inputs.read_trials(n, MAX_TRIALS, "coverage_peak")
    m0, m1 = (
        inputs.read_trials(m, MAX_TRIALS, "coverage_peak", name=k)
        for k, m in (("m0", m0), ("m1", m1))
    )
    inputs.broadcast_shape(m0=m0, m1=m1, n=n)
    m0 = inputs.require_at_most("m0", m0, "m1", m1)
    m1 = inputs.require_at_most("m1", m1, "n", n)
    return launch(_kernel, m0, m1, n, solver=solver, needs="jax" if solver == "autodiff" else None)
