"""The clock for every time that we report or limit. It stands still while kernels compile."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_pauses = 0  # how many threads are holding it
_stopped_at = 0.0
_lost = 0.0


def now() -> float:
    """In seconds, from an arbitrary beginning."""
    with _lock:
        return (_stopped_at if _pauses else time.perf_counter()) - _lost


@contextmanager
def clock_stopped() -> Iterator[None]:
    global _pauses, _stopped_at, _lost
    with _lock:
        _stopped_at = _stopped_at if _pauses else time.perf_counter()
        _pauses += 1
    try:
        yield
    finally:
        with _lock:
            _pauses -= 1
            _lost += 0.0 if _pauses else time.perf_counter() - _stopped_at
