"""The entry point of `binomjax` and `python -m binomjax`."""

import sys

from ._cli._main import main

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(main())
