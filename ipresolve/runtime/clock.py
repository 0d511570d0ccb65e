"""The clock, which stands still while kernels compile, and limits by time or by counted work."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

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


_GRACE_SECONDS = 0.25
_deadline = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Budget:
    """A deadline, and work in units of about what a kernel spends on one entry or node."""

    work: float = math.inf
    deadline: float = math.inf
    parent: "Budget | None" = None
    spent: float = 0.0

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - now())

    @property
    def limit(self) -> float | None:
        """The seconds left as a solver takes them: positive, or None for no limit."""
        return None if self.deadline == math.inf else max(1e-3, self.seconds)

    @property
    def exhausted(self) -> bool:
        return self.work <= 0 or now() >= self.deadline

    def reserve(self, seconds: float) -> None:
        """Keep time back for what must still be done, and can't be cut short."""
        self.deadline -= seconds

    def spend(self, work: float) -> None:
        self.work -= work
        self.spent += work
        if self.parent is not None:
            self.parent.spend(work)

    def share(self, fraction: float, most_work: float = math.inf) -> "Budget":
        """Return a part of what is left. What that doesn't spend stays here."""
        deadline = now() + fraction * self.seconds
        return Budget(min(fraction * self.work, most_work), deadline, self)


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Limit the time of all that this thread does inside. An outer limit is never extended."""
    token = _deadline.set(min(_deadline.get(), now() + (math.inf if seconds is None else seconds)))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def with_grace() -> Iterator[None]:
    """Allow a moment more for judging what has been found, even when the time is up."""
    token = _deadline.set(max(_deadline.get(), now() + _GRACE_SECONDS))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left(work: float = math.inf) -> Budget:
    """Return a budget that ends with the innermost limit of `within`."""
    return Budget(work, _deadline.get())
