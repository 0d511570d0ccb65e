"""The residuals of an iterate that is put together from solved subproblems.

Within a part its subproblem has met the conditions of an optimum, so only the interfaces count.
"""

from dataclasses import replace

import numpy as np

from ipresolve.presolve.postsolve.optimality import Optimality
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.growth import with_sum
from ipresolve.structure.hypergraph import nodes_in_rows, spanning
from ipresolve.studies.decomposition.division import Residuals
from ipresolve.studies.decomposition.whole import Whole

_SHARE_OF_TERMS = 1e-3  # a violation counts against no more than this
# These make the usual tolerance Ipopt's 1e-8, on an objective that it has scaled as it does.
_LEAST_FORCE, _STEEP = 1e-2, 100


class Interfaces:
    def __init__(self, whole: Whole, labels: Indices) -> None:
        is_link, self._has_objective = spanning(whole.pattern, labels), whole.has_objective
        is_interface = nodes_in_rows(whole.pattern, is_link)
        problem, rows, self._variables = whole.around(is_interface)
        is_term, weights = rows >= whole.height, whole.weights[rows]
        graph, objective = with_sum(problem.graph, problem.rows["node"][is_term], weights[is_term])
        self._rows = rows[~is_term]
        self._problem = replace(
            problem, graph=graph, rows=problem.rows[~is_term], objectives=objective
        )
        self._is_link, self._is_interface = is_link[self._rows], is_interface[self._variables]

    def residuals(self, point: Floats, duals: Floats) -> Residuals:
        """Each is relative to the terms that it sums."""
        point, duals, count = point[self._variables], duals[self._rows], len(self._rows)
        at, rows = Optimality(self._problem, point, 1.0), self._problem.rows
        violations = np.maximum(
            rows["lower"] - at.bodies[:count], at.bodies[:count] - rows["upper"]
        )
        violations /= np.maximum(rows["scale"], _SHARE_OF_TERMS * at.scales[:count])
        of_rows = np.append(duals, np.zeros(len(point)))
        # What the rows leave over is the multiplier of a bound, if one is near.
        multipliers = np.append(duals, at.residual(of_rows))
        least = np.clip(_LEAST_FORCE * abs(at.gradient).max(initial=0) / _STEEP, _LEAST_FORCE, 1)
        multiplier_terms = np.maximum(least, abs(at.gradient) + at.sizes.T @ abs(of_rows))
        shares = abs(multipliers) * (at.sizes @ (1 / multiplier_terms))
        breaches = shares * np.minimum(1, at.gaps_by_sign(multipliers) / at.scales)
        found = (
            violations[self._is_link],
            breaches[np.append(self._is_link, self._is_interface) & self._has_objective],
        )
        return Residuals(
            *(float(np.where(np.isnan(own), np.inf, own).max(initial=0)) for own in found)
        )
