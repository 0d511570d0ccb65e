"""Ending the processes that other threads wait for."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class CancelToken:
    """Ends the processes that other threads wait for."""

    def __init__(self) -> None:
        self.is_cancelled = False
        self.is_in_use = False  # by the run itself, in its own process
        self._stops: list[Callable[[], None]] = []
        self._lock = threading.Lock()

    @contextmanager
    def holding(self, stop: Callable[[], None]) -> Iterator[None]:
        with self._lock:
            self._stops.append(stop)
            if self.is_cancelled:
                stop()
        try:
            yield
        finally:
            with self._lock:
                self._stops.remove(stop)

    def cancel(self) -> None:
        """Call every `stop` that is registered, now or later."""
        with self._lock:
            self.is_cancelled = True
            for stop in self._stops:
                stop()
