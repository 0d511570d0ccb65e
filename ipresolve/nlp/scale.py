"""The one scale of a problem at a point, which changes with the units just as its numbers do.

A variable's size is its value, unless that is only what is left of a zero. Then the terms beside it
give the size, or else its start or its bounds. It is 1 only where the model offers none of these.
`magnitudes.py` defines *anchored* and *room*.
"""

from functools import cached_property

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.magnitudes import (
    MEASURE,
    Measures,
    propagate_anchors,
    propagate_magnitudes,
    propagate_room,
)
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import term_sizes
from ipresolve.problem.graph import NONE, Floats, Mask, as_lines, indices, parents_of
from ipresolve.problem.problem import Problem

# Each round takes sizes one row further into a part of the model that is all at zero.
_MIN_ROUNDS, _MAX_NODE_VISITS = 6, 1_000_000
_SQUARE_SIZE_FLOOR = 1e-4  # of the size at which it rivals the objective; its curvature counts
_INFINITE_BOUND = 1e19  # as solvers read it


class Scale:
    """Sizes of variables, rows and the objective, which is the last row of `derivatives`."""

    def __init__(
        self,
        problem: Problem,
        derivatives: Derivatives,
        values: Floats,
        partials: Floats,
        jacobian: Floats,
        is_free: Mask,
    ) -> None:
        self._problem, self._derivatives, self._jacobian = problem, derivatives, jacobian
        self._is_free, variables = is_free, problem.variables
        self._point = abs(np.nan_to_num(values[: len(variables)], posinf=0, neginf=0))
        self._bounds = np.array([variables["lower"], variables["upper"]])
        self._extents = abs(self._bounds).max(axis=0)
        self._starts = abs(np.nan_to_num(variables["start"], posinf=0, neginf=0))
        self._measures = Measures(problem.graph, values, partials, np.zeros(len(values), MEASURE))
        self.variables: Floats = self._sizes(np.zeros(len(variables)))
        """Each variable's size is positive and no less than its value."""
        least = self._floors_of_squares()
        if (least > self.variables).any():
            self.variables = self._sizes(np.where(least > self.variables, least, 0))

    @cached_property
    def rows(self) -> Floats:
        """Size each row by its terms, and by its change if each variable moves by its size."""
        problem, nodes = self._problem, self._measures.nodes[self._problem.rows["node"]]
        terms = term_sizes(problem.graph, problem.rows["node"], self._measures.values)
        # In a row such as x * y == 0, the derivatives vanish with the variables.
        has_vanished = ~nodes["is_anchored"] & ~nodes["has_spread"] & (nodes["constant"] == 0)
        least = Tolerances.significance * nodes["magnitude"] * has_vanished
        reach = self._linear_change(self.variables * self._is_free)[: len(nodes)]
        return _or_one(np.fmax.reduce([terms, self._sides, reach, least]))

    @property
    def objective(self) -> float:
        """Return the objective's change if one variable moves by its size, ignoring constants."""
        problem, derivatives, nodes = self._problem, self._derivatives, self._measures.nodes
        if len(problem.objectives) == 0:
            return 1.0
        is_gradient = (derivatives.rows == len(problem.rows)) & self._is_free[derivatives.columns]
        changes = abs(self._jacobian * self.variables[derivatives.columns])[is_gradient]
        root = problem.graph.nodes[problem.objectives[0]]
        terms = nodes["magnitude"][problem.objectives[:1]]
        if root["op"] == Op.SUM:
            edges = problem.graph.edges[root["first"] : root["end"]]
            terms = abs(edges["weight"]) * nodes["magnitude"][edges["child"]]
        return float(_or_one(max(changes.max(initial=0), terms.sum() / max(1, len(terms)))))

    @cached_property
    def largest(self) -> Floats:
        """Return the size at which each variable would rival the largest terms beside it."""
        propagate_room(self._measures, True)
        rooms = self._measures.nodes["room"][: len(self._point)]
        return np.maximum(self.variables, np.minimum(rooms, self._extents) * self._is_free)

    @cached_property
    def lenient_variables(self) -> Floats:
        """Return `variables`, but with tiny values as large as their starts or ranges allow.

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
        """Return what `rows` would be if the variables had these larger sizes."""
        return np.maximum(self.rows, self._linear_change(sizes * self._is_free)[: len(self.rows)])

    @cached_property
    def _sides(self) -> Floats:
        """Return each row's nearest side, or the largest fixed term that was folded into it."""
        rows = self._problem.rows
        bodies = self._measures.values[rows["node"]]
        is_lower = (bodies - rows["lower"] < rows["upper"] - bodies) | (rows["upper"] == np.inf)
        sides = abs(np.where(is_lower, rows["lower"], rows["upper"]))
        return np.maximum(np.where(sides < _INFINITE_BOUND, sides, 0), rows["fixed_term"])

    def _floors_of_squares(self) -> Floats:
        """Return for each variable the size below which its square is lost in the objective, or 0.

        What a quadratic cost draws to zero, such as a controller's error, dies away through any
        number of decades, and each value anchors the next.
        """
        (nodes, edges), least = self._problem.graph, np.zeros(len(self._point))
        roots = self._problem.objectives[:1]
        if len(roots) == 0 or nodes["op"][roots[0]] != Op.SUM:
            return least
        terms = edges[nodes["first"][roots[0]] : nodes["end"][roots[0]]]
        terms = terms[np.isin(nodes["op"][terms["child"]], [Op.POWER, Op.MULTIPLY])]
        left = edges["child"][nodes["first"][terms["child"]]]
        right = edges["child"][nodes["end"][terms["child"]] - 1]
        is_power = nodes["op"][terms["child"]] == Op.POWER
        is_square = np.where(is_power, self._measures.values[right] == 2, left == right)
        bases = as_lines(self._problem.graph, left)
        is_square &= (bases.variable != NONE) & (bases.offset == 0)
        if is_square.any():
            weights = (abs(terms["weight"]) * bases.slope**2)[is_square]
            totals = np.bincount(bases.variable[is_square], weights, len(least))
            least = np.where(totals > 0, _SQUARE_SIZE_FLOOR * np.sqrt(self.objective / totals), 0)
        return np.minimum(least, self._extents) * self._is_free

    def _anchor(self, least: Floats) -> None:
        """Anchor the variables that are held or as large as a bound, and all that follows."""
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
        propagate_anchors(measures, parents_of(measures.graph), indices(len(measures.nodes)))

    def _sizes(self, least: Floats) -> Floats:
        self._anchor(least)
        nodes, point = self._measures.nodes[: len(self._point)], self._point
        sizes = nodes["magnitude"]
        sizes[:] = np.where(nodes["is_anchored"], np.maximum(point, least), 0)
        self._size_by_neighbours(nodes)
        bounds = abs(self._bounds)
        from_bounds = np.where(bounds < _INFINITE_BOUND, bounds, 0).max(axis=0)
        for offers in (self._starts, from_bounds, np.ones(len(point))):
            if self._fill_missing(sizes, offers):
                self._size_by_neighbours(nodes)
        return _or_one(sizes)

    def _size_by_neighbours(self, variables: np.ndarray) -> None:
        measures, sizes = self._measures, variables["magnitude"]
        propagate_magnitudes(measures)
        for _ in range(max(_MIN_ROUNDS, _MAX_NODE_VISITS // (1 + len(measures.nodes)))):
            if sizes[self._is_free].all():
                return
            propagate_room(measures, False)
            if not self._fill_missing(sizes, variables["room"]):
                return
            propagate_magnitudes(measures)

    def _fill_missing(self, sizes: Floats, offers: Floats) -> bool:
        """Give the offers to the free variables that lack a size. Return whether any took one."""
        is_taken = (sizes == 0) & self._is_free & (offers > 0)
        if not is_taken.any():
            return False
        sizes[is_taken] = np.maximum(np.minimum(offers, self._extents), self._point)[is_taken]
        return True

    def _linear_change(self, moves: Floats) -> Floats:
        """Return how far these moves of the variables change each root, to first order."""
        derivatives = self._derivatives
        shares = abs(self._jacobian * moves[derivatives.columns])
        return np.bincount(derivatives.rows, shares, len(derivatives.roots)).astype(float)


def _or_one(sizes: Floats | float) -> Floats:
    return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
