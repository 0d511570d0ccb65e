"""What is to be initialised, and all that is known of it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import Kind, Origin
from ipresolve.formats.pyomo.flowsheet import Streams
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import Budget
from ipresolve.solving.initialization.inner_solver import InnerSolver


class Hints(NamedTuple):
    """What a flowsheet tells beyond its equations. Most of it is found only on demand."""

    find_carried: Callable[[], Indices]  # by row: the variable that it feeds back, or NONE
    find_kinds: Callable[[], Indices]  # by variable; like ones share a number
    find_streams: Callable[[], Streams | None]
    # For some variables: whether nobody chose the value, and how many of them share its name.
    declarations: Callable[[Indices], tuple[Mask, Indices]]
    reluctance: Callable[[Indices], Floats]  # of a user, to fix or free each of some variables

    def detached(self) -> "Hints":
        """Return hints that no longer need the model, and can be sent to another machine."""
        kinds, streams = self.find_kinds(), partial(copy, self.find_streams())
        declared = _Declared(*self.declarations(everyone := np.arange(len(kinds))))
        reluctance = self.reluctance(everyone).take
        return Hints(self.find_carried().copy, kinds.copy, streams, declared.of, reluctance)


class _Declared(NamedTuple):
    is_default: Mask
    namesakes: Indices

    def of(self, chosen: Indices) -> tuple[Mask, Indices]:
        return self.is_default[chosen], self.namesakes[chosen]


class Effort(IntEnum):
    """How hard an initialisation tries."""

    LEAST = 0  # Newton's method, and new starts for one equation
    QUICK = 1  # every method for a small block, but for a large one only the quick ones
    BRIEF = 2  # all but those that are slow and seldom help
    FULL = 3


_UNDERSHOOT = 1e-2  # as a share of like values. A coarse grid takes a trace less far below zero.


@dataclass
class ColdStart:
    """A problem to initialise, with the settings and what can be told of its variables."""

    raw: Problem
    origin: Origin
    hints: Hints | None = None
    solver: InnerSolver | None = None  # None if no solver is to be started
    options: Options = field(default_factory=Options)
    hold: Indices = field(default_factory=lambda: indices(0))
    shunned: Indices = field(default_factory=lambda: indices(0))  # to be held last of all
    goes_on: bool = False  # after a block has failed, with those that don't need it
    keeps: bool = False  # whether presolve leaves the variables that the problem marks as kept
    effort: Effort = Effort.FULL
    budget: Budget = field(default_factory=Budget)

    @property
    def carried(self) -> Indices | None:
        return self.hints and self.hints.find_carried()

    @property
    def reluctance(self) -> Callable[[Indices], Floats] | None:
        return self.hints and self.hints.reluctance

    @cached_property
    def prepared(self) -> Problem:
        return prepare(self.raw)

    @cached_property
    def kinds(self) -> Indices:
        return self.hints.find_kinds() if self.hints else indices(len(self.raw.variables))

    @property
    def streams(self) -> Streams | None:
        return self.hints and self.hints.find_streams()

    @cached_property
    def is_state(self) -> Mask:
        """By variable: whether it is like one that a port carries."""
        is_carried = self.streams.is_carried if self.streams else np.zeros(len(self.kinds), bool)
        return np.isin(self.kinds, self.kinds[is_carried])

    @cached_property
    def seems_positive(self) -> Mask:
        """By variable: a state without a lower bound, where no like value is negative.

        A bed whose author left out the bounds has roots at negative temperatures and fractions.
        """
        variables, kinds = self.raw.variables, self.kinds
        is_open = ~variables["fixed"] & (variables["lower"] == -np.inf) & self.is_state
        is_negative = variables["start"] <= -_UNDERSHOOT * self._largest_like
        return is_open & (self._largest_like > 0) & ~np.isin(kinds, kinds[is_negative])

    def negative_in(self, values: Floats) -> Indices:
        """Return the variables that seemed positive, and are clearly negative in these values."""
        least = -_UNDERSHOOT * self._largest_like
        return np.flatnonzero(self.seems_positive & (values < least))

    @cached_property
    def _largest_like(self) -> Floats:
        largest = np.zeros(len(self.kinds) + 1)
        np.fmax.at(largest, self.kinds, self.raw.variables["start"])
        return largest[self.kinds]

    @property
    def has_defaults(self) -> bool:
        """Whether most of the values are defaults, which nobody has chosen."""
        return bool(2 * self._is_chosen.sum() < (~self.raw.variables["fixed"]).sum())

    @cached_property
    def is_set(self) -> Mask:
        """By variable: it is among the few with a chosen value, which is then a hint."""
        return self._is_chosen & self.has_defaults

    @cached_property
    def _is_chosen(self) -> Mask:
        """By variable: its value is no default. One that most like variables share is a default."""
        variables, kinds = self.raw.variables, self.kinds - NONE
        is_free = ~variables["fixed"]
        is_chosen = np.isfinite(variables["start"]) & is_free
        if self.hints is not None:
            is_chosen[is_chosen] = ~self.hints.declarations(np.flatnonzero(is_chosen))[0]
        pairs = np.column_stack([kinds[is_chosen], variables["start"][is_chosen]])
        _, places, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
        sharing, alike = counts[places.ravel()], np.bincount(kinds[is_free])[kinds[is_chosen]]
        is_chosen[is_chosen] = (sharing == 1) | (2 * sharing <= alike)
        return is_chosen

    @cached_property
    def factors(self) -> dict[Kind, Floats]:
        """The user's scaling factors of the variables and of the rows, or NaN."""
        given = {k: abs(self.origin.scaling_factors(k)) for k in (Kind.VARIABLE, Kind.ROW)}
        return {
            kind: np.where((0 < values) & (values < np.inf), values, np.nan)
            for kind, values in given.items()
        }
