"""A line on the terminal that says what long work is doing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET_SECONDS, _REFRESH_SECONDS = 0.5, 0.1
_BAR_WIDTH = 20


class _Line:
    def __init__(self) -> None:
        self.began = time.perf_counter()
        self.due, self.width = self.began + _QUIET_SECONDS, 0

    def show(self, activity: str) -> None:
        if (now := time.perf_counter()) >= self.due:
            self.due = now + _REFRESH_SECONDS
            self.write(f"ipresolve: {now - self.began:.0f} s, {activity}")

    def write(self, text: str) -> None:
        if text or self.width:
            print(f"\r{text:{self.width}}\r", end="", file=sys.stderr, flush=True)
        self.width = len(text)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show what is announced within, but only on a terminal and once the work has lasted."""
    if _line.get() is not None or not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty()):
        yield
        return
    line = _Line()
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        line.write("")


def announce(activity: str) -> None:
    if (line := _line.get()) is not None:
        line.show(activity)


def bar(share: float) -> str:
    return f"[{'#' * int(share * _BAR_WIDTH):<{_BAR_WIDTH}}]"
