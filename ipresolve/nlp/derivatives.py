"""The sparse Jacobian of some nodes, and the Hessian of their weighted sum."""

from copy import copy
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.nlp.chain import GRADIENT_SPAN, Workspace, differentiate, new_workspace
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.partials import second_derivative, store_partials
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    as_indices,
    edges_of,
    indices,
    nodes_under,
)
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records
from ipresolve.runtime.kernels.decorators import kernel

_MAX_PRODUCTS, _MAX_PRODUCTS_PER_ENTRY = 1e5, 50


class Triangle:
    """The lower triangle of a Hessian has a pattern that is the same at every point.

    Each entry is a sum of products: an operator's second derivative times its arguments' gradients.
    """

    def __init__(self, start: Indices, columns: Indices, pairs: Indices, is_curved: Mask) -> None:
        """Take the arguments' Jacobian in CSR form, and `pairs` in two rows. Raises TooDense."""
        curved = np.flatnonzero(is_curved)
        firsts, lengths = start[pairs[:, curved]], np.diff(start)[pairs[:, curved]].astype(np.int64)
        counts = lengths.prod(axis=0)
        if counts.sum() > _MAX_PRODUCTS + _MAX_PRODUCTS_PER_ENTRY * len(columns):
            raise TooDense
        owners = np.repeat(np.arange(len(curved)), counts)
        offsets = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        factors = firsts[:, owners] + np.divmod(offsets, lengths[1, owners])
        is_below = columns[factors[0]] >= columns[factors[1]]
        self._pairs, self._factors = curved[owners[is_below]], factors[:, is_below]
        width = np.int64(columns.max(initial=0)) + 1
        keys = columns[self._factors[0]].astype(np.int64) * width + columns[self._factors[1]]
        keys, self._places = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, width)

    def entries(self, curvatures: Floats, jacobian: Floats) -> Floats:
        weights = curvatures[self._pairs]
        # The derivatives in a branch that isn't taken may be undefined.
        left, right = jacobian[self._factors]
        products = np.where(weights == 0, 0, weights * left * right)
        return np.bincount(self._places, products, len(self.rows)).astype(float)


class _Layout(NamedTuple):
    graph: ExpressionGraph
    stages: Indices  # by node: 0 if it varies, and else NONE
    spans: Records
    columns: Indices


class Hessian(NamedTuple):
    """A Hessian is kept as `inner.T @ curvatures @ inner`, since the product may be dense."""

    inner: "scipy.sparse.csr_array"  # the Jacobian of the nonlinear operators' arguments
    curvatures: "scipy.sparse.csr_array"

    def matrix(self) -> "scipy.sparse.csr_array":
        return self.inner.T @ self.curvatures @ self.inner


class Derivatives:
    """This differentiates some roots in the chosen variables, or in all, including parameters.

    Each method takes the value of every node. An entry may be infinite or NaN. The object never
    changes, so threads may share it. Raises TooDense.
    """

    def __init__(self, problem: Problem, roots: Indices, chosen: Mask | None = None) -> None:
        graph, count = problem.graph, len(problem.variables)
        self.problem, self.roots, self._chosen = problem, as_indices(roots), chosen
        stages = indices(len(graph.nodes))
        is_variable = graph.nodes["op"][:count] == Op.VARIABLE
        is_chosen = is_variable if chosen is None else is_variable & chosen
        stages[:count][is_chosen] = 0
        _propagate_stages(graph, stages)
        self._varying = np.flatnonzero(nodes_under(graph, self.roots) & (stages == 0))
        children = graph.edges["child"][edges_of(graph, self._varying)[1]]
        uses = np.bincount(children, minlength=len(stages))
        uses[:count] = uses[self.roots] = 2
        # A node with one parent keeps no gradient, or a long nested sum would cost its square.
        self._kept = as_indices(self._varying[uses[self._varying] > 1])
        gradients, spans = incidence(graph, self._kept, count), np.zeros(len(stages), GRADIENT_SPAN)
        gradients = gradients.only(is_chosen[gradients.columns])
        spans["first"][self._kept] = gradients.start[:-1]
        spans["end"][self._kept] = gradients.start[1:]
        self._layout = _Layout(graph, stages, spans, as_indices(gradients.columns))
        root_spans = spans[self.roots]
        lengths = root_spans["end"] - root_spans["first"]
        self._start = np.append(0, np.cumsum(lengths))
        offsets = np.repeat(root_spans["first"] - self._start[:-1], lengths)
        self._entries = offsets + np.arange(lengths.sum())
        self.rows = np.repeat(np.arange(len(root_spans)), lengths)
        self.columns = self._layout.columns[self._entries]
        self.is_linear = gradients.marked[self._entries]

    def moved_to(self, problem: Problem, roots: Indices) -> "Derivatives | None":
        """Return a copy for a problem that differs only in its numbers, or else None."""
        old, new = self.problem.graph, problem.graph
        pairs = [(old.nodes[field], new.nodes[field]) for field in ("op", "first", "end")]
        pairs += [(old.edges["child"], new.edges["child"]), (self.roots, roots)]
        is_alike = len(problem.variables) == len(self.problem.variables)
        return self._copy_for(problem) if is_alike and all(starmap(np.array_equal, pairs)) else None

    def entries(self, values: Floats) -> Floats:
        """Return the Jacobian's entries, which lie at `rows` and `columns`."""
        workspace = self._workspace(values)
        _differentiate_all(self._layout, self._kept, workspace)
        return workspace.gradients[self._entries]

    def jacobian(self, values: Floats) -> "scipy.sparse.csr_array":
        """Return the Jacobian, with a column for every variable and no stored zeros."""
        parts = self.entries(values), self.columns, self._start
        shape = len(self.roots), len(self.problem.variables)
        matrix = scipy.sparse.csr_array(parts, shape, copy=True)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def hessian(self, values: Floats, multipliers: Floats) -> Hessian:
        """Return the Hessian of the sum of the roots, each times its multiplier."""
        arguments, rows, columns = self._second_order
        entries = self._curvatures(values, multipliers)
        curvatures = scipy.sparse.csr_array((entries, (rows, columns)), (len(arguments.roots),) * 2)
        curvatures.eliminate_zeros()
        inner = arguments.jacobian(values)
        # The derivatives in a branch that isn't taken may be undefined.
        inner.data[np.repeat(np.diff(curvatures.indptr) == 0, np.diff(inner.indptr))] = 0
        return Hessian(inner, curvatures)

    @cached_property
    def triangle(self) -> Triangle:
        """Return the pattern of the Hessian's lower triangle. Raises TooDense."""
        arguments, rows, columns = self._second_order
        graph = self.problem.graph
        operators = self._operators[edges_of(graph, self._operators)[0]]
        is_flat = (graph.nodes["op"][operators[rows]] == Op.MULTIPLY) & (rows == columns)
        return Triangle(arguments._start, arguments.columns, np.array([rows, columns]), ~is_flat)

    def triangle_entries(self, values: Floats, multipliers: Floats) -> Floats:
        inner = self._second_order[0].entries(values)
        return self.triangle.entries(self._curvatures(values, multipliers), inner)

    def _curvatures(self, values: Floats, multipliers: Floats) -> Floats:
        weights = np.bincount(self.roots, multipliers, len(values)).astype(float)
        entries = np.zeros(len(self._second_order[1]))
        nodes = as_indices(self._varying)
        _weighted_curvatures(self._layout, nodes, weights, entries, self._workspace(values))
        return entries

    def _copy_for(self, problem: Problem) -> "Derivatives":
        other = copy(self)
        other.problem, other._layout = problem, self._layout._replace(graph=problem.graph)
        if "_second_order" in vars(self):
            arguments, rows, columns = self._second_order
            other._second_order = arguments._copy_for(problem), rows, columns
        return other

    @property
    def _operators(self) -> Indices:
        return self._varying[self.problem.graph.nodes["op"][self._varying] >= Op.OPAQUE]

    @cached_property
    def _second_order(self) -> tuple["Derivatives", Indices, Indices]:
        """Return the derivatives of all operators' arguments, and the pairs within an operator."""
        graph = self.problem.graph
        owners, positions = edges_of(graph, self._operators)
        counts = np.bincount(owners)[owners] if len(owners) else owners
        rows = np.repeat(np.arange(len(owners)), counts)
        offsets = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        columns = np.searchsorted(owners, owners)[rows] + offsets
        arguments = Derivatives(self.problem, graph.edges["child"][positions], self._chosen)
        return arguments, rows, columns

    def _workspace(self, values: Floats) -> Workspace:
        problem = self.problem
        return new_workspace(self._layout, problem.opaques, values, len(problem.variables))


def jacobian(problem: Problem, roots: Indices, values: Floats) -> "scipy.sparse.csr_array":
    """Return the Jacobian of these roots, where it is needed at only one point."""
    return Derivatives(problem, roots).jacobian(values)


@kernel
def _propagate_stages(graph: ExpressionGraph, stages: Indices) -> None:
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
def _weighted_curvatures(
    layout: _Layout, nodes: Indices, weights: Floats, entries: Floats, workspace: Workspace
) -> None:
    """Turn the weights into adjoints, and fill in each second derivative times its adjoint."""
    graph, calls, values, end = layout.graph, workspace.calls, workspace.values, len(entries)
    for step in range(len(nodes) - 1, -1, -1):
        index = nodes[step]
        node, weight = graph.nodes[index], weights[index]
        count = node.end - node.first if node.op >= Op.OPAQUE else 0
        end -= count * count
        if weight == 0:
            continue
        store_partials(graph, calls, values, index, workspace.partials)
        for position in range(node.first, node.end):
            if workspace.partials[position] != 0:
                weights[graph.edges[position].child] += weight * workspace.partials[position]
        for pair in range(count * count):
            one, other = pair // count, pair % count
            first, second = graph.edges[node.first + one], graph.edges[node.first + other]
            if layout.stages[first.child] != NONE and layout.stages[second.child] != NONE:
                curvature = second_derivative(graph, calls, values, index, one, other)
                entries[end + pair] = weight * curvature
