"""Eliminating variables by equalities of any length, in a triangular order: gr and lm."""

import numpy as np

from ipresolve.jit import kernel
from ipresolve.options import ORDERED_METHODS, Options
from ipresolve.problem.graph import NONE, Indices, as_indices, indices
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.problem.substitute import current
from ipresolve.reduce.elimination import Workspace, define, eliminate_with
from ipresolve.reduce.fill import Ledger, enter, fits, new_ledger, widest_definitions
from ipresolve.reduce.isolate import mark_holders
from ipresolve.reduce.pivots import Rules, admit, rules_for
from ipresolve.stats import Matching, Stats
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.triangular import Order, by_matching, greedy


def eliminate_in_order(problem: Problem, options: Options, stats: Stats) -> int:
    if options.method not in ORDERED_METHODS:
        return 0
    rows = problem.rows
    equalities = np.flatnonzero(rows["live"] & ~rows["kept"] & (rows["lower"] == rows["upper"]))
    try:
        pattern, widest = _candidates(problem, equalities, options)
    except TooDense:
        return 0
    if options.method == "gr":
        order = greedy(pattern)
    else:
        order, lower, upper = by_matching(pattern)
        stats.matching = stats.matching or Matching(lower, len(order.rows), upper)
    if len(order.rows) == 0:
        return 0
    pattern, rules = pattern.take(order.rows), rules_for(options, problem.slack)
    order = Order(as_indices(equalities[order.rows]), order.columns)

    def work(space: Workspace) -> None:
        _eliminate(space, order, pattern, new_ledger(widest, len(space.builder.edges)), rules)

    return eliminate_with(problem, work)


def _candidates(problem: Problem, equalities: Indices, options: Options) -> tuple[Pattern, Indices]:
    """The equalities' pattern with the possible pivots marked, and the limits on fill."""
    variables, rows = problem.variables, problem.rows
    pattern = incidence(problem.graph, rows["node"][equalities], len(variables))
    widths = pattern.lengths[pattern.rows] - 1
    marked = pattern.marked & ~variables["kept"][pattern.columns]
    marked &= ~variables["only_fix"][pattern.columns] | (widths == 0)
    if options.doubletons == "none":
        marked &= widths != 1
    widest = indices(len(variables))
    if options.safeguards and options.max_fill is not None:
        is_bounded = np.isfinite(variables["lower"]) | np.isfinite(variables["upper"])
        bounds = variables["node"][is_bounded & ~problem.survives]
        roots = as_indices(rows["node"][rows["live"]], problem.objectives, bounds)
        uses = incidence(problem.graph, roots, len(variables))
        widest = widest_definitions(uses, is_bounded, options.max_fill)
        marked &= (widest[pattern.columns] == NONE) | (widths <= widest[pattern.columns])
    return pattern._replace(marked=marked), widest


@kernel
def _eliminate(
    space: Workspace, order: Order, pattern: Pattern, ledger: Ledger, rules: Rules
) -> None:
    for step in range(len(order.rows)):
        row, variable = space.rows[order.rows[step]], order.columns[step]
        if not fits(ledger, pattern, step, variable):
            continue
        row.node = current(space.builder, row.node, space.stack)
        mark_holders(space.builder, variable, space.stack)
        definition, load = admit(space, row, variable, rules)
        if definition != NONE and space.gauge.readings[definition].paths <= rules.max_paths:
            enter(ledger, variable)
            define(space, order.rows[step], variable, definition, load)
