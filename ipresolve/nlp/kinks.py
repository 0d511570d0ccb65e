"""The nodes that have no derivative at a point, or would have none a rounding error away."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.nlp.derivatives import Derivatives, jacobian
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    Mask,
    as_indices,
    edges_of,
    parents_of,
)
from ipresolve.problem.problem import Problem
from ipresolve.structure.matching import reached_from
from ipresolve.structure.pattern import Pattern

_CORNERS = Op.ABS, Op.MIN, Op.MAX
_OF_TWO = Op.MIN, Op.MAX, Op.LESS, Op.LESS_EQUAL, Op.EQUAL
_ROUNDING = 1e-13


class Kinks(NamedTuple):
    """A node stays on its kink as long as its switches, of which it may have several, stay put."""

    nodes: Indices  # by switch
    slopes: "scipy.sparse.csr_array"  # of each switch, in all variables
    is_corner: Mask  # The value is continuous there, and the slope turns only along the switch.


def kinks_at(problem: Problem, values: Floats, blur: Floats) -> Kinks:
    """`blur` is the uncertainty of each variable."""
    nodes, left, right, levels, is_steep = _switches(problem.graph, values)
    if len(nodes) == 0:
        return Kinks(nodes, scipy.sparse.csr_array((0, len(blur))), is_steep)
    has_right = right != NONE
    both = jacobian(problem, as_indices(left, np.where(has_right, right, left)), values)
    both.data = np.nan_to_num(both.data, nan=0, posinf=0, neginf=0)
    slopes = (both[: len(nodes)] - both[len(nodes) :] * has_right[:, None]).tocsr()
    misses = values[left] - np.where(has_right, values[right], levels)
    is_on = abs(misses) <= abs(slopes) @ blur + _ROUNDING * abs(values[left])
    plain, steep = np.flatnonzero(is_on & ~is_steep), np.flatnonzero(is_on & is_steep)
    # An infinite slope magnifies even a second-order move, so each variable below is a switch.
    below = Derivatives(problem, left[steep])
    units = scipy.sparse.identity(len(blur), format="csr")[below.columns]
    found = as_indices(nodes[plain], nodes[steep][below.rows])
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack([slopes[plain], units]))
    return Kinks(found, matrix, np.isin(problem.graph.nodes["op"][found], _CORNERS))


def nodes_above(graph: ExpressionGraph, nodes: Indices) -> Mask:
    """Which nodes hold one of these, and so share its kink."""
    if len(nodes) == 0:
        return np.zeros(len(graph.nodes), bool)
    start, parents = parents_of(graph)
    upwards = Pattern(start, parents, np.zeros(len(parents), bool), len(graph.nodes))
    return reached_from(upwards, np.unique(nodes))


def _switches(
    graph: ExpressionGraph, values: Floats
) -> tuple[Indices, Indices, Indices, Floats, Mask]:
    """Each node that has a kink where one child meets another, or else a level."""
    nodes = np.flatnonzero(graph.nodes["op"] >= Op.MIN)
    powers = np.flatnonzero(graph.nodes["op"] == Op.POWER)
    exponents = values[graph.edges["child"][graph.nodes["end"][powers] - 1]]
    nodes = np.append(nodes, powers[(exponents > 0) & (exponents < 2) & (exponents != 1)])
    ops = graph.nodes["op"][nodes]
    is_steep = np.isin(ops, [Op.POWER, Op.SQRT, Op.ASIN, Op.ACOS, Op.ACOSH])
    is_chosen = is_steep | np.isin(ops, [*_OF_TWO, Op.ABS, Op.FLOOR, Op.CEIL])
    nodes, ops, is_steep = nodes[is_chosen], ops[is_chosen], is_steep[is_chosen]
    left = graph.edges["child"][graph.nodes["first"][nodes]]
    right = np.where(
        np.isin(ops, _OF_TWO), graph.edges["child"][graph.nodes["end"][nodes] - 1], NONE
    )
    levels = np.select(
        [np.isin(ops, [Op.FLOOR, Op.CEIL]), np.isin(ops, [Op.ASIN, Op.ACOS, Op.ACOSH])],
        [np.rint(values[left]), np.where(values[left] < 0, -1, 1)],
    )
    tests, ones, others = _opaque_tests(graph)
    return (
        as_indices(nodes, tests),
        as_indices(left, ones),
        as_indices(right, others),
        np.append(levels, np.zeros(len(tests))),
        np.append(is_steep, np.zeros(len(tests), bool)),
    )


def _opaque_tests(graph: ExpressionGraph) -> tuple[Indices, Indices, Indices]:
    """A condition such as `a <= x <= b` switches where two neighbouring arguments meet."""
    tests = graph.edges["child"][graph.nodes["first"][graph.nodes["op"] == Op.IF]]
    tests = tests[graph.nodes["op"][tests] == Op.OPAQUE]
    owners, positions = edges_of(graph, tests)
    pairs, children = np.flatnonzero(np.diff(owners) == 0), graph.edges["child"][positions]
    return tests[owners[pairs]], children[pairs], children[pairs + 1]
