"""A relaxation in HiGHS. Its answers only suggest multipliers, from which we prove a bound.

That is the method of Neumaier and Shcherbina, so no tolerance of HiGHS reaches the proof.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ipresolve.interval.arithmetic import add, multiply, negate
from ipresolve.interval.arrays import get, put
from ipresolve.interval.ball import enclosure
from ipresolve.presolve.strong.relaxation import Relaxation
from ipresolve.problem.graph import NONE, Floats, Indices
from ipresolve.problem.sums import NOISE
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import kernel

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "parallel": "off",
}
_PRIMAL_SIMPLEX = 4
# HiGHS would refuse a larger number, and the proof doesn't care what it was told.
_HUGE = 1e14


class Proof(NamedTuple):
    least: float  # of the cost; it is infinite if there is no point at all
    sources: Indices  # the nodes whose rows it adds up
    bounds: Indices  # the sides of nodes that it uses, as rows of (node, side)


class LinearProgram:
    def __init__(self, relaxation: Relaxation, ranges: Floats) -> None:
        import highspy  # It is slow to import, and most runs never get here.

        self.nodes, columns = np.unique(relaxation.terms["child"], return_inverse=True)
        self.relaxation = relaxation._replace(terms=relaxation.terms.copy())
        self.relaxation.terms["child"], self.ranges = columns, ranges[self.nodes]
        self._statuses = highspy.HighsModelStatus
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.passModel(self._model(highspy))
        self.point: Floats | None = None

    def _model(self, highspy: Any) -> Any:
        rows, terms, _ = self.relaxation
        parts = np.clip(terms["weight"], -_HUGE, _HUGE), terms["child"], np.append(0, rows["end"])
        matrix = scipy.sparse.csr_array(parts, (len(rows), len(self.nodes)), copy=True).tocsc()
        matrix.sum_duplicates()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.zeros(len(self.nodes))
        model.col_lower_, model.col_upper_ = _moderate(*self.ranges.T)
        model.row_lower_, model.row_upper_ = _moderate(rows["lower"], rows["upper"])
        entries = model.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        return model

    def minimise(self, column: int, sign: float, budget: Budget) -> Proof | None:
        """`sign` times a column, or nothing if that is NONE. It starts from the last basis."""
        highs, size = self._highs, len(self.relaxation.terms)
        step = 10 + size / 60
        highs.setOptionValue("simplex_iteration_limit", int(min(max(budget.work / step, 1), 1e9)))
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds)
        if column != NONE:
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
            highs.changeColCost(column, sign)
        highs.run()
        budget.spend(
            1500 + 2 * size + step * max(0, highs.getInfoValue("simplex_iteration_count")[1])
        )
        proof, status, self.point = None, highs.getModelStatus(), None
        if status == self._statuses.kOptimal:
            solution = highs.getSolution()
            self.point = np.array(solution.col_value)
            proof = self._prove(np.array(solution.row_dual), column, sign)
        elif status == self._statuses.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            proof = self._prove(np.array(ray), NONE, 0.0) if has_ray else None
        if column != NONE:
            highs.changeColCost(column, 0.0)
        return proof

    def _prove(self, multipliers: Floats, column: int, sign: float) -> Proof | None:
        rows = self.relaxation.rows
        if not np.isfinite(multipliers).all():
            return None
        is_open = np.isinf(np.where(multipliers > 0, rows["lower"], rows["upper"]))
        multipliers[is_open | (abs(multipliers) < NOISE * abs(multipliers).max(initial=0))] = 0.0
        costs = np.zeros_like(self.ranges)
        if column != NONE:
            costs[column] = sign
        least = _least(self.relaxation, multipliers, self.ranges, costs, np.zeros(len(costs)))
        if column == NONE:
            least = math.inf if least > 0 else -math.inf
        pressed, sides = np.nonzero(np.stack([costs[:, 0] > 1e-12, costs[:, 1] < -1e-12], axis=1))
        bounds = np.stack([self.nodes[pressed], sides], axis=1)
        return Proof(least, rows["source"][multipliers != 0], bounds)


def _moderate(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(abs(lower) < _HUGE, lower, -np.inf), np.where(abs(upper) < _HUGE, upper, np.inf)


@kernel
def _least(
    relaxation: Relaxation, multipliers: Floats, ranges: Floats, costs: Floats, sizes: Floats
) -> float:
    """cost.x = y.(Ax) + (cost - A'y).x for any y. The costs become those reduced ones."""
    total, first = (0.0, 0.0), 0
    for position in range(len(multipliers)):
        row, y = relaxation.rows[position], (multipliers[position], multipliers[position])
        if y[0] != 0:
            total = add(total, multiply(y, (row.lower, row.upper)))
            for term in relaxation.terms[first : row.end]:
                part = multiply(y, enclosure((term.weight, term.error)))
                put(costs, term.child, add(get(costs, term.child), negate(part)))
                sizes[term.child] = max(sizes[term.child], abs(part[0]))
        first = row.end
    for column in range(len(costs)):
        cost = get(costs, column)
        part = multiply(cost, get(ranges, column))
        # As in any sum, coefficients that cancel to noise are gone. It matters only if unbounded.
        if part[0] > -math.inf or max(-cost[0], cost[1]) >= NOISE * sizes[column]:
            total = add(total, part)
    return total[0]
