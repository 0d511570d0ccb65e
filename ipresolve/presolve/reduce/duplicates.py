"""Rows that are multiples of each other. The largest multiple takes over the others' sides."""

import math

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball, over, plus, times
from ipresolve.interval.operators import Op
from ipresolve.presolve.options import Options
from ipresolve.problem.builder import mix_hash
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, as_lines
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.simplify import CANCELLATION_NOISE
from ipresolve.runtime.arrays import Floats, Indices, Records
from ipresolve.runtime.kernels.arithmetic import bits, wrapped
from ipresolve.runtime.kernels.decorators import compiled, kernel


def merge_duplicates(problem: Problem, options: Options) -> int:
    graph, rows = problem.graph, problem.rows
    chosen = np.flatnonzero(rows["live"] & ~rows["kept"])
    chosen = chosen[graph.nodes["op"][rows["node"][chosen]] != Op.CONSTANT]
    if options.tighten:  # These become bounds.
        chosen = chosen[as_lines(graph, rows["node"][chosen]).variable == NONE]
    keys, sizes = np.empty(len(chosen), np.int64), np.empty(len(chosen))
    _hash_rows(graph, as_indices(rows["node"][chosen]), keys, sizes)
    order = np.lexsort((-sizes, keys))
    keys, chosen = keys[order], as_indices(chosen[order])
    weights, before = np.zeros(len(graph.nodes)), rows["live"].sum()
    failed = _merge_groups(graph, rows, chosen, keys, weights, options.feasibility_tolerance)
    if failed != NONE:
        raise Contradiction(failed, rows["leader"][failed])
    return int(before - rows["live"].sum())


@compiled
def _term_count(graph: ExpressionGraph, root: int) -> int:
    node = graph.nodes[root]
    return node.end - node.first if node.op == Op.SUM and not node.literal else 0


@compiled
def _term(graph: ExpressionGraph, root: int, term: int) -> tuple[int, Ball]:
    """Return a term's node and weight. A root that isn't a sum is its own single term."""
    if _term_count(graph, root) == 0:
        return root, ONE
    edge = graph.edges[graph.nodes[root].first + term]
    return edge.child, (edge.weight, edge.error)


@compiled
def _offset(graph: ExpressionGraph, root: int) -> Ball:
    return (graph.nodes[root].value, graph.nodes[root].error) if _term_count(graph, root) else ZERO


@compiled
def _leading_weight(graph: ExpressionGraph, root: int) -> Ball:
    leading = _term(graph, root, 0)
    for term in range(1, _term_count(graph, root)):
        if _term(graph, root, term)[0] < leading[0]:
            leading = _term(graph, root, term)
    return leading[1]


@kernel
def _hash_rows(graph: ExpressionGraph, roots: Indices, keys: Indices, sizes: Floats) -> None:
    for position in range(len(roots)):
        root = roots[position]
        leading = _leading_weight(graph, root)[0]
        keys[position], sizes[position] = 0, abs(leading)
        for term in range(max(1, _term_count(graph, root))):
            child, weight = _term(graph, root, term)
            # The ratio's last 24 bits are rounded off, as multiples may differ there.
            ratio = wrapped(bits(weight[0] / leading) + (1 << 23)) >> 24
            keys[position] = wrapped(keys[position] + mix_hash(ratio + mix_hash(child + 1)))


@kernel
def _merge_groups(
    graph: ExpressionGraph,
    rows: Records,
    chosen: Indices,
    keys: Indices,
    weights: Floats,
    tolerance: float,
) -> int:
    """Merge each run of equal keys into its first row. Return a row that can't hold, or NONE."""
    first = 0
    for position in range(1, len(chosen)):
        if keys[position] != keys[first]:
            first = position
            continue
        leader, row = rows[chosen[first]], rows[chosen[position]]
        ratio = over(_leading_weight(graph, leader.node), _leading_weight(graph, row.node))
        is_multiple = _is_multiple(graph, leader.node, row.node, ratio[0], weights)
        is_met = not is_multiple or _merge(graph, leader, row, ratio, tolerance)
        if not (is_met and row.live):
            row.leader, row.ratio = chosen[first], ratio[0]
        if not is_met:
            return chosen[position]
    return NONE


@compiled
def _is_multiple(
    graph: ExpressionGraph, leader: int, root: int, ratio: float, weights: Floats
) -> bool:
    count = max(1, _term_count(graph, root))
    if count != max(1, _term_count(graph, leader)) or not math.isfinite(ratio):
        return False
    matches = math.isfinite(_offset(graph, leader)[0] + _offset(graph, root)[0])
    for term in range(count):
        child, weight = _term(graph, leader, term)
        weights[child] = weight[0]
        matches &= weight[1] < CANCELLATION_NOISE * abs(weight[0])
    for term in range(count):
        child, weight = _term(graph, root, term)
        mismatch = abs(ratio * weight[0] - weights[child]) + abs(ratio) * weight[1]
        matches &= mismatch < CANCELLATION_NOISE * abs(weights[child])
    for term in range(count):
        weights[_term(graph, leader, term)[0]] = 0.0
    return matches


@compiled
def _merge(
    graph: ExpressionGraph, leader: np.record, row: np.record, ratio: Ball, tolerance: float
) -> bool:
    """Merge the row's sides into the leader's. Return False if the two contradict each other."""
    lower, upper = (row.lower, row.upper) if ratio[0] > 0 else (row.upper, row.lower)
    lower, lower_error = _side_for(graph, leader, row, lower, ratio)
    upper, upper_error = _side_for(graph, leader, row, upper, ratio)
    error = leader.error
    if lower > leader.lower:
        error = max(error, lower_error)
    if upper < leader.upper:
        error = max(error, upper_error)
    lower, upper = max(lower, leader.lower), min(upper, leader.upper)
    gap, noise = lower - upper, CANCELLATION_NOISE * min(abs(lower), abs(upper))
    if gap > leader.error + error + noise:
        return False
    if gap > tolerance * abs(ratio[0]) * row.scale + noise:
        return True  # Only the two tolerances together bridge the gap, so both rows stay.
    if leader.lower == leader.upper:
        row.live = False
        return True
    if math.isfinite(gap) and gap >= -noise:
        lower = upper = upper if upper == leader.upper else lower
        error += abs(gap)
    leader.lower, leader.upper, leader.error, row.live = lower, upper, error, False
    return True


@compiled
def _side_for(
    graph: ExpressionGraph, leader: np.record, row: np.record, side: float, ratio: Ball
) -> Ball:
    """Convert a side of the row to the leader's scale and offset."""
    offset = _offset(graph, row.node)
    terms = plus((side, row.error), (-offset[0], offset[1]))
    return plus(times(terms, ratio), _offset(graph, leader.node))
