"""A reduced problem as the functions that pounce calls, scaled and to be minimised."""

import numpy as np

from ipresolve.formats.nl.scales import Scales
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.studies.decomposition.whole import Whole


class Callbacks:
    """Its columns are the unknowns, and its rows the conditions. What is undefined is NaN."""

    def __init__(self, whole: Whole, scales: Scales) -> None:
        """Raises TooDense."""
        reduced, table, self._height = whole.reduced, whole.reduced.conditions, whole.height
        problem, self.columns = reduced.problem, np.flatnonzero(whole.is_unknown)
        roots = as_indices(table["node"], problem.objectives[:1])
        self._own = own = Derivatives(problem, roots, whole.is_unknown)
        self._scales = scales.variables[self.columns]
        self._weight = whole.sign * scales.objective
        self._factors = np.append(scales.conditions, self._weight)[: len(roots)]

        start = np.nan_to_num(problem.variables["start"])
        self._point = np.clip(start, reduced.lower, reduced.upper)
        self.start = self._scales * start[self.columns]
        self.inside = self._scales * whole.start[self.columns]  # where pounce will move it
        self.bounds = [self._scales * side[self.columns] for side in (reduced.lower, reduced.upper)]
        self.sides = [scales.conditions * table[side] for side in ("lower", "upper")]

        places, bends = np.cumsum(whole.is_unknown) - 1, own.triangle
        self._slope_columns = places[own.columns]
        self._slope_factors = self._factors[own.rows] / scales.variables[own.columns]
        self._of_rows = int((own.rows < self._height).sum())  # The objective's slopes come last.
        self._bend_places = places[bends.rows], places[bends.columns]
        self._bend_factors = 1 / (scales.variables[bends.rows] * scales.variables[bends.columns])
        self._latest: Floats | None = None
        self._values = self._point
        self._slopes: Floats | None = None

    def point(self, unknowns: Floats) -> Floats:
        """By variable, in the user's scale."""
        point = self._point.copy()
        point[self.columns] = unknowns / self._scales
        return point

    def duals(self, multipliers: Floats) -> Floats:
        """From pounce's, in AMPL's signs and the user's scale."""
        return -multipliers * self._factors[: self._height] / self._weight

    def objective(self, unknowns: Floats) -> float:
        return self._weight * float(self._at(unknowns)[self._own.roots[self._height :]].sum())

    def constraints(self, unknowns: Floats) -> Floats:
        return (self._factors * self._at(unknowns)[self._own.roots])[: self._height]

    def gradient(self, unknowns: Floats) -> Floats:
        own, gradient = slice(self._of_rows, None), np.zeros(len(self.columns))
        gradient[self._slope_columns[own]] = self._slopes_at(unknowns)[own]
        return gradient

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._own.rows[: self._of_rows], self._slope_columns[: self._of_rows]

    def jacobian(self, unknowns: Floats) -> Floats:
        return self._slopes_at(unknowns)[: self._of_rows]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._bend_places

    def hessian(self, unknowns: Floats, multipliers: Floats, of_objective: float) -> Floats:
        weights = self._factors * np.append(multipliers, of_objective)[: len(self._factors)]
        return self._bend_factors * self._own.triangle_entries(self._at(unknowns), weights)

    def _at(self, unknowns: Floats) -> Floats:
        """By node. pounce asks for several things at each point."""
        if self._latest is None or not np.array_equal(unknowns, self._latest):
            self._values = values_at(self._own.problem, self.point(unknowns))
            self._latest, self._slopes = unknowns.copy(), None
        return self._values

    def _slopes_at(self, unknowns: Floats) -> Floats:
        values = self._at(unknowns)
        if self._slopes is None:
            self._slopes = self._slope_factors * self._own.entries(values)
        return self._slopes
