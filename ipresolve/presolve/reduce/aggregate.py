"""Eliminating variables by equalities of one or two variables: ld1, ecd2, ld2 and d2.

A row is looked at again whenever a substitution changes it, so the recursion of the published
methods runs to its end in one call. Singletons go first, then linear doubletons, then the rest.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.presolve.options import ORDERED_METHODS, Options
from ipresolve.presolve.reduce.pivots import PivotRules, choose_pivot, rules_for
from ipresolve.presolve.reduce.workspace import ReductionState, define, eliminate_with
from ipresolve.problem.agenda import Agenda, enqueue, first_nonempty, new_agenda, take
from ipresolve.problem.builder import MANY, Builder
from ipresolve.problem.graph import NONE, Indices, Mask, Records, indices
from ipresolve.problem.problem import Problem
from ipresolve.problem.substitute import current
from ipresolve.runtime.kernels.decorators import compiled, kernel

# The stages, in order of priority.
_CHANGED, _LINEAR_DOUBLETON, _NONLINEAR_DOUBLETON, _CHANGED_LONG = range(4)
# A row that took more edges than this to rebuild waits until the short ones have settled.
_LONG_REBUILD_EDGES = 64


class _Watch(NamedTuple):
    """The watch lists, which say which rows to revisit when a node is outdated."""

    first_row: Indices  # by node
    next_row: Indices  # by row
    watching: Mask  # by row
    is_long: Mask  # by row
    stage: Indices  # by row: the doubleton stage that it waits for, or NONE
    neighbours: Agenda  # those of the running stage that its substitutions have touched


def aggregate(problem: Problem, options: Options) -> int:
    """Simplify the problem, eliminate what the method can, and count those variables."""
    # The published gr and lm work on the problem as it stands.
    if options.method is None or (options.method in ORDERED_METHODS and not options.safeguards):
        if not problem.is_simplified:
            problem.simplify()
        return 0

    def work(state: ReductionState) -> None:
        rows, capacity = len(state.rows), len(state.builder.nodes)
        flags = np.zeros(rows, bool), np.zeros(rows, bool)
        watch = _Watch(indices(capacity), indices(rows), *flags, indices(rows), new_agenda(rows, 1))
        agenda = new_agenda(rows, _CHANGED_LONG + 1)
        _aggregate(state, rules_for(options, problem.slack), agenda, watch)

    return eliminate_with(problem, work)


@kernel
def _aggregate(state: ReductionState, rules: PivotRules, agenda: Agenda, watch: _Watch) -> None:
    builder, rows, stack = state.builder, state.rows, state.stack
    for index in range(len(rows)):
        if rows[index].live and rows[index].lower == rows[index].upper and not rows[index].kept:
            enqueue(agenda, index, _CHANGED)
    stage = first_nonempty(agenda)
    while stage != NONE:
        # Following a chain link by link keeps its finished part from being rebuilt.
        is_neighbour = first_nonempty(watch.neighbours) != NONE
        index = take(watch.neighbours, 0) if is_neighbour else take(agenda, stage)
        row, due, watch.stage[index] = rows[index], NONE, NONE
        if row.live:
            _refresh(builder, row, index, watch, stack)
            due = _stage_of(builder.facts[row.node], rules)
        if due > stage % _CHANGED_LONG:
            watch.stage[index] = due
            enqueue(agenda, index, due)
        elif due != NONE:
            variable, definition, load = choose_pivot(state, row, rules)
            if variable != NONE:
                count = define(state, index, variable, definition, load)
                _requeue_rows(rows, agenda, watch, stage, stack[:count])
        # A stage runs to its end, so that a row is rebuilt once for many substitutions.
        if agenda.first[stage] == NONE:
            stage = first_nonempty(agenda)


@compiled
def _refresh(builder: Builder, row: np.record, index: int, watch: _Watch, stack: Indices) -> None:
    if watch.watching[index]:
        return
    edges_before = builder.used[0].edges
    row.node = current(builder, row.node, stack)
    watch.is_long[index] = builder.used[0].edges - edges_before > _LONG_REBUILD_EDGES
    watch.next_row[index], watch.first_row[row.node] = watch.first_row[row.node], index
    watch.watching[index] = True


@compiled
def _stage_of(facts: np.record, rules: PivotRules) -> int:
    if facts.count == 0 or facts.count == MANY:
        return NONE
    if facts.count == 1:
        return _CHANGED if facts.nonlinear == 0 else NONE
    if facts.nonlinear == 0:
        return _LINEAR_DOUBLETON if rules.linear_doubletons else NONE
    return _NONLINEAR_DOUBLETON if rules.nonlinear_doubletons else NONE


@compiled
def _requeue_rows(
    rows: Records, agenda: Agenda, watch: _Watch, stage: int, outdated: Indices
) -> None:
    for node in outdated:
        index = watch.first_row[node]
        while index != NONE:
            watch.watching[index] = False
            if watch.stage[index] == stage:
                enqueue(watch.neighbours, index, 0)
            elif rows[index].live:
                enqueue(agenda, index, _CHANGED_LONG if watch.is_long[index] else _CHANGED)
            index = watch.next_row[index]
