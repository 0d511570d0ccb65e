"""A problem whose given numbers are still symbols, and the changes that can be made to them."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import scipy

from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import evaluate, values_at
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, indices, prune
from ipresolve.problem.incidence import incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records, record_type
from ipresolve.structure.hypergraph import counts_in

SIDES = ("lower", "upper")
# A side of a row, or a bound of a variable, that is the value of a node.
SIDE = record_type(is_row=np.bool_, index=np.int32, side=np.int8, node=np.int32)


@dataclass
class Symbolic:
    """The symbols are fixed variables of a problem that isn't prepared. Its graph is in order."""

    raw: Problem
    sides: Records
    outputs: Indices  # nodes that no row needs
    _side_graph: tuple[ExpressionGraph, Indices]  # the graph of the sides, and each node's place

    @classmethod
    def of(cls, raw: Problem, sides: Records | None = None, outputs: Any = ()) -> "Symbolic":
        raw, sides = raw.copy(), np.zeros(0, SIDE) if sides is None else sides.copy()
        roots, outputs = raw.roots(), as_indices(outputs, indices(0))
        kept = as_indices(roots, sides["node"], outputs)
        raw.graph, new = prune(raw.graph, kept, len(raw.variables))
        raw.move_roots(new[roots])
        sides["node"] = new[sides["node"]]
        return cls(raw, sides, new[outputs], prune(raw.graph, sides["node"], len(raw.variables)))

    def at(self, point: Floats) -> "Symbolic":
        """Return a copy that starts at this point, with its sides computed from the symbols."""
        raw = self.raw.copy()
        raw.variables["start"] = point
        if len(self.sides):
            set_sides(raw, self.sides, self.side_values(self.sides, point))
        return replace(self, raw=raw)

    def side_values(self, sides: Records, point: Floats) -> Floats:
        graph, places = self._side_graph
        return evaluate(graph, self.raw.opaques, point)[places[sides["node"]]]

    def sides_holding(self, variables: Mask) -> Mask:
        pattern = incidence(self.raw.graph, as_indices(self.sides["node"]), len(variables))
        return counts_in(pattern, variables) > 0

    def values(self, point: Floats) -> Floats:
        """Return the value of each node at this point."""
        return values_at(self.raw, point)

    def jacobian(self, nodes: Indices, values: Floats) -> "scipy.sparse.csr_array":
        """Return the nodes' Jacobian in variables and symbols, with 0 where it isn't finite."""
        matrix = jacobian(self.raw, as_indices(nodes), values)
        matrix.data = np.nan_to_num(matrix.data, posinf=0, neginf=0)
        return matrix


def set_sides(problem: Problem, sides: Records, values: Floats) -> None:
    for is_row, table in enumerate((problem.variables, problem.rows)):
        for side, name in enumerate(SIDES):
            chosen = (sides["is_row"] == is_row) & (sides["side"] == side)
            table[name][sides["index"][chosen]] = values[chosen]


def bodies_of(problem: Problem, sides: Records) -> Indices:
    """Return the node that each side limits."""
    nodes = sides["index"].copy()
    nodes[sides["is_row"]] = problem.rows["node"][nodes[sides["is_row"]]]
    return nodes


VALUE = 2  # in place of a side
_MAX_GUARD_BOUND = 1e-5  # A bound this close to zero is taken to guard the physics.


class LeverRank(IntEnum):
    """A standing says how readily a repair may change a number. Lower ones are changed first."""

    STREAM = 0  # a fixed value in a port
    SETTING = 1
    BUILT_IN = 2  # it came with a library's block, or only says that something is absent
    CONSTANT = 3  # of nature, or a bound that guards the physics


LEVER = record_type(
    is_row=np.bool_,
    index=np.int32,
    side=np.int8,  # 0, 1 or VALUE
    standing=np.int8,
    old=np.float64,
    limit=np.float64,  # how far a side can go
)


def levers_of(symbolic: Symbolic) -> Records:
    """List the levers: the fixed values, bounds and inequalities' sides that a repair may change.

    An equation has none, nor has a side that is computed from symbols.
    """
    variables, rows = symbolic.raw.variables, symbolic.raw.rows
    found = [_levers(False, VALUE, variables["fixed"], variables["start"])]
    is_inequality = (rows["lower"] != rows["upper"]) & (rows["partner"] == NONE)
    for side, name in enumerate(SIDES):
        for is_row, table, chosen in ((False, variables, True), (True, rows, is_inequality)):
            chosen = chosen & np.isfinite(table[name])
            formulas = symbolic.sides[symbolic.sides["side"] == side]
            chosen[formulas["index"][formulas["is_row"] == is_row]] = False
            found.append(_levers(is_row, side, chosen, table[name]))
    return np.concatenate(found)


def _levers(is_row: bool, side: int, chosen: np.ndarray, values: Floats) -> Records:
    levers = np.zeros(chosen.sum(), LEVER)
    levers["is_row"], levers["side"], levers["index"] = is_row, side, np.flatnonzero(chosen)
    levers["old"], levers["limit"] = values[chosen], (-np.inf, np.inf, np.nan)[side]
    is_guard = side != VALUE and not is_row
    at_zero = abs(levers["old"]) <= _MAX_GUARD_BOUND * is_guard
    levers["standing"] = np.where(at_zero, LeverRank.BUILT_IN + is_guard, LeverRank.SETTING)
    return levers


def with_levers(symbolic: Symbolic, levers: Records, numbers: Floats, point: Floats) -> Symbolic:
    """Return the problem with these numbers for the levers, and the point for the unknowns."""
    variables, is_value = symbolic.raw.variables, levers["side"] == VALUE
    point = np.where(variables["fixed"], variables["start"], point)
    point[levers["index"][is_value]] = numbers[is_value]
    changed = symbolic.at(point)
    set_sides(changed.raw, levers, numbers)
    return changed
