"""Which earlier bounds one event of a propagation rests on."""

import math

from ipresolve.interval.arithmetic import EMPTY, Interval, intersect, is_empty
from ipresolve.interval.operators import Op
from ipresolve.interval.rules import backward, forward
from ipresolve.problem.graph import NONE, ExpressionGraph
from ipresolve.problem.log import LOWER, UPPER, Log, event_before
from ipresolve.runtime.kernels.decorators import kernel

_Bound = tuple[int, int]  # a node and a side


def causes_of(graph: ExpressionGraph, log: Log, time: int) -> list[int]:
    """Return the earlier events of the log that the event at `time` depends on."""
    value, node, side, source, _, _ = log.events[time].item()
    op, _, first, end, *_ = graph.nodes[source].item()
    edges = graph.edges[first:end].tolist()
    if op == Op.SUM and math.isfinite(value):
        bounds = _bounds_used_by_sum(node, side, source, edges)
    else:
        involved = [child for child, _, _ in edges] + ([] if node == source else [source])
        bounds = [(index, which) for index in involved for which in (LOWER, UPPER)]
    causes = {bound: event_before(log, *bound, time) for bound in bounds}
    causes = {bound: event for bound, event in causes.items() if event != NONE}
    if op >= Op.MULTIPLY:
        _drop_unneeded(causes, log, op, (source, edges[0][0], edges[-1][0]), node, side)
    return list(causes.values())


def _bounds_used_by_sum(
    node: int, side: int, source: int, edges: list[tuple[int, float, float]]
) -> list[_Bound]:
    """Return the bounds used: a term is least where the sum is least and the rest greatest."""
    if node == source:
        return [(child, side ^ (weight < 0)) for child, weight, _ in edges]
    side ^= next(weight < 0 for child, weight, _ in edges if child == node)
    others = [(child, side ^ (weight > 0)) for child, weight, _ in edges if child != node]
    return [(source, side), *others]


def _drop_unneeded(
    causes: dict[_Bound, int], log: Log, op: int, nodes: tuple[int, ...], node: int, side: int
) -> None:
    """Remove each cause, latest first, without which the operator's rule gives the same bound."""
    known = {bound: float(log.events[event]["value"]) for bound, event in causes.items()}

    def outcome() -> float:
        z, x, y = (
            (known.get((n, LOWER), -math.inf), known.get((n, UPPER), math.inf)) for n in nodes
        )
        return _revised_range(op, z, x, y, nodes.index(node))[side]

    wanted = outcome()
    for bound in sorted(causes, key=causes.__getitem__, reverse=True):
        value = known.pop(bound)
        if outcome() == wanted:
            del causes[bound]
        else:
            known[bound] = value


@kernel
def _revised_range(op: int, z: Interval, x: Interval, y: Interval, which: int) -> Interval:
    """Return the range of z, x or y (`which` is 0, 1 or 2) that z = op(x, y) implies."""
    if is_empty(z) or is_empty(x) or is_empty(y):
        return EMPTY
    z = intersect(z, forward(op, x, y))
    return z if which == 0 or is_empty(z) else backward(op, z, x, y)[which - 1]
