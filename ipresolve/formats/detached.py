"""What is known of a model beyond its Problem, without any of Pyomo's objects."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ipresolve.formats.origin import Kind, NamesOnly, Origin, Suffix
from ipresolve.formats.warm_start import is_multiplier
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.problem import Problem
from ipresolve.runtime.errors import ModelError


@dataclass
class Detached(NamesOnly):
    """An origin that can be sent to another machine. It has no units or named expressions."""

    title: str
    maximises: list[bool]
    labels: dict[Kind, list[str]]
    suffixes: list[Suffix]
    factors: dict[Kind, Floats]

    @classmethod
    def of(cls, origin: Origin, raw: Problem) -> "Detached":
        tables = {Kind.VARIABLE: raw.variables, Kind.ROW: raw.rows, Kind.OBJECTIVE: raw.objectives}
        labels = {kind: origin.names(kind, np.arange(len(t))) for kind, t in tables.items()}
        factors = {kind: origin.scaling_factors(kind) for kind in (Kind.VARIABLE, Kind.ROW)}
        return cls(origin.title, origin.maximises, labels, origin.exported_suffixes(), factors)

    def without_multipliers(self) -> "Detached":
        return replace(self, suffixes=[s for s in self.suffixes if not is_multiplier(s)])

    def names(self, kind: Kind, indices: Indices) -> list[str]:
        return list(map(self.labels[kind].__getitem__, indices.tolist()))

    def exported_suffixes(self) -> list[Suffix]:
        return self.suffixes

    def scaling_factors(self, kind: Kind) -> Floats:
        return self.factors[kind].copy()

    def write_as_is(self, path: Path, settings: dict[str, object]) -> Any:
        raise ModelError("the model itself is not at hand")
