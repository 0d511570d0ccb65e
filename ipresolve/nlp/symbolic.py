"""A problem whose given numbers are still symbols, so that it can be had for other values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import evaluate, values_at
from ipresolve.problem.graph import (
    ExpressionGraph,
    Floats,
    Indices,
    Mask,
    Records,
    as_indices,
    indices,
    prune,
)
from ipresolve.problem.incidence import incidence
from ipresolve.problem.problem import Problem
from ipresolve.structure.hypergraph import counts_in

SIDES = ("lower", "upper")
# A side of a row, or a bound of a variable, that is the value of a node.
SIDE = np.dtype([("is_row", np.bool_), ("index", np.int32), ("side", np.int8), ("node", np.int32)])


@dataclass
class Symbolic:
    """The symbols are fixed variables of a problem that isn't prepared. Its graph is in order."""

    raw: Problem
    sides: Records
    outputs: Indices  # nodes that no row needs
    _under_sides: tuple[
        ExpressionGraph, Indices
    ]  # that part of the graph, and each node's place in it

    @classmethod
    def of(cls, raw: Problem, sides: Records | None = None, outputs: Any = ()) -> "Symbolic":
        raw, sides = raw.copy(), np.zeros(0, SIDE) if sides is None else sides.copy()
        own, outputs = raw.roots(), as_indices(outputs, indices(0))
        raw.graph, new = prune(
            raw.graph, as_indices(own, sides["node"], outputs), len(raw.variables)
        )
        raw.move_roots(new[own])
        sides["node"] = new[sides["node"]]
        return cls(raw, sides, new[outputs], prune(raw.graph, sides["node"], len(raw.variables)))

    def at(self, point: Floats) -> "Symbolic":
        """With these values, of which the symbols' give the sides."""
        raw = self.raw.copy()
        raw.variables["start"] = point
        if len(self.sides):
            set_sides(raw, self.sides, self.side_values(self.sides, point))
        return replace(self, raw=raw)

    def side_values(self, sides: Records, point: Floats) -> Floats:
        graph, places = self._under_sides
        return evaluate(graph, self.raw.opaques, point)[places[sides["node"]]]

    def sides_holding(self, variables: Mask) -> Mask:
        pattern = incidence(self.raw.graph, as_indices(self.sides["node"]), len(variables))
        return counts_in(pattern, variables) > 0

    def values(self, point: Floats) -> Floats:
        """By node."""
        return values_at(self.raw, point)

    def slopes(self, nodes: Indices, values: Floats) -> "scipy.sparse.csr_array":
        """In the symbols too. One that is infinite or undefined counts as none."""
        matrix = jacobian(self.raw, as_indices(nodes), values)
        matrix.data = np.nan_to_num(matrix.data, posinf=0, neginf=0)
        return matrix


def set_sides(problem: Problem, sides: Records, values: Floats) -> None:
    for is_row, table in enumerate((problem.variables, problem.rows)):
        for side, name in enumerate(SIDES):
            own = (sides["is_row"] == is_row) & (sides["side"] == side)
            table[name][sides["index"][own]] = values[own]


def bodies_of(problem: Problem, sides: Records) -> Indices:
    """The node that each side limits."""
    nodes = sides["index"].copy()
    nodes[sides["is_row"]] = problem.rows["node"][nodes[sides["is_row"]]]
    return nodes
