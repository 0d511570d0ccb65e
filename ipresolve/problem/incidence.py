"""Which variables lie under which nodes, and whether only linearly."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, indices, nodes_under
from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.pattern import Pattern

# A shared node of up to this many variables is walked once, however many roots hold it.
_MAX_CACHED_WIDTH = 64
_MAX_ENTRIES = 100_000_000


class TooDense(Exception):
    """The pattern has more entries than are worth listing."""


class _Walk(NamedTuple):
    columns: Indices  # the lists of the shared nodes, and then those of the roots
    linear: Mask
    first: Indices  # by node: where its cached list starts, or NONE
    end: Indices  # by node: where it ends, or NONE if it was too long
    slot: Indices  # by variable: its latest entry
    reached: Indices  # by node: twice the latest walk to reach it, plus 1 if nonlinearly
    queue: Indices  # nodes, doubled in the same way


def incidence(graph: ExpressionGraph, roots: Indices, variable_count: int) -> Pattern:
    """Return a pattern with a row for each root, and linear entries marked. Raises TooDense."""
    size = len(graph.nodes)
    uses = np.bincount(np.append(graph.edges["child"], roots), minlength=size)
    is_inner = graph.nodes["end"] > graph.nodes["first"]
    shared = np.flatnonzero((uses > 1) & is_inner & nodes_under(graph, roots))
    targets = as_indices(shared, roots)
    capacity = 2 * (len(graph.edges) + len(roots)) + 1
    start = indices(len(targets) + 1, 0)
    while True:
        lists = np.empty(capacity, np.int32), np.empty(capacity, bool)
        marks = indices(variable_count), indices(size), indices(2 * size)
        walk = _Walk(*lists, indices(size), indices(size, 0), *marks)
        if _list_all(graph, targets, len(shared), walk, start):
            start = start[len(shared) :]
            columns = walk.columns[start[0] : start[-1]].copy()
            linear = walk.linear[start[0] : start[-1]].copy()
            return Pattern(start - start[0], columns, linear, variable_count)
        if capacity >= _MAX_ENTRIES:
            raise TooDense
        capacity = min(4 * capacity, _MAX_ENTRIES)


@kernel
def _list_all(
    graph: ExpressionGraph, targets: Indices, shared: int, walk: _Walk, start: Indices
) -> bool:
    """List the variables under each target. Return False if the lists don't fit."""
    for position in range(len(targets)):
        node, first = targets[position], start[position]
        is_shared = position < shared
        end = _list_variables(graph, node, position, first, is_shared, walk)
        if is_shared:
            walk.first[node], walk.end[node] = (NONE if end == NONE else first), end
        elif end == NONE:
            return False
        start[position + 1] = max(first, end)
    return True


@compiled
def _list_variables(
    graph: ExpressionGraph, root: int, stamp: int, first: int, is_shared: bool, walk: _Walk
) -> int:
    """List the root's variables from `first` on. Return where they end, or NONE if too many."""
    limit = min(len(walk.columns), first + _MAX_CACHED_WIDTH) if is_shared else len(walk.columns)
    walk.queue[0], done, waiting, end = 2 * root, 0, 1, first
    while done < waiting and end != NONE:
        index, nonlinear = walk.queue[done] >> 1, walk.queue[done] & 1
        node, done = graph.nodes[index], done + 1
        if node.op == Op.VARIABLE:
            end = _add_entry(walk, index, nonlinear == 0, first, end, limit)
        elif walk.first[index] != NONE:
            for entry in range(walk.first[index], walk.end[index]):
                linear = walk.linear[entry] and nonlinear == 0
                end = _add_entry(walk, walk.columns[entry], linear, first, end, limit)
        elif is_shared and walk.end[index] == NONE:
            return NONE
        else:
            nonlinear |= node.op != Op.SUM
            for position in range(node.first, node.end):
                child = graph.edges[position].child
                if walk.reached[child] < 2 * stamp + nonlinear:
                    walk.reached[child] = 2 * stamp + nonlinear
                    walk.queue[waiting] = 2 * child + nonlinear
                    waiting += 1
    return end


@compiled
def _add_entry(walk: _Walk, variable: int, linear: bool, first: int, end: int, limit: int) -> int:
    slot = walk.slot[variable]
    if first <= slot < end and walk.columns[slot] == variable:
        walk.linear[slot] &= linear
        return end
    if end in (NONE, limit):
        return NONE
    walk.columns[end], walk.linear[end], walk.slot[variable] = variable, linear, end
    return end + 1
