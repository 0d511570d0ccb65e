"""Sparsity patterns of a problem: of its derivatives, its equalities and its objective's terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, as_indices, nodes_under, prune
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records, copied
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.hypergraph import stacked
from ipresolve.structure.pattern import Pattern

_MAX_HESSIAN_PAIRS = 300_000_000
# Their second derivatives are zero wherever they exist.
_PIECEWISE_LINEAR = [Op.SUM, Op.IF, Op.MIN, Op.MAX, Op.ABS]
_PIECEWISE_CONSTANT = [Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.CEIL]


class Sparsity:
    """The Jacobian and Hessian patterns in the unfixed survivors. Each may raise TooDense."""

    def __init__(self, problem: Problem, rows: Indices) -> None:
        self.graph, self.rows, self.objectives = problem.graph, rows, problem.objectives
        self.is_column = problem.survives & ~problem.variables["fixed"]

    @cached_property
    def jacobian(self) -> Pattern:
        return self._pattern_of(self.rows)

    def hessian_nonzeros(self) -> int:
        """Count the nonzeros in both triangles of the Lagrangian's Hessian."""
        left, right = map(self._pattern_of, self._interacting_nodes())
        if left.lengths.astype(float) @ right.lengths > _MAX_HESSIAN_PAIRS:
            raise TooDense
        half = left.matrix().T @ right.matrix()
        return int((half + half.T).nnz)

    def _pattern_of(self, nodes: Indices) -> Pattern:
        return incidence(self.graph, nodes, len(self.is_column)).with_columns(self.is_column)

    def _interacting_nodes(self) -> Indices:
        """Return pairs of nodes, as two rows, whose variables all meet in the Hessian."""
        nodes, children = copied(self.graph.nodes), self.graph.edges["child"]
        op, first, last = nodes["op"], nodes["first"], nodes["end"] - 1
        is_quotient, is_product = op == Op.DIVIDE, op == Op.MULTIPLY
        is_dense = ~np.isin(op, _PIECEWISE_LINEAR + _PIECEWISE_CONSTANT)
        is_dense &= ~is_quotient & ~is_product & (last >= first)
        # All pairs under a dense operator are counted with it, so nothing below it matters.
        closed = is_dense | np.isin(op, _PIECEWISE_CONSTANT)
        nodes["end"][closed] = first[closed]
        nodes["end"][is_quotient] -= 1
        roots = as_indices(self.rows, self.objectives)
        used = nodes_under(ExpressionGraph(nodes, self.graph.edges), roots)
        binary = used & (is_quotient | is_product)
        squared = as_indices(np.flatnonzero(used & is_dense), children[last[used & is_quotient]])
        left, right = (as_indices(children[side[binary]], squared) for side in (first, last))
        keys = np.sort(left.astype(np.int64) * len(nodes) + right)
        return np.array(np.divmod(keys[np.diff(keys, prepend=-1) != 0], len(nodes)), np.int32)


def equations_in(problem: Problem, table: Records, is_free: Mask) -> tuple[Indices, Pattern]:
    """Return the equalities' positions in a table of rows, and their pattern. Raises TooDense."""
    positions = np.flatnonzero(table["lower"] == table["upper"])
    pattern = incidence(problem.graph, table["node"][positions], len(is_free))
    return positions, pattern.only(is_free[pattern.columns])


def declared_equations(original: Problem) -> tuple[Indices, Pattern]:
    variables = original.variables
    is_free = ~variables["fixed"] & (variables["lower"] < variables["upper"])
    return equations_in(original, original.rows, is_free)


@contextmanager
def refusing_too_dense() -> Iterator[None]:
    """Turn TooDense into a ModelError, for work that can't do without the pattern."""
    try:
        yield
    except TooDense:
        raise ModelError(
            "the equations share too many variables to be ordered into blocks; "
            "give each large shared expression a variable of its own"
        ) from None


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
