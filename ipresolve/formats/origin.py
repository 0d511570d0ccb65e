"""What a writer needs of a model beyond its Problem, whatever format it came in."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Indices, as_lines
from ipresolve.problem.names import Named, Names, Parameter
from ipresolve.problem.problem import Problem

SCALING = "scaling_factor"
DUAL, LOWER_DUAL, UPPER_DUAL = "dual", "ipopt_zL_out", "ipopt_zU_out"
LOWER_START, UPPER_START = "ipopt_zL_in", "ipopt_zU_in"
SET_NUMBER, SET_WEIGHT = "sosno", "ref"
# These only advise a solver, or report on a solve.
_ADVISORY = {SCALING, "scaling_hint", "priority", "direction", "sstatus", "lazy", SET_WEIGHT}
_ADVISORY |= {DUAL, LOWER_DUAL, UPPER_DUAL, LOWER_START, UPPER_START, "rc", "slack"}
_LAST_INDEX = re.compile(r"(?=\[[^\[]*\]$)|$")


class Kind(IntEnum):
    """What a suffix or a name belongs to, numbered as in a .nl file."""

    VARIABLE = 0
    ROW = 1
    OBJECTIVE = 2
    PROBLEM = 3


class Suffix(NamedTuple):
    """Values for some of the items of one kind. Starting multipliers are the rows' DUAL."""

    name: str
    kind: Kind
    indices: Indices
    values: Floats
    is_whole: bool = False


class Origin(Names, Protocol):
    @property
    def title(self) -> str: ...

    @property
    def maximises(self) -> list[bool]:
        """Whether each objective is maximised."""

    def names(self, kind: Kind, indices: Indices) -> list[str]: ...

    def exported_suffixes(self) -> list[Suffix]: ...

    def scaling_factors(self, kind: Kind) -> Floats:
        """Return the factors, NaN where there is none, even if they aren't exported."""

    def write_as_is(self, path: Path, settings: dict[str, object]) -> Any:
        """Write the unreduced model with Pyomo's settings. Return an `NlFile`, duals by row."""


class NamesOnly(ABC):
    """A base for an origin without objects, units, named expressions or parameters."""

    @abstractmethod
    def names(self, kind: Kind, indices: Indices) -> list[str]: ...

    def row(self, index: int) -> Named:
        return self._named(Kind.ROW, index)

    def variable(self, index: int) -> Named:
        return self._named(Kind.VARIABLE, index)

    def objective(self, index: int) -> Named:
        return self._named(Kind.OBJECTIVE, index)

    def expression(self, label: int) -> str:
        return ""

    def parameters(self, rows: Indices, variables: Indices) -> list[Parameter]:
        return []

    def _named(self, kind: Kind, index: int) -> Named:
        return Named(self.names(kind, np.array([index]))[0])


def scaling_only_origin(
    variables: Floats,
    rows: Floats,
    objectives: Floats | Sequence[float] = (),
    maximises: Sequence[bool] = (False,),
) -> Origin:
    """Return an origin that has only these scaling factors, for writing a problem."""
    return cast(Origin, _Nameless(factors_as_suffixes([variables, rows, objectives]), maximises))


def rescaled(origin: Origin, factors: Sequence[Floats]) -> Origin:
    """Return the origin with its scaling factors replaced by these, listed by kind."""
    return with_suffixes(origin, factors_as_suffixes(factors))


def with_suffixes(origin: Origin, suffixes: list[Suffix]) -> Origin:
    """Return the origin with these suffixes in place of those of the same names."""
    return cast(Origin, _WithSuffixes(origin, suffixes))


def factors_as_suffixes(factors: Sequence[Floats | Sequence[float]]) -> list[Suffix]:
    return [
        Suffix(SCALING, kind, np.arange(len(values)), np.asarray(values, float))
        for kind, values in zip(Kind, factors, strict=False)
    ]


class _WithSuffixes:
    def __init__(self, origin: Origin, suffixes: list[Suffix]) -> None:
        self._origin, self._suffixes = origin, suffixes

    def exported_suffixes(self) -> list[Suffix]:
        names = {s.name for s in self._suffixes}
        others = (s for s in self._origin.exported_suffixes() if s.name not in names)
        return [*others, *self._suffixes]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._origin, name)


class _Nameless(NamedTuple):
    suffixes: list[Suffix]
    maximises: Sequence[bool]
    title: str = "part"

    def exported_suffixes(self) -> list[Suffix]:
        return self.suffixes


def must_survive(suffix: str) -> bool:
    """Return whether what this suffix marks must reach the solver, as it may mean anything."""
    return suffix not in _ADVISORY


def inherited_scales(problem: Problem, scales: Floats) -> Floats:
    """Give each survivor whose scale is NaN one from the first variable merged into it."""
    lines, scales = as_lines(problem.graph, problem.variables["node"]), scales.copy()
    merged = np.flatnonzero((lines.variable != NONE) & ~np.isnan(scales))[::-1]
    merged = merged[np.isnan(scales[lines.variable[merged]])]
    scales[lines.variable[merged]] = scales[merged] * np.abs(lines.slope[merged])
    return scales


def with_ending(name: str, ending: str) -> str:
    """Insert the ending before the last index: `x[1]` becomes `x_bounds[1]`."""
    return _LAST_INDEX.sub(ending, name, count=1)


def unique_names(names: list[str]) -> list[str]:
    """Make the names unique by appending a number to each repeat."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    counts: dict[str, int] = {}
    result = []
    for name in names:
        fresh, is_first = name, name not in counts
        counts.setdefault(name, 0)
        while not is_first and fresh in taken:
            counts[name] += 1
            fresh = f"{name}_{counts[name]}"
        taken.add(fresh)
        result.append(fresh)
    return result
