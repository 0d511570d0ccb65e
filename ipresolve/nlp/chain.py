"""The chain rule. Every first derivative at a point comes from here."""

from typing import NamedTuple, Protocol

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.external.sites import Calls, calls_in
from ipresolve.nlp.slopes import note_slopes
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Records
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.kernels.decorators import compiled

SPAN = np.dtype([("first", np.int32), ("end", np.int32)])
_PENDING = np.dtype([("weight", np.float64), ("node", np.int64)])


class DerivativeLayout(Protocol):
    """Where the gradients are kept. To a node, those of other stages are constants."""

    @property
    def graph(self) -> ExpressionGraph: ...

    @property
    def stages(self) -> Indices: ...

    @property
    def spans(self) -> Records:
        """By node: its entries. One that has none must have a single user."""

    @property
    def columns(self) -> Indices:
        """By entry."""


class Workspace(NamedTuple):
    """All that changes from one point to the next."""

    values: Floats  # by node
    slopes: Floats  # by edge
    gradients: Floats  # by entry
    work: Floats  # by column, and zero between uses
    pending: Records
    calls: Calls
    slots: Records = np.zeros(0)  # for the caller's own use


def new_workspace(
    layout: DerivativeLayout, opaques: list[Opaque], values: Floats, width: int
) -> Workspace:
    graph = layout.graph
    slopes, gradients, work = map(np.zeros, (len(graph.edges), len(layout.columns), width))
    pending = np.empty(len(graph.nodes), _PENDING)
    return Workspace(values, slopes, gradients, work, pending, calls_in(graph, opaques))


@compiled
def differentiate(layout: DerivativeLayout, index: int, workspace: Workspace) -> None:
    """Backwards through the nodes that only this one uses, to those that have their gradients."""
    graph, own, pending = layout.graph, layout.spans[index], workspace.pending
    if graph.nodes[index].op == Op.VARIABLE:
        workspace.gradients[own.first] = 1.0
        return
    pending[0].node, pending[0].weight, count = index, 1.0, 1
    while count > 0:
        count -= 1
        parent, weight = pending[count].node, pending[count].weight
        note_slopes(graph, workspace.calls, workspace.values, parent, workspace.slopes)
        for position in range(graph.nodes[parent].first, graph.nodes[parent].end):
            child, slope = graph.edges[position].child, workspace.slopes[position]
            if slope == 0 or layout.stages[child] != layout.stages[index]:
                continue
            span, slope = layout.spans[child], weight * slope
            if span.first == span.end:
                pending[count].node, pending[count].weight = child, slope
                count += 1
            for entry in range(span.first, span.end):
                if workspace.gradients[entry] != 0:
                    workspace.work[layout.columns[entry]] += slope * workspace.gradients[entry]
    for entry in range(own.first, own.end):
        column = layout.columns[entry]
        workspace.gradients[entry], workspace.work[column] = workspace.work[column], 0.0
