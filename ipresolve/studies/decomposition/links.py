"""How a subproblem treats a row that reaches out of its region."""

from enum import IntEnum
from functools import cached_property

import numpy as np

from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import NONE, Floats, Indices, Mask
from ipresolve.structure.matching import maximum_matching
from ipresolve.studies.decomposition.division import Split
from ipresolve.studies.decomposition.whole import Whole

# To miss a row by so many times its terms doubles its multiplier. Stiffer links converge slowly.
_GIVE = 5.0


class Link(IntEnum):
    PRIMAL = 0  # as a constraint, with the neighbours' values
    DUAL = 1  # in the objective, at the neighbours' multiplier
    SOFT = 2  # as a constraint that may be missed, at that multiplier and a quadratic price


class Links:
    def __init__(self, whole: Whole, split: Split) -> None:
        flat, table = whole.flat, whole.reduced.conditions
        self._whole, self._split = whole, split
        self._equations = np.flatnonzero(table["lower"] == table["upper"])
        self._has_choice = whole.has_objective and len(self._equations) < whole.is_unknown.sum()
        matrix = jacobian(flat, flat.rows["node"], values_at(flat, whole.start))
        matrix.data = np.nan_to_num(matrix.data, posinf=0, neginf=0)
        self._gradient, self._slopes = abs(matrix.T @ whole.weights), abs(matrix[: whole.height])
        self._gradient[~whole.is_unknown] = 0

    def kinds(self, region: Mask, has_failed: bool) -> Indices:
        """By condition.

        A primal link can make a subproblem infeasible, and a dual one unbounded, so they are soft.
        But without a choice, a region must have as many equations as unknowns.
        """
        whole, own = self._whole, Link.SOFT if has_failed else Link.PRIMAL
        kinds = np.where(region[self.owners], own, Link.DUAL)
        if self._has_choice:
            kinds[:] = Link.SOFT
        if not has_failed:
            kinds[whole.conditions_of(self._split.primal_links)] = Link.PRIMAL
            kinds[whole.conditions_of(self._split.dual_links)] = Link.DUAL
        return kinds

    def stiffness(self, point: Floats, duals: Floats) -> Floats:
        """By condition: the quadratic price of a miss, in the model's own units."""
        sizes = np.maximum(1, abs(point))
        terms, worths = self._slopes @ sizes, (self._gradient * sizes)[self._gradient > 0]
        terms[terms == 0] = 1.0
        if (known := (abs(duals) * terms)[self._equations]).any():
            worths = known[known > 0]
        usual = np.median(worths) if len(worths) else 1.0
        return np.maximum(abs(duals), usual / terms) / (_GIVE * terms)

    @cached_property
    def owners(self) -> Indices:
        """By condition: the unknown in which it weighs most, or NONE if it has none.

        As far as can be, each equation has one of its own.
        """
        pattern = self._whole.pattern.take(np.arange(self._whole.height))
        rows, columns = pattern.rows, pattern.columns
        slopes = self._slopes[rows, columns] if len(rows) else np.zeros(0)
        pattern = pattern._replace(columns=columns[np.lexsort((-slopes, rows))])
        owners = np.where(pattern.lengths, np.append(pattern.columns, 0)[pattern.start[:-1]], NONE)
        matched = maximum_matching(pattern.take(self._equations))
        owners[self._equations[matched >= 0]] = matched[matched >= 0]
        return owners
