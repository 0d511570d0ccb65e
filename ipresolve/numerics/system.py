"""Square equations in block triangular form, laid out so that a block costs only its own size.

Each node has a stage: the last block with an unknown under it. While that block is solved, the
nodes of earlier stages are constants.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import (
    CONSTANT,
    LINEAR,
    NONE,
    NONLINEAR,
    ExpressionGraph,
    as_indices,
    indices,
    new_nodes,
    nodes_under,
)
from ipresolve.problem.incidence import incidence
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records, copied, record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.matching import triangular_blocks
from ipresolve.structure.pattern import Pattern

# An equation `root == target`, and the unknown that it is matched with.
PAIR = record_type(
    target=np.float64,
    slack=np.float64,  # a residual that the user's own scaling calls negligible
    lower=np.float64,
    upper=np.float64,
    size=np.float64,  # typical of the unknown, and positive
    root=np.int32,
    variable=np.int32,
    row=np.int32,  # the caller's label
    carried=np.int32,  # the variable that the equation feeds back in a recycle, or NONE
    is_guess=np.bool_,  # nobody gave the unknown a useful value
    align=True,
)
BLOCK = record_type(
    first=np.int32,  # its pairs
    end=np.int32,
    tape=np.int32,  # its stage begins with the nodes under its equations,
    rest=np.int32,  # goes on with those that only follow from them,
    last=np.int32,  # and ends before this
    below=np.int32,  # how far its Jacobian reaches from the diagonal
    above=np.int32,
    is_linear=np.bool_,
    is_choosy=np.bool_,  # a root that has collapsed is a reason to look for another
    align=True,
)
# What is asked of a node, or NaN, and where its gradient in the unknowns of its stage is kept.
_NODE_RECORD = record_type(
    lower=np.float64,  # a root counts only if the node keeps to this range
    upper=np.float64,
    floor=np.float64,  # and it has collapsed if the node leaves this one,
    ceiling=np.float64,
    least=np.float64,  # or is closer to zero than this
    first=np.int32,
    end=np.int32,
)


class System(NamedTuple):
    graph: ExpressionGraph
    pairs: Records  # block after block
    blocks: Records
    tape: Indices  # nodes, stage after stage
    stages: Indices  # by node, or NONE
    spans: Records  # by node
    columns: Indices  # by entry of a gradient: the unknown's place in its block


def system_of(graph: ExpressionGraph, pairs: Records, variable_count: int) -> System:
    """Order equations into blocks. Each root must contain its pair's variable. Raises TooDense."""
    pattern = incidence(graph, pairs["root"], variable_count)
    return in_stages(graph, pairs, triangular_blocks(pattern, pairs["variable"]), variable_count)


def in_stages(
    graph: ExpressionGraph, pairs: Records, labels: Indices, variable_count: int
) -> System:
    """Lay out these blocks, numbered from 0, none of which needs a later one. Raises TooDense."""
    order = np.argsort(labels, kind="stable")
    pairs, labels = pairs[order], labels[order]
    blocks = np.zeros(labels.max(initial=-1) + 1, BLOCK)
    edges = np.searchsorted(labels, np.arange(len(blocks) + 1))
    blocks["first"], blocks["end"] = edges[:-1], edges[1:]

    stages, degrees = indices(len(graph.nodes)), indices(len(graph.nodes), CONSTANT)
    stages[pairs["variable"]], degrees[pairs["variable"]] = labels, LINEAR
    is_needed = np.zeros(len(stages), bool)
    is_needed[pairs["root"]] = True
    _find_stages(graph, stages, degrees, is_needed)
    keys = 2 * stages + ~is_needed
    tape = as_indices(np.argsort(keys, kind="stable"))
    edges = np.searchsorted(keys[tape], np.arange(2 * len(blocks) + 1))
    blocks["tape"], blocks["rest"], blocks["last"] = edges[:-1:2], edges[1::2], edges[2::2]
    blocks["is_linear"] = True
    blocks["is_linear"][labels[degrees[pairs["root"]] == NONLINEAR]] = False
    blocks["is_choosy"] = ~blocks["is_linear"]

    needed, spans = as_indices(np.flatnonzero(is_needed)), np.zeros(len(stages), _NODE_RECORD)
    gradients = _incidence_within_stages(graph, stages, needed, variable_count)
    for key in ("lower", "upper", "floor", "ceiling", "least"):
        spans[key] = np.nan
    spans["first"][needed], spans["end"][needed] = gradients.start[:-1], gradients.start[1:]
    places = indices(variable_count)
    places[pairs["variable"]] = np.arange(len(pairs)) - blocks["first"][labels]
    jacobian = gradients.take(np.searchsorted(needed, pairs["root"]))
    offsets = places[jacobian.columns] - places[pairs["variable"]][jacobian.rows]
    np.maximum.at(blocks["below"], labels[jacobian.rows], -offsets)
    np.maximum.at(blocks["above"], labels[jacobian.rows], offsets)
    return System(graph, pairs, blocks, tape, stages, spans, places[gradients.columns])


def _incidence_within_stages(
    graph: ExpressionGraph, stages: Indices, nodes: Indices, variable_count: int
) -> Pattern:
    constant, edges = new_nodes(1), copied(graph.edges)
    constant["op"] = Op.CONSTANT
    _cut_between_stages(ExpressionGraph(graph.nodes, edges), stages, len(graph.nodes))
    cut = ExpressionGraph(np.append(graph.nodes, constant), edges)
    return incidence(cut, nodes, variable_count)


@kernel
def _cut_between_stages(graph: ExpressionGraph, stages: Indices, constant: int) -> None:
    for index in range(len(graph.nodes)):
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            if stages[graph.edges[position].child] != stages[index]:
                graph.edges[position].child = constant


@kernel
def _find_stages(
    graph: ExpressionGraph, stages: Indices, degrees: Indices, is_needed: Mask
) -> None:
    """Find each node's stage, its degree in that stage's unknowns, and whether a root needs it."""
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        for position in range(node.first, node.end):
            stages[index] = max(stages[index], stages[graph.edges[position].child])
        if node.end > node.first and stages[index] != NONE:
            degrees[index] = _degree(graph, index, stages, degrees)
    for index in range(len(graph.nodes) - 1, -1, -1):
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            child = graph.edges[position].child
            is_needed[child] |= is_needed[index] and stages[child] == stages[index]


@compiled
def _degree(graph: ExpressionGraph, index: int, stages: Indices, degrees: Indices) -> int:
    node, highest, moving = graph.nodes[index], 0, 0
    for position in range(node.first, node.end):
        child = graph.edges[position].child
        if stages[child] == stages[index]:
            highest, moving = max(highest, degrees[child]), moving + 1
    is_multiple = node.op == Op.MULTIPLY and moving == 1
    is_quotient = node.op == Op.DIVIDE and stages[graph.edges[node.end - 1].child] != stages[index]
    return highest if node.op == Op.SUM or is_multiple or is_quotient else NONLINEAR


def without_unneeded_nodes(system: System) -> tuple[System, Indices]:
    """Drop the nodes that no equation needs. Also return the constant nodes that they do need."""
    is_needed, blocks = nodes_under(system.graph, system.pairs["root"]), system.blocks.copy()
    places = np.append(0, np.cumsum(is_needed[system.tape]))
    for key in ("tape", "rest", "last"):
        blocks[key] = places[blocks[key]]
    constants = as_indices(np.flatnonzero(is_needed & (system.stages == NONE)))
    return system._replace(blocks=blocks, tape=system.tape[is_needed[system.tape]]), constants


def limit_nodes(system: System, nodes: Indices, lower: Floats, upper: Floats) -> None:
    """Accept a root only if these nodes are defined there, and within these ranges."""
    ends = np.array([system.spans["lower"], system.spans["upper"]])
    np.fmax.at(ends[0], nodes, lower)
    np.fmin.at(ends[1], nodes, upper)
    system.spans["lower"], system.spans["upper"] = ends


def block_dependencies(system: System, variable_count: int) -> Pattern:
    """Return the pattern from each block to those whose unknowns its equations contain."""
    pattern = incidence(system.graph, system.pairs["root"], variable_count)
    start = as_indices(pattern.start[system.blocks["first"]], pattern.start[-1:])
    owners = system.stages[pattern.columns]
    return Pattern(start, owners, pattern.marked, len(system.blocks)).only(owners != NONE)
