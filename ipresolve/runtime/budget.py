"""The clock, which stands still while kernels compile, and limits by time or by counted work."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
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
WORK_PER_ROW = 150  # of evaluating and factorising it once, in Newton's method or in a solver
_in_force: "ContextVar[Budget | None]" = ContextVar("in_force", default=None)


class OutOfTime(Exception):
    """A budget of time or of work is used up."""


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
    def in_force(self) -> Iterator["Budget"]:
        """Make it the budget of all that this thread does inside."""
        token = _in_force.set(self)
        try:
            yield self
        finally:
            _in_force.reset(token)


def time_left(work: float = math.inf) -> Budget:
    """Return what is left of the budget in force, with at most this work."""
    if (outer := _in_force.get()) is None:
        return Budget(work)
    return Budget(min(work, outer.work), outer.deadline, outer)


def within(seconds: float | None) -> AbstractContextManager[Budget]:
    """Limit the time of all that this thread does inside. An outer limit is never extended."""
    budget = time_left()
    budget.deadline = min(budget.deadline, math.inf if seconds is None else now() + seconds)
    return budget.in_force()


def with_grace() -> AbstractContextManager[Budget]:
    """Allow a moment more for judging what has been found, even when the budget is used up."""
    return Budget(deadline=max(time_left().deadline, now() + _GRACE_SECONDS)).in_force()
