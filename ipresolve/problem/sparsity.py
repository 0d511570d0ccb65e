"""The structure of a problem's derivatives."""

from functools import cached_property

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, Indices, as_indices, held_by
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import copied
from ipresolve.structure.pattern import Pattern

_MAX_PAIRS = 300_000_000
# Their second derivatives are zero wherever they exist.
_STRAIGHT = [Op.SUM, Op.IF, Op.MIN, Op.MAX, Op.ABS]
_FLAT = [Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.FLOOR, Op.CEIL]


class Sparsity:
    """Of some rows and the objectives, in the free survivors. Each part may raise TooDense."""

    def __init__(self, problem: Problem, rows: Indices) -> None:
        self.graph, self.rows, self.objectives = problem.graph, rows, problem.objectives
        self.is_column = problem.survives & ~problem.variables["fixed"]

    @cached_property
    def jacobian(self) -> Pattern:
        return self._under(self.rows)

    def hessian_nonzeros(self) -> int:
        """Of the Lagrangian, in both triangles."""
        left, right = map(self._under, self._interacting_nodes())
        if left.lengths.astype(float) @ right.lengths > _MAX_PAIRS:
            raise TooDense
        half = left.matrix().T @ right.matrix()
        return int((half + half.T).nnz)

    def _under(self, nodes: Indices) -> Pattern:
        return incidence(self.graph, nodes, len(self.is_column)).with_columns(self.is_column)

    def _interacting_nodes(self) -> Indices:
        """Pairs of nodes, in two rows: each variable of one meets each variable of the other."""
        nodes, children = copied(self.graph.nodes), self.graph.edges["child"]
        op, first, last = nodes["op"], nodes["first"], nodes["end"] - 1
        is_quotient, is_product = op == Op.DIVIDE, op == Op.MULTIPLY
        is_dense = ~np.isin(op, _STRAIGHT + _FLAT) & ~is_quotient & ~is_product & (last >= first)
        # All pairs under a dense operator are counted with it, so nothing below it matters.
        closed = is_dense | np.isin(op, _FLAT)
        nodes["end"][closed] = first[closed]
        nodes["end"][is_quotient] -= 1
        used = held_by(
            ExpressionGraph(nodes, self.graph.edges), as_indices(self.rows, self.objectives)
        )
        binary = used & (is_quotient | is_product)
        squared = as_indices(np.flatnonzero(used & is_dense), children[last[used & is_quotient]])
        left, right = (as_indices(children[side[binary]], squared) for side in (first, last))
        keys = np.sort(left.astype(np.int64) * len(nodes) + right)
        return np.array(np.divmod(keys[np.diff(keys, prepend=-1) != 0], len(nodes)), np.int32)
