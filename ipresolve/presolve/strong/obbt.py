"""Optimisation-based bound tightening (OBBT): each variable's extremes over a linear relaxation.

HiGHS only suggests multipliers, from which we prove each bound as Neumaier and Shcherbina do. So
no tolerance of HiGHS reaches the proof.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from ipresolve.interval.arithmetic import add, get, multiply, negate, put
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op
from ipresolve.presolve.strong.contractor import Contraction, Snapshot, has_moved
from ipresolve.presolve.strong.relaxation import Relaxation, relax
from ipresolve.problem.conditions import FROM_BOUNDS
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, edges_of, postorder
from ipresolve.problem.log import Support
from ipresolve.problem.simplify import CANCELLATION_NOISE
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import kernel

_SIMPLEX_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "parallel": "off",
}
_PRIMAL_SIMPLEX = 4
# HiGHS would refuse a larger number, and the proof doesn't care what it was told.
_MAX_HIGHS_NUMBER = 1e14
# A larger graph is optimised a window at a time.
_WINDOW_NODES = 1500
# A window is given up after this many programs in a row have gained nothing.
_MAX_IDLE_PROGRAMS = 60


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
        for name, value in _SIMPLEX_OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.passModel(self._model(highspy))
        self.point: Floats | None = None

    def _model(self, highspy: Any) -> Any:
        rows, terms, _ = self.relaxation
        weights = np.clip(terms["weight"], -_MAX_HIGHS_NUMBER, _MAX_HIGHS_NUMBER)
        parts = weights, terms["child"], np.append(0, rows["end"])
        matrix = scipy.sparse.csr_array(parts, (len(rows), len(self.nodes)), copy=True).tocsc()
        matrix.sum_duplicates()
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.zeros(len(self.nodes))
        model.col_lower_, model.col_upper_ = _without_huge(*self.ranges.T)
        model.row_lower_, model.row_upper_ = _without_huge(rows["lower"], rows["upper"])
        entries = model.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        return model

    def minimise(self, column: int, sign: float, budget: Budget) -> Proof | None:
        """Minimise `sign` times a column from the last basis. For NONE, only test feasibility."""
        highs, size = self._highs, len(self.relaxation.terms)
        iteration_work = 10 + size / 60
        limit = int(min(max(budget.work / iteration_work, 1), 1e9))
        highs.setOptionValue("simplex_iteration_limit", limit)
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds)
        if column != NONE:
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
            highs.changeColCost(column, sign)
        highs.run()
        iterations = max(0, highs.getInfoValue("simplex_iteration_count")[1])
        budget.spend(1500 + 2 * size + iteration_work * iterations)
        status = highs.getModelStatus()
        proof = self.point = None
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
        is_noise = abs(multipliers) < CANCELLATION_NOISE * abs(multipliers).max(initial=0)
        multipliers[is_open | is_noise] = 0.0
        costs = np.zeros_like(self.ranges)
        if column != NONE:
            costs[column] = sign
        least = _dual_bound(self.relaxation, multipliers, self.ranges, costs, np.zeros(len(costs)))
        if column == NONE:
            least = math.inf if least > 0 else -math.inf
        active, sides = np.nonzero(np.stack([costs[:, 0] > 1e-12, costs[:, 1] < -1e-12], axis=1))
        bounds = np.stack([self.nodes[active], sides], axis=1)
        return Proof(least, rows["source"][multipliers != 0], bounds)


def _without_huge(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    lower = np.where(abs(lower) < _MAX_HIGHS_NUMBER, lower, -np.inf)
    return lower, np.where(abs(upper) < _MAX_HIGHS_NUMBER, upper, np.inf)


@kernel
def _dual_bound(
    relaxation: Relaxation, multipliers: Floats, ranges: Floats, costs: Floats, sizes: Floats
) -> float:
    """Bound cost.x = y.(Ax) + (cost - A'y).x from below. `costs` become the reduced costs."""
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
        if part[0] > -math.inf or max(-cost[0], cost[1]) >= CANCELLATION_NOISE * sizes[column]:
            total = add(total, part)
    return total[0]


class Obbt:
    name = "linear relaxation"

    def __init__(self) -> None:
        self._next = 0

    def contract(self, snapshot: Snapshot, budget: Budget) -> Contraction:
        ranges, proofs = snapshot.ranges(), dict[tuple[int, int], Proof]()
        is_operator = snapshot.graph.nodes["op"] >= Op.SUM
        nodes = as_indices(np.flatnonzero(is_operator & (snapshot.box["owner"] != NONE)))
        for window, share in self._windows(snapshot, nodes, budget):
            # A window that is too large is only tested for feasibility.
            targets = snapshot.targets if len(window) <= _WINDOW_NODES else snapshot.targets[:0]
            _contract_window(snapshot, window, targets, ranges, proofs, share)
            if budget.exhausted or (NONE, 0) in proofs:
                break
        is_empty = (NONE, 0) in proofs
        return Contraction(ranges, is_empty, lambda n, side: _support(snapshot, proofs[n, side]))

    def _windows(
        self, snapshot: Snapshot, nodes: Indices, budget: Budget
    ) -> Iterator[tuple[Indices, Budget]]:
        if len(nodes) <= _WINDOW_NODES:
            if len(nodes):
                yield nodes, budget
            return
        if self._next == 0:  # A conflict between balances may span the whole model.
            yield nodes, budget.share(0.5)
        size, (parent, positions) = len(snapshot.box), edges_of(snapshot.graph, nodes)
        children = snapshot.graph.edges["child"][positions]
        varies = snapshot.graph.nodes["op"][children] != Op.CONSTANT
        links = scipy.sparse.csr_array((varies, (nodes[parent], children)), (size, size))
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(links.tocsr())
        count = math.ceil(len(nodes) / _WINDOW_NODES)
        windows = np.array_split(order[np.isin(order, nodes)], count)
        for _ in windows:
            self._next += 1
            yield as_indices(windows[self._next % len(windows)]), budget


def _contract_window(
    snapshot: Snapshot,
    nodes: Indices,
    targets: Indices,
    ranges: Floats,
    proofs: dict[tuple[int, int], Proof],
    budget: Budget,
) -> None:
    """Optimise the targets. Each proof starts from the snapshot, so that it stands by itself."""
    given = snapshot.ranges()
    budget.spend(5000 + 40 * len(nodes) + len(given) // 5)
    if budget.exhausted or len((relaxation := relax(snapshot.graph, nodes, given)).rows) == 0:
        return
    program = LinearProgram(relaxation, given)
    proof = program.minimise(NONE, 0.0, budget)
    if proof is not None and proof.least == math.inf:
        proofs[NONE, 0] = proof
    if program.point is None:
        return
    columns, idle = np.flatnonzero(np.isin(program.nodes, targets)), 0
    ends, is_improvable = program.ranges[columns], np.ones((len(columns), 2), bool)
    tolerance = 1e-9 * np.maximum(1, np.nan_to_num(abs(ends), posinf=0))
    for target, side in np.ndindex(*is_improvable.shape):
        if program.point is not None:  # No program can improve a bound that a solution attains.
            is_improvable &= abs(program.point[columns, None] - ends) > tolerance
        if budget.exhausted or idle == _MAX_IDLE_PROGRAMS:
            return
        if is_improvable[target, side]:
            node, sign, idle = int(program.nodes[columns[target]]), 1.0 - 2 * side, idle + 1
            proof = program.minimise(int(columns[target]), sign, budget)
            if proof is not None and sign * ranges[node, side] < proof.least < math.inf:
                ranges[node, side], proofs[node, side] = sign * proof.least, proof
                if has_moved(given[[node]], ranges[[node]]):
                    idle = 0


def _support(snapshot: Snapshot, proof: Proof) -> Support:
    """Return what a proof rests on.

    An inner node's bound is a row's own side, or else rests on its variables and on that row.
    """
    graph, box, table = snapshot.graph, snapshot.box, snapshot.conditions
    nodes, sides = proof.bounds.T
    is_variable = graph.nodes["op"][nodes] == Op.VARIABLE
    inner, is_upper = nodes[~is_variable], sides[~is_variable] == 1
    owner = np.where(is_upper, box["upper_owner"][inner], box["lower_owner"][inner])
    inner, is_upper, owner = (part[owner != NONE] for part in (inner, is_upper, owner))
    bound = np.where(is_upper, box["upper"][inner], box["lower"][inner])
    is_stated = bound == np.where(is_upper, table["upper"][owner], table["lower"][owner])
    nonlinear = proof.sources[graph.nodes["op"][proof.sources] != Op.SUM]
    below = postorder(graph, as_indices(nonlinear, inner[~is_stated]), 0)
    variables = below[graph.nodes["op"][below] == Op.VARIABLE].tolist()
    bounds = list(map(tuple, proof.bounds[is_variable].tolist()))
    bounds += [(variable, side) for variable in variables for side in (0, 1)]
    used = table[np.unique(np.append(owner, box["owner"][nonlinear]))]
    return Support(used[(used["kind"] != FROM_BOUNDS) | (used["node"] != used["variable"])], bounds)
