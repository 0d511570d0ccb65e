"""The one control of a continuation's step, in a homotopy, a pseudo-time or a parameter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

_SHRINKAGE = 4.0  # after a failure
_LEAST_GROWTH, _MOST_GROWTH = 0.5, 5.0  # after a success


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
            self.length = min(self.longest, self.length * (self._growth or 1 / _SHRINKAGE))

    def accept(self, growth: float = 2.0) -> None:
        """`growth` is the factor on the next step that the corrector's error would allow."""
        self._growth = min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)
