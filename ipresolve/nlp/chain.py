"""The chain rule, by which every first derivative at a point is computed."""

from typing import NamedTuple, Protocol

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.external.sites import Calls, calls_in
from ipresolve.nlp.partials import store_partials
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Records
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.kernels.decorators import compiled

GRADIENT_SPAN = np.dtype([("first", np.int32), ("end", np.int32)])
_PENDING = np.dtype([("weight", np.float64), ("node", np.int64)])


class DerivativeLayout(Protocol):
    """A layout says where gradients are stored. A node treats other stages' nodes as constants."""

    @property
    def graph(self) -> ExpressionGraph: ...

    @property
    def stages(self) -> Indices: ...

    @property
    def spans(self) -> Records:
        """Return each node's range of entries. A node with no entries must have a single parent."""

    @property
    def columns(self) -> Indices:
        """Return the column of each entry."""


class Workspace(NamedTuple):
    """A workspace holds all that changes from one point to the next."""

    values: Floats  # by node
    partials: Floats  # by edge: the derivative of the parent with respect to the child
    gradients: Floats  # by entry
    work: Floats  # by column, and zero between uses
    pending: Records
    calls: Calls
    slots: Records = np.zeros(0)  # for the caller's own use


def new_workspace(
    layout: DerivativeLayout, opaques: list[Opaque], values: Floats, width: int
) -> Workspace:
    graph = layout.graph
    partials, gradients, work = map(np.zeros, (len(graph.edges), len(layout.columns), width))
    pending = np.empty(len(graph.nodes), _PENDING)
    return Workspace(values, partials, gradients, work, pending, calls_in(graph, opaques))


@compiled
def differentiate(layout: DerivativeLayout, index: int, workspace: Workspace) -> None:
    """Compute a node's gradient in reverse mode, down to the nodes that store their gradients."""
    graph, result, pending = layout.graph, layout.spans[index], workspace.pending
    if graph.nodes[index].op == Op.VARIABLE:
        workspace.gradients[result.first] = 1.0
        return
    pending[0].node, pending[0].weight, count = index, 1.0, 1
    while count > 0:
        count -= 1
        parent, weight = pending[count].node, pending[count].weight
        store_partials(graph, workspace.calls, workspace.values, parent, workspace.partials)
        for position in range(graph.nodes[parent].first, graph.nodes[parent].end):
            child, partial = graph.edges[position].child, workspace.partials[position]
            if partial == 0 or layout.stages[child] != layout.stages[index]:
                continue
            span, partial = layout.spans[child], weight * partial
            if span.first == span.end:
                pending[count].node, pending[count].weight = child, partial
                count += 1
            for entry in range(span.first, span.end):
                if workspace.gradients[entry] != 0:
                    workspace.work[layout.columns[entry]] += partial * workspace.gradients[entry]
    for entry in range(result.first, result.end):
        column = layout.columns[entry]
        workspace.gradients[entry], workspace.work[column] = workspace.work[column], 0.0
