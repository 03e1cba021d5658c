"""The parts of `binomjax.report`, which is the only code that needs pandas.

| file           | job                                                       |
| -------------- | --------------------------------------------------------- |
| `_results.py`  | reading a frame of results, into strata and clusters      |
| `_labels.py`   | the rows of a frame of columns, or of a table of counts   |
| `_rates.py`    | the counts of each model in each stratum                  |
| `_pairs.py`    | those of each pair of models, averaged over the strata    |
| `_moments.py`  | the sums that a pair's effective counts need, made fast   |
| `_student.py`  | a pair's counts at a level, and its p-value               |
| `_multiple.py` | Holm's adjustment, and the ranks that it leaves possible  |
"""

from typing import Any

from .._core._extras import import_extra

pd: Any = import_extra("pandas", "report")
