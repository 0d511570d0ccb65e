"""A block's best tears and its lower bound, which the exact algorithms improve."""

from collections.abc import Callable
from dataclasses import dataclass

from ipresolve.runtime.arrays import Mask
from ipresolve.runtime.budget import Budget
from ipresolve.structure.pattern import Pattern


@dataclass
class TearingBlock:
    pattern: Pattern
    tears: Mask
    lower: int

    @property
    def upper(self) -> int:
        return int(self.tears.sum())

    @property
    def solved(self) -> bool:
        return self.upper <= self.lower

    def offer(self, tears: Mask) -> None:
        if tears.sum() < self.upper:
            self.tears = tears


# An exact algorithm narrows a block's gap until it is closed or the budget is spent.
Exact = Callable[[TearingBlock, Budget], None]
