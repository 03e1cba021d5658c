"""Interval methods for one rate, and the tests that they invert.

What a method is, and how one is chosen:

    _method       `Method`: a method's limits, its test, and what is known of it
    _registry     the named methods; reading `method`, the level and `alternative`
    _api          the public `interval`, `pvalue` and `bayes`

The families. Each named method is in the `METHODS` of its file:

    _normal                Wald, Wilson, Agresti-Coull and SCAS, in closed form
    _transformed           Wald on the logit, probit, log-log and arcsine scales
    _quantiles             beta quantiles: Clopper-Pearson, Jeffreys and modifications
    _inverted              roots of a one-tailed test: mid-p, likelihood ratio, anytime
    _two_tailed            the exact two-tailed tests: Sterne, Blaker and two more
    _blyth_still_casella   a search through all the outcomes of an n
    _direct                Comas's quantiles of the fitted binomial
    _bayes                 credible intervals under any beta prior
    _user, _fixed          a user's function, and a user's table (`from_limits`)

A formula gives only the lower limit, for x successes and y failures, with the probability `tail`
beyond it. The upper limit is 1 less the lower limit for y successes and x failures. A formula
computes every branch for every element, so where a branch is not wanted it is given harmless
stand-in counts, which keep its values and derivatives finite.

From raw outcomes to x and n:

    _counts       the public `counts`
    _axes         reading `axis`, and laying weights along it
    _clusters     labels of clusters, and sums within them
    _sandwich     the variance of a mean over clusters, and its degrees of freedom
    _effective    effective counts for weights, clusters and scores
    _pass_at_k    the public `pass_at_k`, which makes a score of a question's samples

Sums of rates:

    _stratified   the public `stratified_interval`
    _restricted   a rate's most likely value under a constraint, which `_two_rates` uses too

The rest:

    _returned     rounding the limits that a user gets: outwards, if they carry a guarantee
    _tabulated    looking intervals up in a table of all the outcomes
    _repeats      solving each distinct (x, n) of a large batch once
    _binomtest    the two-sided p-value with SciPy's rule for ties
"""
