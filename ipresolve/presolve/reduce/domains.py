"""Keeping the operator domains of rows that are gone: `y == sqrt(x)` still means `x >= 0`."""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_DOMAIN, conditions
from ipresolve.problem.graph import NONE, ExpressionGraph, Mask, Records, owners
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.arrays import concatenated
from ipresolve.runtime.kernels.decorators import kernel

_CLOSED = {Op.SQRT: (0, np.inf), Op.ASIN: (-1, 1), Op.ACOS: (-1, 1), Op.ACOSH: (1, np.inf)}
# No inequality says `x != 0`. A row that any value meets makes the solver evaluate the operator.
_ANY_VALUE = -1e300


def keep_domains(reduced: Reduced, box: Records) -> None:
    """`box` holds ranges that follow from what the reduced model keeps."""
    graph, domains = reduced.problem.graph, reduced.problem.domains
    if len(domains) == 0:
        return
    owner = owners(graph, domains["node"])
    partial = box["partial"].copy()
    _mark_partial_wholes(graph, partial, partial.copy())
    unchecked = owners(graph, reduced.conditions["node"]) == NONE
    lost = np.flatnonzero((owner != NONE) & partial & unchecked)
    table = conditions(FROM_DOMAIN, lost, _ANY_VALUE, np.inf, domains["row"][owner[lost]])

    nodes = graph.nodes.take(lost)
    last = graph.nodes.take(graph.edges["child"][nodes["end"] - 1])
    is_root = (nodes["op"] == Op.POWER) & (last["op"] == Op.CONSTANT) & (last["value"] > 0)
    ops = np.where(is_root, Op.SQRT, nodes["op"])
    for op, (lower, upper) in _CLOSED.items():
        closed = ops == op
        table["node"][closed] = graph.edges["child"][nodes["first"][closed]]
        table["lower"][closed], table["upper"][closed] = lower, upper
    reduced.conditions = concatenated(reduced.conditions, table)


@kernel
def _mark_partial_wholes(graph: ExpressionGraph, partial: Mask, holds_partial: Mask) -> None:
    """Add the external calls, and each IF with a partial operator somewhere in it."""
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        for position in range(node.first, node.end):
            holds_partial[index] |= (
                node.op == Op.OPAQUE or holds_partial[graph.edges[position].child]
            )
        if node.op == Op.IF or node.op == Op.OPAQUE:
            partial[index] = holds_partial[index]
