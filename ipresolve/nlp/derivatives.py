"""The sparse Jacobian of some nodes, and the Hessian of their weighted sum."""

from copy import copy
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.nlp.chain import SPAN, Workspace, differentiate, new_workspace
from ipresolve.nlp.curvatures import curvature
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.slopes import note_slopes
from ipresolve.nlp.triangle import Triangle
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    Mask,
    Records,
    as_indices,
    edges_of,
    held_by,
    indices,
)
from ipresolve.problem.incidence import incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.kernels.decorators import kernel


class _Layout(NamedTuple):
    graph: ExpressionGraph
    stages: Indices  # by node: 0 if it varies, and else NONE
    spans: Records
    columns: Indices


class Hessian(NamedTuple):
    """As `slopes.T @ curvatures @ slopes`, which stays sparse where the product would not."""

    slopes: "scipy.sparse.csr_array"  # of the arguments of each nonlinear operator
    curvatures: "scipy.sparse.csr_array"

    def times(self, vector: Floats) -> Floats:
        return self.slopes.T @ (self.curvatures @ (self.slopes @ vector))

    @property
    def is_sparse(self) -> bool:
        """Whether the product would be."""
        lengths = np.diff(self.slopes.indptr).astype(float)
        return bool(lengths @ ((self.curvatures != 0) @ lengths) <= 1e5 + 50 * self.slopes.nnz)

    def matrix(self) -> "scipy.sparse.csr_array":
        return self.slopes.T @ self.curvatures @ self.slopes


class Derivatives:
    """Of these roots, in the chosen variables or in all. A parameter is a variable too.

    Each method takes the value of every node. An entry may be infinite or NaN. The object never
    changes, so threads may share it. Raises TooDense.
    """

    def __init__(self, problem: Problem, roots: Indices, chosen: Mask | None = None) -> None:
        graph, count = problem.graph, len(problem.variables)
        self.problem, self.roots, self._chosen = problem, as_indices(roots), chosen
        stages = indices(len(graph.nodes))
        is_chosen = (graph.nodes["op"][:count] == Op.VARIABLE) & (
            True if chosen is None else chosen
        )
        stages[:count][is_chosen] = 0
        _spread(graph, stages)
        self._varying = np.flatnonzero(held_by(graph, self.roots) & (stages == 0))
        children = graph.edges["child"][edges_of(graph, self._varying)[1]]
        uses = np.bincount(children, minlength=len(stages))
        uses[:count] = uses[self.roots] = 2
        # A node with one user keeps no gradient, or a long nested sum would cost its square.
        self._kept = as_indices(self._varying[uses[self._varying] > 1])
        gradients, spans = incidence(graph, self._kept, count), np.zeros(len(stages), SPAN)
        gradients = gradients.only(is_chosen[gradients.columns])
        spans["first"][self._kept], spans["end"][self._kept] = (
            gradients.start[:-1],
            gradients.start[1:],
        )
        self._layout = _Layout(graph, stages, spans, as_indices(gradients.columns))
        own = spans[self.roots]
        lengths = own["end"] - own["first"]
        self._start = np.append(0, np.cumsum(lengths))
        self._entries = np.repeat(own["first"] - self._start[:-1], lengths) + np.arange(
            lengths.sum()
        )
        self.rows = np.repeat(np.arange(len(own)), lengths)
        self.columns = self._layout.columns[self._entries]
        self.is_linear = gradients.marked[self._entries]

    def moved_to(self, problem: Problem, roots: Indices) -> "Derivatives | None":
        """Those of a problem that differs only in its numbers, or else None."""
        old, new = self.problem.graph, problem.graph
        pairs = [(old.nodes[field], new.nodes[field]) for field in ("op", "first", "end")]
        pairs += [(old.edges["child"], new.edges["child"]), (self.roots, roots)]
        is_alike = len(problem.variables) == len(self.problem.variables)
        return self._twin(problem) if is_alike and all(starmap(np.array_equal, pairs)) else None

    def entries(self, values: Floats) -> Floats:
        """Of the Jacobian, at `rows` and `columns`."""
        workspace = self._workspace(values)
        _differentiate_all(self._layout, self._kept, workspace)
        return workspace.gradients[self._entries]

    def jacobian(self, values: Floats) -> "scipy.sparse.csr_array":
        """With a column for every variable, and without zeros."""
        parts = self.entries(values), self.columns, self._start
        matrix = scipy.sparse.csr_array(
            parts, (len(self.roots), len(self.problem.variables)), copy=True
        )
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def hessian(self, values: Floats, multipliers: Floats) -> Hessian:
        """Of the Lagrangian: the sum of the roots, each times its multiplier."""
        arguments, rows, columns = self._second_order
        entries = self._curvatures(values, multipliers)
        curvatures = scipy.sparse.csr_array((entries, (rows, columns)), (len(arguments.roots),) * 2)
        curvatures.eliminate_zeros()
        slopes = arguments.jacobian(values)
        # Those of a branch that isn't taken may be undefined.
        slopes.data[np.repeat(np.diff(curvatures.indptr) == 0, np.diff(slopes.indptr))] = 0
        return Hessian(slopes, curvatures)

    @cached_property
    def triangle(self) -> Triangle:
        """Where the Hessian's entries lie. Raises TooDense."""
        arguments, rows, columns = self._second_order
        graph = self.problem.graph
        operators = self._operators[edges_of(graph, self._operators)[0]]
        is_flat = (graph.nodes["op"][operators[rows]] == Op.MULTIPLY) & (rows == columns)
        return Triangle(arguments._start, arguments.columns, np.array([rows, columns]), ~is_flat)

    def triangle_entries(self, values: Floats, multipliers: Floats) -> Floats:
        slopes = self._second_order[0].entries(values)
        return self.triangle.entries(self._curvatures(values, multipliers), slopes)

    def _curvatures(self, values: Floats, multipliers: Floats) -> Floats:
        weights = np.bincount(self.roots, multipliers, len(values)).astype(float)
        entries = np.zeros(len(self._second_order[1]))
        _weigh_curvatures(
            self._layout, as_indices(self._varying), weights, entries, self._workspace(values)
        )
        return entries

    def _twin(self, problem: Problem) -> "Derivatives":
        twin = copy(self)
        twin.problem, twin._layout = problem, self._layout._replace(graph=problem.graph)
        if "_second_order" in vars(self):
            arguments, rows, columns = self._second_order
            twin._second_order = arguments._twin(problem), rows, columns
        return twin

    @property
    def _operators(self) -> Indices:
        return self._varying[self.problem.graph.nodes["op"][self._varying] >= Op.OPAQUE]

    @cached_property
    def _second_order(self) -> tuple["Derivatives", Indices, Indices]:
        """Those of the operators' arguments, and each pair of arguments of one operator."""
        graph = self.problem.graph
        owners, positions = edges_of(graph, self._operators)
        counts = np.bincount(owners)[owners] if len(owners) else owners
        rows = np.repeat(np.arange(len(owners)), counts)
        offsets = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        columns = np.searchsorted(owners, owners)[rows] + offsets
        return (
            Derivatives(self.problem, graph.edges["child"][positions], self._chosen),
            rows,
            columns,
        )

    def _workspace(self, values: Floats) -> Workspace:
        return new_workspace(
            self._layout, self.problem.opaques, values, len(self.problem.variables)
        )


def jacobian(problem: Problem, roots: Indices, values: Floats) -> "scipy.sparse.csr_array":
    """For one point."""
    return Derivatives(problem, roots).jacobian(values)


@kernel
def _spread(graph: ExpressionGraph, stages: Indices) -> None:
    for index in range(len(graph.nodes)):
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            stages[index] = max(stages[index], stages[graph.edges[position].child])


@guarded
@kernel
def _differentiate_all(layout: _Layout, nodes: Indices, workspace: Workspace) -> None:
    for index in nodes:
        differentiate(layout, index, workspace)


@guarded
@kernel
def _weigh_curvatures(
    layout: _Layout, nodes: Indices, weights: Floats, entries: Floats, workspace: Workspace
) -> None:
    """From the roots down, a node's weight becomes the slope of the Lagrangian in it."""
    graph, calls, values, end = layout.graph, workspace.calls, workspace.values, len(entries)
    for step in range(len(nodes) - 1, -1, -1):
        index = nodes[step]
        node, weight = graph.nodes[index], weights[index]
        count = node.end - node.first if node.op >= Op.OPAQUE else 0
        end -= count * count
        if weight == 0:
            continue
        note_slopes(graph, calls, values, index, workspace.slopes)
        for position in range(node.first, node.end):
            if workspace.slopes[position] != 0:
                weights[graph.edges[position].child] += weight * workspace.slopes[position]
        for pair in range(count * count):
            one, other = pair // count, pair % count
            first, second = graph.edges[node.first + one], graph.edges[node.first + other]
            if layout.stages[first.child] != NONE and layout.stages[second.child] != NONE:
                entries[end + pair] = weight * curvature(graph, calls, values, index, one, other)
