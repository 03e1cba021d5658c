"""The parts of `binomjax.report`, which is the only code that needs pandas.

| file           | job                                                       |
| -------------- | --------------------------------------------------------- |
| `_results.py`  | reading a frame of results, and counting its pairs        |
| `_labels.py`   | the rows of a frame of columns, or of a table of counts   |
| `_multiple.py` | Holm's adjustment, and the ranks that it leaves possible  |
"""

from typing import Any

from .._core._extras import import_extra

pd: Any = import_extra("pandas", "report")
