"""A line on a terminal or in a notebook that shows how a long search is getting on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS, _EVERY_SECONDS = 2.0, 0.5


def _is_watched() -> bool:
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return stream is not None and (in_notebook or getattr(stream, "isatty", bool)())


@contextmanager
def progress(name: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each n that is tried. The line is erased at the end."""
    stream, started, finished, latest = sys.stderr, time.monotonic(), threading.Event(), [0.0]

    def show() -> None:  # in a thread, since one step of a search can take many seconds
        width = 0
        while not finished.wait(_EVERY_SECONDS if width else _QUIET_SECONDS):
            doing = f"trying n = {latest[0]:,.0f}" if latest[0] else "searching"
            line = f"{name}: {doing} ({time.monotonic() - started:.0f} s)"
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=stream, flush=True)
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    if _is_watched():
        thread.start()
    try:
        yield lambda n: latest.__setitem__(0, n)
    finally:
        finished.set()
        if thread.is_alive():
            thread.join()
