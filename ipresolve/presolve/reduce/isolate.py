"""Solving an equality for a variable that appears only linearly in it."""

import math

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, over
from ipresolve.interval.operators import Op
from ipresolve.problem.builder import MANY, Builder, begin, slot_of
from ipresolve.problem.graph import NONE, Indices
from ipresolve.problem.sums import add_term, add_terms_of, commit_sum
from ipresolve.runtime.kernels.decorators import compiled

_MAX_PASSES = 16


@compiled
def isolate(builder: Builder, row: np.record, variable: int) -> int:
    """The variable's definition by a row, or NONE. A row of MANY needs `mark_holders` first."""
    begin(builder, Op.SUM, (-row.lower, row.error))
    add_term(builder, row.node, ONE)
    if not _expose(builder, variable):
        return NONE
    slot = slot_of(builder, variable)
    if slot == NONE or not abs(builder.edges[slot].weight) > 2 * builder.edges[slot].error:
        return NONE
    pivot = (-builder.edges[slot].weight, builder.edges[slot].error)
    builder.edges[slot].weight, builder.edges[slot].error = ZERO
    draft = builder.nodes[builder.used[0].nodes]
    draft.value, draft.error = over((draft.value, draft.error), pivot)
    draft.value += 0.0  # no negative zero
    size = abs(draft.value) + draft.error
    for position in range(draft.first, draft.end):
        edge = builder.edges[position]
        edge.weight, edge.error = over((edge.weight, edge.error), pivot)
        size += abs(edge.weight) + edge.error
    return commit_sum(builder) if math.isfinite(size) else NONE


@compiled
def _expose(builder: Builder, variable: int) -> bool:
    """Open the draft's inner sums that hold the variable. False if they are too tangled."""
    draft = builder.nodes[builder.used[0].nodes]
    for _ in range(_MAX_PASSES):
        opened, position = False, draft.first
        while position < draft.end:
            edge = builder.edges[position]
            weight, position = (edge.weight, edge.error), position + 1
            is_sum = builder.nodes[edge.child].op == Op.SUM
            if is_sum and weight != ZERO and _holds(builder.facts[edge.child], variable):
                edge.weight, edge.error = ZERO
                add_terms_of(builder, edge.child, weight)
                opened = True
        if not opened:
            return True
    return False


@compiled
def mark_holders(builder: Builder, variable: int, queue: Indices) -> None:
    """Mark the sums in which the variable is a term, or a term of a term."""
    queue[0], count, done = variable, 1, 0
    while done < count:
        use, done = builder.facts[queue[done]].last_use, done + 1
        while use != NONE:
            parent, use = builder.uses[use].parent, builder.uses[use].previous
            is_current_sum = builder.nodes[parent].op == Op.SUM and builder.image[parent] == parent
            if is_current_sum and builder.facts[parent].holds != variable + 1:
                builder.facts[parent].holds = variable + 1
                queue[count], count = parent, count + 1


@compiled
def _holds(facts: np.record, variable: int) -> bool:
    if facts.count == MANY:
        return facts.holds == variable + 1
    first = facts.count >= 1 and facts.variables[0] == variable
    return first or (facts.count == 2 and facts.variables[1] == variable)
