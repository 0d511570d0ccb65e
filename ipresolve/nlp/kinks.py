"""The nodes that have no derivative at a point, or would have none a rounding error away."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.nlp.derivatives import Derivatives, jacobian
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, edges_of, parents_of
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.structure.matching import reached_from
from ipresolve.structure.pattern import Pattern

_CONTINUOUS_KINKS = Op.ABS, Op.MIN, Op.MAX
_COMPARISONS = Op.MIN, Op.MAX, Op.LESS, Op.LESS_EQUAL, Op.EQUAL
_RELATIVE_ROUNDING = 1e-13


class Kinks(NamedTuple):
    """A node stays on its kink while its switching functions (switches) keep their values."""

    nodes: Indices  # by switch
    slopes: "scipy.sparse.csr_array"  # the gradient of each switch, in all variables
    is_corner: Mask  # The value is continuous there, and only the derivative across it jumps.


def kinks_at(problem: Problem, values: Floats, uncertainty: Floats) -> Kinks:
    """Find the kinks that the point lies on, to within each variable's uncertainty."""
    nodes, left, right, levels, is_steep = _switches(problem.graph, values)
    if len(nodes) == 0:
        return Kinks(nodes, scipy.sparse.csr_array((0, len(uncertainty))), is_steep)
    has_right = right != NONE
    both = jacobian(problem, as_indices(left, np.where(has_right, right, left)), values)
    both.data = np.nan_to_num(both.data, nan=0, posinf=0, neginf=0)
    gradients = (both[: len(nodes)] - both[len(nodes) :] * has_right[:, None]).tocsr()
    distances = values[left] - np.where(has_right, values[right], levels)
    is_on = abs(distances) <= abs(gradients) @ uncertainty + _RELATIVE_ROUNDING * abs(values[left])
    plain, steep = np.flatnonzero(is_on & ~is_steep), np.flatnonzero(is_on & is_steep)
    # An infinite derivative magnifies even a second-order move, so each variable is a switch.
    below = Derivatives(problem, left[steep])
    units = scipy.sparse.identity(len(uncertainty), format="csr")[below.columns]
    found = as_indices(nodes[plain], nodes[steep][below.rows])
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack([gradients[plain], units]))
    return Kinks(found, matrix, np.isin(problem.graph.nodes["op"][found], _CONTINUOUS_KINKS))


def nodes_above(graph: ExpressionGraph, nodes: Indices) -> Mask:
    """Mark the nodes that contain one of these, and so share its kink."""
    if len(nodes) == 0:
        return np.zeros(len(graph.nodes), bool)
    start, parents = parents_of(graph)
    upwards = Pattern(start, parents, np.zeros(len(parents), bool), len(graph.nodes))
    return reached_from(upwards, np.unique(nodes))


def _switches(
    graph: ExpressionGraph, values: Floats
) -> tuple[Indices, Indices, Indices, Floats, Mask]:
    """List the nodes that have a kink where one child equals another child, or a fixed level."""
    nodes = np.flatnonzero(graph.nodes["op"] >= Op.MIN)
    powers = np.flatnonzero(graph.nodes["op"] == Op.POWER)
    exponents = values[graph.edges["child"][graph.nodes["end"][powers] - 1]]
    nodes = np.append(nodes, powers[(exponents > 0) & (exponents < 2) & (exponents != 1)])
    ops = graph.nodes["op"][nodes]
    is_steep = np.isin(ops, [Op.POWER, Op.SQRT, Op.ASIN, Op.ACOS, Op.ACOSH])
    is_chosen = is_steep | np.isin(ops, [*_COMPARISONS, Op.ABS, Op.FLOOR, Op.CEIL])
    nodes, ops, is_steep = nodes[is_chosen], ops[is_chosen], is_steep[is_chosen]
    left = graph.edges["child"][graph.nodes["first"][nodes]]
    last = graph.edges["child"][graph.nodes["end"][nodes] - 1]
    right = np.where(np.isin(ops, _COMPARISONS), last, NONE)
    cases = [np.isin(ops, [Op.FLOOR, Op.CEIL]), np.isin(ops, [Op.ASIN, Op.ACOS, Op.ACOSH])]
    levels = np.select(cases, [np.rint(values[left]), np.where(values[left] < 0, -1, 1)])
    tests, ones, others = _opaque_tests(graph)
    return (
        as_indices(nodes, tests),
        as_indices(left, ones),
        as_indices(right, others),
        np.append(levels, np.zeros(len(tests))),
        np.append(is_steep, np.zeros(len(tests), bool)),
    )


def _opaque_tests(graph: ExpressionGraph) -> tuple[Indices, Indices, Indices]:
    """List the adjacent arguments of conditions such as `a <= x <= b`, which switch when equal."""
    tests = graph.edges["child"][graph.nodes["first"][graph.nodes["op"] == Op.IF]]
    tests = tests[graph.nodes["op"][tests] == Op.OPAQUE]
    owners, positions = edges_of(graph, tests)
    pairs, children = np.flatnonzero(np.diff(owners) == 0), graph.edges["child"][positions]
    return tests[owners[pairs]], children[pairs], children[pairs + 1]
