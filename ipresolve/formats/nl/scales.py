"""The user's scaling factors, for a reduced problem."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import SCALING, Kind, Suffix, inherited_scales
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.errors import ModelError


class Scales(NamedTuple):
    """Scaling factors in the order of `Kind`. A missing factor is NaN."""

    variables: Floats
    conditions: Floats
    objectives: Floats

    def to_apply(self, is_wanted: bool) -> "Scales":
        """Return the factors to multiply by: positive, and 1 where missing or not wanted."""
        if is_wanted and any(((part == 0) | np.isinf(part)).any() for part in self):
            raise ModelError("scale_model needs every scaling_factor to be finite and not zero")
        if is_wanted and (self.objectives < 0).any():
            raise ModelError("a negative scaling_factor would turn the objective's sense around")
        factors = (np.where(np.isnan(part) | (not is_wanted), 1.0, abs(part)) for part in self)
        return Scales(*factors)

    @property
    def objective(self) -> float:
        return float(self.objectives[0]) if len(self.objectives) else 1.0


def scales_of(reduced: Reduced, suffixes: list[Suffix]) -> Scales:
    """Read the scaling suffixes. A row that holds a variable's bounds takes its factor."""
    problem, table = reduced.problem, reduced.conditions
    sizes = len(problem.variables), len(problem.rows), len(problem.objectives)
    given = [np.full(size, np.nan) for size in sizes]
    for suffix in suffixes:
        # The objective may have been left out.
        if suffix.name == SCALING and suffix.kind != Kind.PROBLEM and len(given[suffix.kind]):
            given[suffix.kind][suffix.indices] = suffix.values
    conditions = np.full(len(table), np.nan)
    for kind, field, factors in ((FROM_ROW, "row", given[1]), (FROM_BOUNDS, "variable", given[0])):
        conditions[table["kind"] == kind] = factors[table[field][table["kind"] == kind]]
    is_unknown = problem.survives & ~problem.variables["fixed"]
    variables = np.where(is_unknown, inherited_scales(problem, given[0]), np.nan)
    return Scales(variables, conditions, given[2])
