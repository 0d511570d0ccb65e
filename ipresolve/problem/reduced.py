"""The reduced problem, which presolve hands to a writer, and its scaling."""

from dataclasses import dataclass, field, replace

import numpy as np

from ipresolve.problem.conditions import CONDITION, FROM_BOUNDS, FROM_ROW, row_conditions
from ipresolve.problem.graph import indices
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Records


@dataclass
class Reduced:
    """The surviving variables of `problem`, in these bounds, under these conditions."""

    problem: Problem
    lower: Floats  # by variable: the bounds that the solver is given, not the proven ones
    upper: Floats
    conditions: Records
    # Original rows that substitution has left violated or undefined, but not provably so.
    violated: Indices = field(default_factory=lambda: indices(0))
    # Original rows that were dropped because the rest implies them.
    redundant: Indices = field(default_factory=lambda: indices(0))
    # Conditions that became bounds.
    moved: Records = field(default_factory=lambda: np.zeros(0, CONDITION))
    # How many more equalities than variables the over-determined part has.
    surplus: int = 0

    def started_at(self, point: Floats) -> "Reduced":
        restarted = replace(self, problem=self.problem.copy())
        restarted.problem.variables["start"] = point
        return restarted

    def as_problem(self) -> Problem:
        """Return a problem with the conditions as rows, and these bounds as the declared ones."""
        problem, rows = self.problem.copy(), new_rows(len(self.conditions))
        problem.variables["lower"], problem.variables["upper"] = self.lower, self.upper
        for name in ("node", "lower", "upper"):
            rows[name] = self.conditions[name]
        return replace(problem, rows=rows, domains=problem.domains[:0])

    @property
    def rows(self) -> Indices:
        """The original rows that remain."""
        return self.conditions["row"][self.conditions["kind"] == FROM_ROW]

    @property
    def partners(self) -> Indices:
        """By condition, the variable that it is complementary to, or NONE."""
        partners = indices(len(self.conditions))
        partners[self.conditions["kind"] == FROM_ROW] = self.problem.rows["partner"][self.rows]
        return partners

    @property
    def bound_inequalities(self) -> int:
        added = self.conditions.compress(self.conditions["kind"] == FROM_BOUNDS)
        return int(np.isfinite([added["lower"], added["upper"]]).sum())


def unreduced(original: Problem) -> Reduced:
    variables = original.variables
    ends = np.sort([variables["lower"], variables["upper"]], axis=0)
    lower, upper = np.where(variables["fixed"], variables["start"], ends)
    return Reduced(original, lower, upper, row_conditions(original))
