"""Continuation: the control of its step, and homotopies and pseudo-transients on a block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

_SHRINK_FACTOR = 4.0  # after a failure
_MIN_GROWTH, _MAX_GROWTH = 0.5, 5.0  # after a success


@dataclass
class Continuation:
    """Iterating gives the length of each step to try. A step has failed unless it is accepted."""

    length: float
    most_tries: int
    shortest: float = 0.0
    longest: float = math.inf
    most_failures: float = math.inf  # in a row
    _growth: float | None = field(default=None, init=False)

    def __iter__(self) -> Iterator[float]:
        failures = 0
        for _ in range(self.most_tries):
            if self.length < self.shortest or failures >= self.most_failures:
                return
            self._growth = None
            yield self.length
            failures = failures + 1 if self._growth is None else 0
            self.length = min(self.longest, self.length * (self._growth or 1 / _SHRINK_FACTOR))

    def accept(self, growth: float = 2.0) -> None:
        """Accept the step. `growth` is the factor on the next that the corrector's error allows."""
        self._growth = min(max(growth, _MIN_GROWTH), _MAX_GROWTH)
