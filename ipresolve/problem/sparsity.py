"""Sparsity patterns of a problem: of its derivatives, its equalities and its objective's terms."""

from functools import cached_property

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, as_indices, held_by
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Indices, copied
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
        used = held_by(ExpressionGraph(nodes, self.graph.edges), roots)
        binary = used & (is_quotient | is_product)
        squared = as_indices(np.flatnonzero(used & is_dense), children[last[used & is_quotient]])
        left, right = (as_indices(children[side[binary]], squared) for side in (first, last))
        keys = np.sort(left.astype(np.int64) * len(nodes) + right)
        return np.array(np.divmod(keys[np.diff(keys, prepend=-1) != 0], len(nodes)), np.int32)
