"""What every layer shares: probabilities, roots, outcomes, and reading arguments.

| file          | job                                                                   |
| ------------- | --------------------------------------------------------------------- |
| `_prob`       | a probability with its complement, and when it counts as on a limit   |
| `_roots`      | the root finder, the integer search, and the derivatives of roots     |
| `_outcomes`   | the outcomes of many n end to end, in groups that fit in memory       |
| `_inputs`     | reading and checking each kind of argument, and wording its errors    |
| `_containers` | what `_inputs` needs to read Python objects, tensors and JAX arrays   |
| `_labels`     | matching pandas, xarray and polars arguments by their labels          |
| `_indexes`    | finding the labels of one index in another, and joining several       |
| `_types`      | the annotations of public arguments                                   |
| `_warnings`   | warnings that point at the caller's line                              |
| `_extras`     | importing an optional dependency, or saying how to install it         |
| `_public`     | pickling public objects by their public names                         |
"""
