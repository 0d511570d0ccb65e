"""What is to be initialised, and all that is known of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import Kind, Origin
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Indices, Mask, indices
from ipresolve.problem.problem import Problem
from ipresolve.solving.inner.request import Inner, Request


class Hints(NamedTuple):
    """What a flowsheet tells beyond its equations. Some of it is found only on demand."""

    carried: Indices  # by row: the variable that it feeds back in a recycle, or NONE
    find_kinds: Callable[[], Indices]  # by variable; like ones share a number
    # Of these variables: whether nobody chose the value, and how many of them share its name.
    declarations: Callable[[Indices], tuple[Mask, Indices]]
    reluctance: Callable[[Indices], Floats]  # of the user, to fix or free these variables

    def detached(self) -> "Hints":
        """It can be sent to another machine."""
        kinds = self.find_kinds()
        declared = _Declared(*self.declarations(everyone := np.arange(len(kinds))))
        return Hints(self.carried, kinds.copy, declared.of, self.reluctance(everyone).take)


class _Declared(NamedTuple):
    is_default: Mask
    namesakes: Indices

    def of(self, chosen: Indices) -> tuple[Mask, Indices]:
        return self.is_default[chosen], self.namesakes[chosen]


@dataclass
class ColdStart:
    raw: Problem
    origin: Origin
    request: Request
    hints: Hints | None = None
    find_inner: Callable[[], Inner] | None = None  # None if no solver is to be started
    options: Options = field(default_factory=Options)
    hold: Indices = field(default_factory=lambda: indices(0))
    goes_on: bool = False  # after a block has failed, with those that don't need it
    keeps: bool = False  # whether presolve leaves the variables that the problem marks as kept
    is_brief: bool = False  # whether it leaves out the methods that seldom help
    is_thorough: bool = True  # or else it is content with Newton's method and new starts

    @property
    def carried(self) -> Indices | None:
        return self.hints and self.hints.carried

    @property
    def reluctance(self) -> Callable[[Indices], Floats] | None:
        return self.hints and self.hints.reluctance

    @cached_property
    def kinds(self) -> Indices:
        return self.hints.find_kinds() if self.hints else indices(len(self.raw.variables))

    @cached_property
    def factors(self) -> dict[Kind, Floats]:
        """The scaling factors of the variables and of the rows, or NaN."""
        return {
            kind: np.where((abs(own) > 0) & np.isfinite(own), abs(own), np.nan)
            for kind in (Kind.VARIABLE, Kind.ROW)
            for own in [self.origin.scaling_factors(kind)]
        }
