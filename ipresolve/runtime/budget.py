"""Limits on a search, by the clock or by counted work."""

import math
from dataclasses import dataclass

from ipresolve.runtime.clock import now


@dataclass
class Budget:
    """A unit of work is about what compiled code spends on one entry or node."""

    work: float = math.inf
    deadline: float = math.inf
    parent: "Budget | None" = None

    @property
    def seconds(self) -> float:
        return max(0.0, self.deadline - now())

    @property
    def exhausted(self) -> bool:
        return self.work <= 0 or now() >= self.deadline

    def reserve(self, seconds: float) -> None:
        """Keep time back for what must still be done, and can't be cut short."""
        self.deadline -= seconds

    def spend(self, work: float) -> None:
        self.work -= work
        if self.parent is not None:
            self.parent.spend(work)

    def share(self, fraction: float, most_work: float = math.inf) -> "Budget":
        """A part of what is left. What it doesn't spend stays here."""
        deadline = now() + fraction * self.seconds
        return Budget(min(fraction * self.work, most_work), deadline, self)
