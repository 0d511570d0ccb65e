"""What ties a problem's variables together: its rows, and the terms of its objective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, as_indices, prune
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.hypergraph import stacked
from ipresolve.structure.pattern import Pattern


class CouplingTerms(NamedTuple):
    """Nodes, none a sum, whose weighted sum is the first objective up to a constant."""

    nodes: Indices
    weights: Floats


def objective_terms(problem: Problem) -> CouplingTerms:
    weights = np.zeros(len(problem.graph.nodes))
    weights[problem.objectives[:1]] = 1.0
    _distribute_weights(problem.graph, weights)
    nodes = np.flatnonzero((weights != 0) & (problem.graph.nodes["op"] != Op.CONSTANT))
    return CouplingTerms(as_indices(nodes), weights[nodes])


@kernel
def _distribute_weights(graph: ExpressionGraph, weights: Floats) -> None:
    for index in range(len(graph.nodes) - 1, -1, -1):
        node = graph.nodes[index]
        if node.op == Op.SUM and weights[index] != 0:
            for position in range(node.first, node.end):
                edge = graph.edges[position]
                weights[edge.child] += weights[index] * edge.weight
            weights[index] = 0.0


def unknowns_under(problem: Problem, nodes: Indices) -> Pattern:
    """Return a pattern with a row for each node, of the unfixed variables under it."""
    try:
        pattern = incidence(problem.graph, nodes, len(problem.variables))
    except TooDense:
        raise ModelError("the model is too dense to be seen as a graph") from None
    return pattern.only(~problem.variables["fixed"][pattern.columns])


def coupling_as_read(raw: Problem) -> Pattern:
    """Return the pattern of the rows as written, then of the simplified objective's terms."""
    graph, renumbered = prune(raw.graph, raw.rows["node"], len(raw.variables))
    rows = unknowns_under(replace(raw, graph=graph), renumbered[raw.rows["node"]])
    objective = prepare(replace(raw, rows=raw.rows[:0]))
    return stacked(rows, unknowns_under(objective, objective_terms(objective).nodes))
