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
from ipresolve.solving.request import Inner, Request


class Hints(NamedTuple):
    """By row or variable, what a flowsheet tells `Task`. It can be sent to another machine."""

    carried: Indices
    kinds: Indices
    is_default: Mask
    namesakes: Indices

    def task_for(self, raw: Problem, origin: Origin, request: Request) -> "Task":
        task = Task(raw, origin, request, carried=self.carried, find_kinds=lambda: self.kinds)
        task.declarations = lambda chosen: (self.is_default[chosen], self.namesakes[chosen])
        return task


@dataclass
class Task:
    raw: Problem
    origin: Origin
    request: Request  # its time limit is for the whole
    find_inner: Callable[[], Inner] | None = None  # None if no solver is to be started
    options: Options = field(default_factory=Options)
    hold: Indices = field(default_factory=lambda: indices(0))
    goes_on: bool = False  # after a block has failed, with those that don't need it
    carried: Indices | None = None  # by row: the variable that it feeds back in a recycle, or NONE
    # Of these variables: whether nobody chose the value, and how many of them share its name.
    declarations: Callable[[Indices], tuple[Mask, Indices]] | None = None
    find_kinds: Callable[[], Indices] | None = None  # by variable; like ones share a number

    @cached_property
    def kinds(self) -> Indices:
        return self.find_kinds() if self.find_kinds else indices(len(self.raw.variables))

    @cached_property
    def factors(self) -> dict[Kind, Floats]:
        """The scaling factors of the variables and of the rows, or NaN."""
        return {
            kind: np.where((abs(own) > 0) & np.isfinite(own), abs(own), np.nan)
            for kind in (Kind.VARIABLE, Kind.ROW)
            for own in [self.origin.scaling_factors(kind)]
        }
