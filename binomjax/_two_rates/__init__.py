"""What `two_sample` and `paired` share. A `Contrast` holds all that tells their designs apart.

An outcome is one result (x1, x2) of a study, and a row is the outcomes with one x2. Throughout, t
is a value of the contrast. Imports point down this table.

| file            | job                                                                        |
| --------------- | -------------------------------------------------------------------------- |
| **calls**       |                                                                            |
| `_api`          | the bodies of the public functions, for both designs                       |
| `_pairs`        | `paired.counts`: from raw results to the counts of pairs                   |
| `_effective`    | those counts for clusters and scores                                       |
| `_sizes`        | the size that gives enough power, as a goal for the search of `_planning`  |
| `_coefficient`  | the least coverage over both proportions                                   |
| `_arguments`    | reading and checking counts, proportions, nulls and names                  |
| **the sum**     |                                                                            |
| `_chance`       | coverage and power: it prepares the sum, and picks one of three routes     |
| `_judges`       | which route; for `_by_outcomes`, whether an interval is too high or low    |
| `_by_product`   | the whole sum as matrix products, for points that share a table            |
| `_by_outcomes`  | a row's part of the sum, from each likely outcome                          |
| `_by_tails`     | a row's part of the sum, from two binomial tails                           |
| `_rows`         | `Study`, the events, and the loop over rows that both routes share         |
| **methods**     |                                                                            |
| `_method`       | `Comparison`, which is a method for two rates, and the named ones          |
| `_normal`       | the score methods, Wald's and Newcombe's                                   |
| `_fisher`       | Fisher's exact test                                                        |
| `_conditional`  | the odds ratio given the margins: `conditional` and `mid_p`                |
| `_exact`        | the exact unconditional test: p-values and limits                          |
| `_exact_region` | the outcomes whose exact interval lies above one t, for coverage and power |
| `_staircases`   | the outcomes that rank at least as high as one, and their greatest chance  |
| `_lines`        | the greatest chance of any set of outcomes, at one t                       |
| **basics**      |                                                                            |
| `_contrasts`    | `Contrast`: the difference, ratio, odds ratio and paired difference        |
| `_score_limits` | the t at which each contrast's score statistic is z                        |
| `_score`        | each contrast's score statistic                                            |
| `_counts`       | `Counts`, an outcome with its sizes                                        |
| `_groups`       | running small and large studies in separate batches                        |
"""
