"""The least and greatest of each variable over a linear relaxation."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.presolve.strong.contractor import Finding, Snapshot, has_moved
from ipresolve.presolve.strong.linear_program import LinearProgram, Proof
from ipresolve.presolve.strong.relaxation import relax
from ipresolve.problem.conditions import FROM_BOUNDS
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, edges_of, postorder
from ipresolve.problem.history import Support
from ipresolve.runtime.budget import Budget

# A larger graph is optimised a window at a time.
_WINDOW = 1500
# A window is given up after this many programs in a row have gained nothing.
_PATIENCE = 60


class Optimisation:
    name = "linear relaxation"

    def __init__(self) -> None:
        self._next = 0

    def contract(self, snapshot: Snapshot, budget: Budget) -> Finding:
        ranges, proofs = snapshot.ranges(), dict[tuple[int, int], Proof]()
        is_operator = snapshot.graph.nodes["op"] >= Op.SUM
        nodes = as_indices(np.flatnonzero(is_operator & (snapshot.box["owner"] != NONE)))
        for window, share in self._windows(snapshot, nodes, budget):
            is_sought = len(window) <= _WINDOW
            _contract_window(
                snapshot,
                window,
                snapshot.targets[: None if is_sought else 0],
                ranges,
                proofs,
                share,
            )
            if budget.exhausted or (NONE, 0) in proofs:
                break
        return Finding(
            ranges, (NONE, 0) in proofs, lambda node, side: _support(snapshot, proofs[node, side])
        )

    def _windows(
        self, snapshot: Snapshot, nodes: Indices, budget: Budget
    ) -> Iterator[tuple[Indices, Budget]]:
        if len(nodes) <= _WINDOW:
            yield from [(nodes, budget)] if len(nodes) else []
            return
        if self._next == 0:  # A clash of balances may span the whole model.
            yield nodes, budget.share(0.5)
        size, (parent, positions) = len(snapshot.box), edges_of(snapshot.graph, nodes)
        children = snapshot.graph.edges["child"][positions]
        varies = snapshot.graph.nodes["op"][children] != Op.CONSTANT
        links = scipy.sparse.csr_array((varies, (nodes[parent], children)), (size, size))
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(links.tocsr())
        windows = np.array_split(order[np.isin(order, nodes)], math.ceil(len(nodes) / _WINDOW))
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
    """Each proof starts from the snapshot, so that it can be told by itself."""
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
    ends, is_open = program.ranges[columns], np.ones((len(columns), 2), bool)
    near = 1e-9 * np.maximum(1, np.nan_to_num(abs(ends), posinf=0))
    for place, side in np.ndindex(*is_open.shape):
        if program.point is not None:  # No program can improve a bound that a solution attains.
            is_open &= abs(program.point[columns, None] - ends) > near
        if budget.exhausted or idle == _PATIENCE:
            return
        if is_open[place, side]:
            node, sign, idle = int(program.nodes[columns[place]]), 1.0 - 2 * side, idle + 1
            proof = program.minimise(int(columns[place]), sign, budget)
            if proof is not None and sign * ranges[node, side] < proof.least < math.inf:
                ranges[node, side], proofs[node, side] = sign * proof.least, proof
                idle *= not has_moved(given[[node]], ranges[[node]])


def _support(snapshot: Snapshot, proof: Proof) -> Support:
    """A node's bound is a row's own side, or else rests on its variables and on that row."""
    graph, box, table = snapshot.graph, snapshot.box, snapshot.conditions
    nodes, sides = proof.bounds.T
    is_variable = graph.nodes["op"][nodes] == Op.VARIABLE
    inner, is_upper = nodes[~is_variable], sides[~is_variable] == 1
    behind = np.where(is_upper, box["upper_owner"][inner], box["lower_owner"][inner])
    inner, is_upper, behind = (part[behind != NONE] for part in (inner, is_upper, behind))
    is_stated = np.where(
        is_upper,
        box["upper"][inner] == table["upper"][behind],
        box["lower"][inner] == table["lower"][behind],
    )
    curved = proof.sources[graph.nodes["op"][proof.sources] != Op.SUM]
    held = postorder(graph, as_indices(curved, inner[~is_stated]), 0)
    variables = held[graph.nodes["op"][held] == Op.VARIABLE].tolist()
    bounds = [
        *map(tuple, proof.bounds[is_variable].tolist()),
        *((v, s) for v in variables for s in (0, 1)),
    ]
    used = table[np.unique(np.append(behind, box["owner"][curved]))]
    return Support(used[(used["kind"] != FROM_BOUNDS) | (used["node"] != used["variable"])], bounds)
