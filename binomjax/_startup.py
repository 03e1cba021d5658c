"""Importing JAX, which is most of a short program's time.

The import makes a great many objects and no garbage, so it is quicker with the collector paused.
"""

import gc
import importlib

_was_enabled = gc.isenabled()
gc.disable()
try:
    importlib.import_module("jax")
finally:
    if _was_enabled:
        gc.enable()
