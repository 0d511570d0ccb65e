"""The one scale of a problem at a point, which changes with the units just as its numbers do.

A variable's size is its value, unless that is only what is left of a zero. Then the terms beside it
give the size, or else its start or its bounds. It is 1 only where the model offers none of these.
"""

from functools import cached_property

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.magnitudes import (
    MEASURE,
    Measures,
    spread_anchors,
    spread_magnitudes,
    spread_room,
)
from ipresolve.nlp.rounding import term_sizes
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.graph import NONE, Floats, Mask, as_lines, indices, parents_of
from ipresolve.problem.problem import Problem

# Each round takes sizes one row further into a part of the model that is all at zero.
_FEWEST_ROUNDS, _NODES_IN_ALL_ROUNDS = 6, 1_000_000
_OF_A_SQUARE = 1e-4  # of the size at which it rivals the objective. Its curvature still counts.
_NO_BOUND = 1e19  # as solvers read it


class Scale:
    """The roots of the derivatives are the rows, and then the objective, if there is one."""

    def __init__(
        self,
        problem: Problem,
        derivatives: Derivatives,
        values: Floats,
        edge_slopes: Floats,
        jacobian: Floats,
        is_free: Mask,
    ) -> None:
        self._problem, self._derivatives, self._jacobian = problem, derivatives, jacobian
        self._is_free, variables = is_free, problem.variables
        self._point = abs(np.nan_to_num(values[: len(variables)], posinf=0, neginf=0))
        self._bounds = np.array([variables["lower"], variables["upper"]])
        self._extents = abs(self._bounds).max(axis=0)
        self._starts = abs(np.nan_to_num(variables["start"], posinf=0, neginf=0))
        self._measures = Measures(
            problem.graph, values, edge_slopes, np.zeros(len(values), MEASURE)
        )
        self.variables: Floats = self._sizes(np.zeros(len(variables)))
        """By variable: its size, which is positive and no less than its value."""
        least = self._least_in_squares()
        if (least > self.variables).any():
            self.variables = self._sizes(np.where(least > self.variables, least, 0))

    @cached_property
    def rows(self) -> Floats:
        """By row: its terms, and how far it moves if each variable moves by its size."""
        problem, nodes = self._problem, self._measures.nodes[self._problem.rows["node"]]
        terms = term_sizes(problem.graph, problem.rows["node"], self._measures.values)
        # In a row such as x * y == 0, the slopes vanish with the variables.
        has_vanished = ~nodes["is_anchored"] & ~nodes["has_spread"] & (nodes["constant"] == 0)
        least = Tolerances.significance * nodes["magnitude"] * has_vanished
        reach = self._reach(self.variables * self._is_free)[: len(nodes)]
        return _positive(np.fmax.reduce([terms, self._sides, reach, least]))

    @property
    def objective(self) -> float:
        """Its change if one variable moves by its size. A constant that is added doesn't count."""
        problem, derivatives, nodes = self._problem, self._derivatives, self._measures.nodes
        if len(problem.objectives) == 0:
            return 1.0
        is_gradient = (derivatives.rows == len(problem.rows)) & self._is_free[derivatives.columns]
        slopes = abs(self._jacobian * self.variables[derivatives.columns])[is_gradient]
        root = problem.graph.nodes[problem.objectives[0]]
        terms = nodes["magnitude"][problem.objectives[:1]]
        if root["op"] == Op.SUM:
            edges = problem.graph.edges[root["first"] : root["end"]]
            terms = abs(edges["weight"]) * nodes["magnitude"][edges["child"]]
        return float(_positive(max(slopes.max(initial=0), terms.sum() / max(1, len(terms)))))

    @cached_property
    def largest(self) -> Floats:
        """By variable: the size at which it would rival the largest terms that it stands beside."""
        spread_room(self._measures, True)
        rooms = self._measures.nodes["room"][: len(self._point)]
        return np.maximum(self.variables, np.minimum(rooms, self._extents) * self._is_free)

    @cached_property
    def lenient_variables(self) -> Floats:
        """As `variables`, but a trace counts as large as its start or its range says it may be.

        The range counts at a bound, since bounds such as 1e-8 only stand for zero.
        """
        point = self._measures.values[: len(self._point)]
        gaps = np.minimum(point - self._bounds[0], self._bounds[1] - point)
        expected = np.where(gaps <= Tolerances.activity * self.variables, np.inf, self._starts)
        sizes, starts = np.clip(expected, self.variables, self.largest), self._starts
        has_vanished = self._point < Tolerances.activity * np.minimum(starts, self._extents)
        return np.maximum(sizes, np.minimum(starts, self._extents) * has_vanished)

    @cached_property
    def lenient_rows(self) -> Floats:
        return self.rows_for(self.lenient_variables)

    def rows_for(self, sizes: Floats) -> Floats:
        """As `rows`, if the variables had these larger sizes."""
        return np.maximum(self.rows, self._reach(sizes * self._is_free)[: len(self.rows)])

    @cached_property
    def _sides(self) -> Floats:
        """By row: its nearest side, or the largest fixed term that has been folded into it."""
        rows = self._problem.rows
        bodies = self._measures.values[rows["node"]]
        is_lower = (bodies - rows["lower"] < rows["upper"] - bodies) | (rows["upper"] == np.inf)
        sides = abs(np.where(is_lower, rows["lower"], rows["upper"]))
        return np.maximum(np.where(sides < _NO_BOUND, sides, 0), rows["fixed_term"])

    def _least_in_squares(self) -> Floats:
        """By variable: the size below which its square is lost in the objective, or 0.

        What a quadratic cost draws to zero, such as a controller's error, dies away through any
        number of decades, and each value anchors the next.
        """
        (nodes, edges), least = self._problem.graph, np.zeros(len(self._point))
        roots = self._problem.objectives[:1]
        if len(roots) == 0 or nodes["op"][roots[0]] != Op.SUM:
            return least
        terms = edges[nodes["first"][roots[0]] : nodes["end"][roots[0]]]
        terms = terms[np.isin(nodes["op"][terms["child"]], [Op.POWER, Op.MULTIPLY])]
        left, right = (
            edges["child"][nodes[end][terms["child"]] - last]
            for last, end in enumerate(("first", "end"))
        )
        is_power = nodes["op"][terms["child"]] == Op.POWER
        is_square = np.where(is_power, self._measures.values[right] == 2, left == right)
        bases = as_lines(self._problem.graph, left)
        is_square &= (bases.variable != NONE) & (bases.offset == 0)
        if is_square.any():
            weights = (abs(terms["weight"]) * bases.slope**2)[is_square]
            totals = np.bincount(bases.variable[is_square], weights, len(least))
            least = np.where(totals > 0, _OF_A_SQUARE * np.sqrt(self.objective / totals), 0)
        return np.minimum(least, self._extents) * self._is_free

    def _anchor(self, least: Floats) -> None:
        """A variable is anchored from the outset if it is held, or as large as a bound."""
        measures, point, bounds = self._measures, self._point, abs(self._bounds)
        measures.nodes[:] = np.zeros(1, MEASURE)
        measures.nodes["magnitude"][: len(point)] = least
        nodes, constants = measures.graph.nodes, measures.nodes["constant"]
        constants[:] = np.where(nodes["op"] == Op.SUM, abs(nodes["value"]), 0)
        constants[self._problem.objectives] = 0  # What is added to an objective changes nothing.
        np.maximum.at(constants, self._problem.rows["node"], self._sides)
        is_like = np.minimum(point, bounds) > Tolerances.significance * np.maximum(point, bounds)
        is_anchored = is_like.any(axis=0) | (~self._is_free & (point > 0)) | (least > 0)
        measures.nodes["is_anchored"][: len(point)] = is_anchored
        spread_anchors(measures, parents_of(measures.graph), indices(len(measures.nodes)))

    def _sizes(self, least: Floats) -> Floats:
        self._anchor(least)
        nodes, point = self._measures.nodes[: len(self._point)], self._point
        sizes = nodes["magnitude"]
        sizes[:] = np.where(nodes["is_anchored"], np.maximum(point, least), 0)
        self._size_by_neighbours(nodes)
        bounds = abs(self._bounds)
        from_bounds = np.where(bounds < _NO_BOUND, bounds, 0).max(axis=0)
        for offers in (self._starts, from_bounds, np.ones(len(point))):
            if self._take(sizes, offers):
                self._size_by_neighbours(nodes)
        return _positive(sizes)

    def _size_by_neighbours(self, variables: np.ndarray) -> None:
        measures, sizes = self._measures, variables["magnitude"]
        spread_magnitudes(measures)
        for _ in range(max(_FEWEST_ROUNDS, _NODES_IN_ALL_ROUNDS // (1 + len(measures.nodes)))):
            if sizes[self._is_free].all():
                return
            spread_room(measures, False)
            if not self._take(sizes, variables["room"]):
                return
            spread_magnitudes(measures)

    def _take(self, sizes: Floats, offers: Floats) -> bool:
        """Give the offers to the free variables that lack a size. Return whether any took one."""
        is_taken = (sizes == 0) & self._is_free & (offers > 0)
        if not is_taken.any():
            return False
        sizes[is_taken] = np.maximum(np.minimum(offers, self._extents), self._point)[is_taken]
        return True

    def _reach(self, moves: Floats) -> Floats:
        """By root: how far these moves of the variables take it, to first order."""
        derivatives = self._derivatives
        shares = abs(self._jacobian * moves[derivatives.columns])
        return np.bincount(derivatives.rows, shares, len(derivatives.roots)).astype(float)


def _positive(sizes: Floats | float) -> Floats:
    return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
