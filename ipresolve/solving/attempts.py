"""The record of what a solve has tried."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ipresolve.explain.phrases import counted
from ipresolve.runtime.budget import now


@dataclass
class AttemptRecord:
    """One step of a solve, with at most one run of a solver."""

    name: str
    """What was tried, as `tee=True` labels it."""
    outcome: str = "crashed"
    """How it ended, such as `"optimal"`, `"locally infeasible"` or `"stalled"`."""
    iterations: int = 0
    """Of the solver or of Newton's method. An initialisation counts evaluations per equation."""
    seconds: float = 0.0


class Attempts(list[AttemptRecord]):
    """What a solve has tried, in order. `str()` gives a table."""

    def __str__(self) -> str:
        rows = [("attempt", "outcome", "iterations", "seconds")]
        rows += [(a.name, a.outcome, f"{a.iterations:,}", f"{a.seconds:.3f}") for a in self]
        names, outcomes = (max(len(row[column]) for row in rows) for column in (0, 1))
        return "\n".join(f"{a:{names}}  {b:{outcomes}}  {c:>10}  {d:>8}" for a, b, c, d in rows)


class Journal:
    """Records attempts as they are made, and labels them in the log."""

    def __init__(self, echo: Callable[[str], None]) -> None:
        self.attempts, self._echo = Attempts(), echo

    @contextmanager
    def recording(self, name: str) -> Iterator[AttemptRecord]:
        """Yield a record to fill in. One that is made inside another precedes it in the list."""
        self._echo(f"\nipresolve: trying {name}\n")
        record, began, first_inner = AttemptRecord(name), now(), len(self.attempts)
        try:
            yield record
        finally:
            inside = sum(inner.seconds for inner in self.attempts[first_inner:])
            record.seconds = max(0.0, now() - began - inside)
            self.attempts.append(record)
            effort = (
                f" after {counted(record.iterations, 'iteration')}" if record.iterations else ""
            )
            self._echo(f"ipresolve: {name}: {record.outcome}{effort}\n")
