"""The exact behaviour of an interval method: coverage, length and their extremes.

The public functions check their arguments in these files:

| file          | functions                                                           |
| ------------- | ------------------------------------------------------------------- |
| `_pointwise`  | `coverage`, `coverage_matrix`, `expected_length`, `smooth_coverage` |
| `_tails`      | `noncoverage`, `max_noncoverage`                                    |
| `_extremes`   | `confidence_coefficient`, `max_coverage`                            |
| `_pieces`     | `coverage_pieces`                                                   |
| `_peak`       | `coverage_peak`                                                     |
| `_means`      | `mean_coverage`, `mean_length`                                      |
| `_sequential` | `sequential_coverage`                                               |

A value at a given p is the mean of a statistic over the outcomes. Start at `_average`.

| file           | job                                                                |
| -------------- | ------------------------------------------------------------------ |
| `_statistics`  | what is averaged: whether an interval covers or misses, its length |
| `_average`     | the choice of a route to the mean                                  |
| `_grid`        | any large call as matrices of n by p, one for each level           |
| `_table`       | the limits of all n + 1 outcomes, and the largest n that is served |
| `_runs`        | the run of outcomes whose intervals hold p, and its tails          |
| `_expectation` | the sum over the outcomes, where there is no run                   |
| `fast/`        | quicker routes for a matrix of n by p                              |

An extreme over p comes from a table. Start at `extremes` in `_extremes`.

| file          | job                                                       |
| ------------- | --------------------------------------------------------- |
| `_wang`       | for limits that never fall as x grows: exact, by theorems |
| `_unordered`  | for any other limits: to within 1e-9, by cubics           |
| `_candidates` | the range of p, and the best of several candidates in it  |
"""
