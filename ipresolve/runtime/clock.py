"""The clock, which stands still while kernels compile, and limits by time or by counted work."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_pauses = 0  # how many threads are stopping the clock
_stopped_at = 0.0
_paused_seconds = 0.0


def now() -> float:
    """Return the seconds since an arbitrary moment. Use it for every time reported or limited."""
    with _lock:
        return (_stopped_at if _pauses else time.perf_counter()) - _paused_seconds


@contextmanager
def clock_stopped() -> Iterator[None]:
    global _pauses, _stopped_at, _paused_seconds
    with _lock:
        _stopped_at = _stopped_at if _pauses else time.perf_counter()
        _pauses += 1
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            _paused_seconds += 0.0 if _pauses else time.perf_counter() - _stopped_at
