"""Room on Python's stack for the nesting that the stated limits allow."""

import contextlib
import sys
import threading
from collections.abc import Iterator

_FRAMES = 60_000
_LOCK = threading.RLock()


@contextlib.contextmanager
def deep_recursion() -> Iterator[None]:
    # The limit is the whole process's, so one thread must not lower it under another.
    with _LOCK:
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(max(before, _FRAMES))
        try:
            yield
        finally:
            sys.setrecursionlimit(before)
