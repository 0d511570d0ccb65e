"""Drafting a sum: constants are folded, and like terms collected."""

from ipresolve.interval.ball import ONE, ZERO, Ball, plus, times
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON
from ipresolve.problem.builder import MANY, Builder, append, begin, commit, slot_of
from ipresolve.problem.graph import NONE
from ipresolve.runtime.kernels.decorators import compiled

# Weights that cancel to this fraction of their size leave only noise, and the term goes.
NOISE = 1e-13
_NEGLIGIBLE = 1e-9


@compiled
def may_be_zero(remainder: float, size: float) -> bool:
    """Whether numbers of this size left only their last bits, as in 0.3 - 0.1 - 0.2."""
    return abs(remainder) <= min(4 * EPSILON * abs(size), _NEGLIGIBLE)


@compiled
def add_term(builder: Builder, child: int, weight: Ball) -> None:
    """Add `weight * child` to the draft, opening the child if it is a sum that is cheap to copy."""
    node, facts = builder.nodes[child], builder.facts[child]
    is_short = node.end - node.first == 1 or (facts.count < MANY and facts.nonlinear == 0)
    if node.op == Op.CONSTANT or (node.op == Op.SUM and (facts.sole or is_short)):
        add_terms_of(builder, child, weight)
    else:
        _collect(builder, child, weight)


@compiled
def add_terms_of(builder: Builder, index: int, weight: Ball) -> None:
    """Add the offset and each term of a sum, times the weight."""
    node = builder.nodes[index]
    add_offset(builder, times(weight, (node.value, node.error)))
    for position in range(node.first, node.end):
        edge = builder.edges[position]
        inner, product = builder.nodes[edge.child], times(weight, (edge.weight, edge.error))
        if inner.op == Op.CONSTANT:
            add_offset(builder, times(product, (inner.value, inner.error)))
        else:
            _collect(builder, edge.child, product)


@compiled
def add_offset(builder: Builder, value: Ball) -> None:
    draft = builder.nodes[builder.used[0].nodes]
    total, error = plus((draft.value, draft.error), value)
    if may_be_zero(total, value[0]):
        total, error = 0.0, error + 2 * abs(total)
    draft.value, draft.error = total, error


@compiled
def _collect(builder: Builder, child: int, weight: Ball) -> None:
    slot = slot_of(builder, child)
    if slot == NONE:
        append(builder, child, weight)
        return
    edge = builder.edges[slot]
    total = plus((edge.weight, edge.error), weight)
    edge.weight, edge.error = ZERO if abs(total[0]) + total[1] < NOISE * abs(weight[0]) else total


@compiled
def commit_sum(builder: Builder) -> int:
    """Commit the draft without its zero terms, as a constant or a bare child if it is no more."""
    draft = builder.nodes[builder.used[0].nodes]
    end, draft.end = draft.end, draft.first
    for position in range(draft.first, end):
        edge = builder.edges[position]
        if (edge.weight, edge.error) != ZERO:
            append(builder, edge.child, (edge.weight, edge.error))
    if draft.end == draft.first:
        draft.op = Op.CONSTANT
    elif draft.end == draft.first + 1 and (draft.value, draft.error) == ZERO:
        edge = builder.edges[draft.first]
        if (edge.weight, edge.error) == ONE:
            return edge.child
    return commit(builder)


@compiled
def scaled(builder: Builder, child: int, weight: Ball) -> int:
    begin(builder, Op.SUM, ZERO)
    add_term(builder, child, weight)
    return commit_sum(builder)
