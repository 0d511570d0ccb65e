"""The user's scaling factors, for a reduced problem."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import SCALING, Kind, Suffix, inherited_scales
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.errors import ModelError


class Scales(NamedTuple):
    """In the order of `Kind`. A missing factor is NaN."""

    variables: Floats
    conditions: Floats
    objectives: Floats

    def to_apply(self, is_wanted: bool) -> "Scales":
        if is_wanted and any(((part == 0) | np.isinf(part)).any() for part in self):
            raise ModelError("scale_model needs every scaling_factor to be finite and not zero")
        if is_wanted and (self.objectives < 0).any():
            raise ModelError("a negative scaling_factor would turn the objective's sense around")
        return Scales(
            *(np.where(np.isnan(part) | (not is_wanted), 1.0, abs(part)) for part in self)
        )

    @property
    def objective(self) -> float:
        return float(self.objectives[0]) if len(self.objectives) else 1.0


def scales_of(reduced: Reduced, suffixes: list[Suffix]) -> Scales:
    """The row that holds a variable's bounds takes that variable's factor."""
    problem, table = reduced.problem, reduced.conditions
    own = [np.full(len(p), np.nan) for p in (problem.variables, problem.rows, problem.objectives)]
    for suffix in suffixes:
        # The objective may have been left out.
        if suffix.name == SCALING and suffix.kind != Kind.PROBLEM and len(own[suffix.kind]):
            own[suffix.kind][suffix.indices] = suffix.values
    conditions = np.full(len(table), np.nan)
    for kind, field, factors in ((FROM_ROW, "row", own[1]), (FROM_BOUNDS, "variable", own[0])):
        conditions[table["kind"] == kind] = factors[table[field][table["kind"] == kind]]
    is_unknown = problem.survives & ~problem.variables["fixed"]
    return Scales(
        np.where(is_unknown, inherited_scales(problem, own[0]), np.nan), conditions, own[2]
    )
