"""Counting the uses of each named heuristic, and switching some off, to measure what they gain."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_trial: ContextVar[tuple[Collection[str], Counter[str]] | None] = ContextVar("trial", default=None)


def is_on(heuristic: str) -> bool:
    """Return whether to use a heuristic. Ask only where it would be used, since this counts."""
    if (trial := _trial.get()) is None:
        return True
    switched_off, uses = trial
    uses[heuristic] += 1
    return heuristic not in switched_off


@contextmanager
def recording(switched_off: Collection[str] = ()) -> Iterator[Counter[str]]:
    """Do without these heuristics meanwhile, and count how often each is asked for."""
    token = _trial.set((switched_off, uses := Counter[str]()))
    try:
        yield uses
    finally:
        _trial.reset(token)
