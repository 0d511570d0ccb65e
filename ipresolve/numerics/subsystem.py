"""Any rows of a problem as equations in any of its variables, however many of each."""

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.values import term_sizes, values_at
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.linearise import TERM_FLOOR
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.runtime.budget import time_left


class Subsystem(Equations):
    """This treats any rows as equations in any variables. The others stay as in `point`."""

    shuns_bounds = False  # whether a near bound slows an unknown
    weights: Floats | float = 1.0  # by unknown: a further factor on its scale

    def __init__(
        self,
        derivatives: Derivatives,
        targets: Floats,
        unknowns: Indices,
        point: Floats,
        bounds: Floats,
        sizes: Floats,
    ) -> None:
        """A root whose target is NaN is left out. Bounds and typical sizes are by variable."""
        self.derivatives, self.unknowns, self._point = derivatives, unknowns, point.copy()
        self.chosen = np.flatnonzero(~np.isnan(targets))
        self._roots, self._targets = derivatives.roots[self.chosen], targets[self.chosen]
        (self.lower, self.upper), self.sizes = bounds[:, unknowns], sizes[unknowns]
        rows, columns = indices(len(targets)), indices(len(point))
        rows[self.chosen], columns[unknowns] = np.arange(len(self.chosen)), np.arange(len(unknowns))
        rows, columns = rows[derivatives.rows], columns[derivatives.columns]
        self._entries = np.flatnonzero((rows != NONE) & (columns != NONE))
        self.rows, self.columns = rows[self._entries], columns[self._entries]
        self.shape, self.budget = (len(self.chosen), len(unknowns)), time_left()
        self.start, self.values = point[unknowns], np.zeros(0)

    @classmethod
    def around(cls, evaluation: Evaluation, targets: Floats, is_unknown: Mask) -> "Subsystem":
        """Build a subsystem of a problem's rows, in the scale of this point. Targets are by row."""
        derivatives, sizes = evaluation.derivatives, evaluation.scale.variables
        targets = np.append(targets, np.full(len(derivatives.roots) - len(targets), np.nan))
        unknowns = np.flatnonzero(is_unknown)
        return cls(derivatives, targets, unknowns, evaluation.point, evaluation.bounds, sizes)

    @property
    def is_linear_entry(self) -> Mask:
        return self.derivatives.is_linear[self._entries]

    def whole(self, values: Floats) -> Floats:
        """Return every variable's value, given those of the unknowns."""
        point = self._point.copy()
        point[self.unknowns] = values
        return point

    def _residuals(self, point: Floats) -> Floats:
        self.values = values_at(self.derivatives.problem, self.whole(point))
        return self.values[self._roots] - self._targets

    def linearised(self, floor: float | None = None) -> Linear:
        point, height = self.values[self.unknowns], self.shape[0]
        scales = np.maximum(abs(point), (floor or self.floor) * self.sizes)
        if self.shuns_bounds:
            scales = np.minimum(point - self.lower, self.upper - point).clip(1e-3 * scales, scales)
        scales = scales * self.weights
        jacobian = self.derivatives.entries(self.values)[self._entries]
        finite = np.where(np.isfinite(jacobian), abs(jacobian), 0)
        graph = self.derivatives.problem.graph
        terms = abs(self._targets) + term_sizes(graph, self._roots, self.values)
        shares = finite * np.maximum(abs(point), TERM_FLOOR * self.sizes)[self.columns]
        norms = np.sqrt(np.bincount(self.rows, (finite * scales[self.columns]) ** 2, height))
        norms = np.where((0 < norms) & (norms < np.inf), norms, 1.0)
        residuals = self.values[self._roots] - self._targets
        terms += np.bincount(self.rows, shares, height)
        return self._scaled(residuals, jacobian, scales, norms, terms)
