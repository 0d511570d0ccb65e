"""A reduced problem as rows and terms over its unknowns, from which pieces are cut."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import objective_terms, unknowns_under
from ipresolve.structure.pattern import Pattern

_PUSH = 1e-2  # off a bound, as Ipopt starts


class Whole:
    """Its rows are the conditions, and then the terms of the objective, which is minimised."""

    def __init__(self, reduced: Reduced, maximises: bool) -> None:
        problem, table = reduced.problem, reduced.conditions
        self.reduced, self.height, terms = reduced, len(table), objective_terms(problem)
        self.sign = -1.0 if maximises else 1.0
        self.weights = np.append(np.zeros(self.height), self.sign * terms.weights)
        variables, rows = new_variables(len(reduced.lower)), new_rows(len(self.weights))
        variables["lower"], variables["upper"] = reduced.lower, reduced.upper
        variables["fixed"] = reduced.lower == reduced.upper
        variables["start"] = _inside(problem.variables["start"], reduced.lower, reduced.upper)
        rows["node"], rows["scale"] = as_indices(table["node"], terms.nodes), 1.0
        for side in ("lower", "upper"):
            rows[side][: self.height] = table[side]
        own = np.flatnonzero(table["kind"] == FROM_ROW)
        rows["scale"][own] = problem.rows["scale"][table["row"][own]]
        self.flat = replace(problem, variables=variables, rows=rows, domains=problem.domains[:0])
        self.pattern = unknowns_under(self.flat, rows["node"])
        self.is_unknown = np.bincount(self.pattern.columns, minlength=len(variables)) > 0
        self.has_objective = bool(self.pattern.lengths[self.height :].any())

    @property
    def start(self) -> Floats:
        return self.flat.variables["start"]

    def around(self, region: Mask) -> Excerpt:
        """The rows and terms that hold any of these variables."""
        return Excerpt.whole(self.flat).only(self._rows_at(region))

    def widened(self, region: Mask) -> Mask:
        """With the unknowns that share a row or a term with it."""
        wider = region.copy()
        wider[self.pattern.take(self._rows_at(region)).columns] = True
        return wider

    def _rows_at(self, region: Mask) -> Indices:
        """In time that goes with the region's size, since there may be many regions."""
        is_met = np.zeros(self.pattern.shape[0], bool)
        is_met[self._by_variable.take(np.flatnonzero(region)).columns] = True
        return np.flatnonzero(is_met)

    @cached_property
    def _by_variable(self) -> Pattern:
        return self.pattern.transposed()

    def conditions_of(self, rows: Indices) -> Indices:
        """The places of those of the original rows that are left."""
        table = self.reduced.conditions
        return np.flatnonzero((table["kind"] == FROM_ROW) & np.isin(table["row"], rows))


def _inside(start: Floats, lower: Floats, upper: Floats) -> Floats:
    """A neighbour's first values go into a subproblem as they are, and a bound may be a pole."""
    with np.errstate(invalid="ignore", over="ignore"):
        pushes = _PUSH * np.fmin(np.maximum(1, abs(np.array([lower, upper]))), upper - lower)
        pushes = np.nan_to_num(pushes, posinf=0)
        return np.clip(np.nan_to_num(start), lower + pushes[0], upper - pushes[1])
