"""Eliminating variables by equalities of any length, in a triangular order: gr, lm and tear."""

import numpy as np

from ipresolve.presolve.options import ORDERED_METHODS, Options
from ipresolve.presolve.reduce.assignments import safe_assignments, take_over, with_explicit_rows
from ipresolve.presolve.reduce.fill import (
    FillCounts,
    enter,
    fits,
    new_fill_counts,
    widest_definitions,
)
from ipresolve.presolve.reduce.isolate import mark_holders
from ipresolve.presolve.reduce.pivots import Rules, admit, rules_for
from ipresolve.presolve.reduce.workspace import ReductionState, define, eliminate_with
from ipresolve.presolve.stats import Matching, Stats
from ipresolve.problem.graph import NONE, Indices, Mask, as_indices, indices
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.problem.substitute import current
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.search import DEFAULT_WORK, best_order
from ipresolve.structure.triangular import BlockOrder, by_matching, greedy


def eliminate_in_order(problem: Problem, options: Options, stats: Stats) -> int:
    if options.method not in ORDERED_METHODS:
        return 0
    rows = problem.rows
    equalities = np.flatnonzero(rows["live"] & ~rows["kept"] & (rows["lower"] == rows["upper"]))
    try:
        pattern = incidence(problem.graph, rows["node"][equalities], len(problem.variables))
        widest = _limits_on_fill(problem, options)
    except TooDense:
        return 0
    allowed = _allowed(problem, pattern, widest, options)
    linear = pattern._replace(marked=pattern.marked & allowed)
    if options.method == "gr":
        order = greedy(linear)
    else:
        order, lower, upper = by_matching(linear)
        if options.method == "lm":
            stats.matching = stats.matching or Matching(lower, len(order.rows), upper)
    if options.method != "tear":
        return _substitute(problem, equalities[order.rows], order, pattern, widest, options)

    # The guards may refuse more of the longer order than of the matching's.
    matched, torn = problem.copy(), problem.copy()
    by_lm = _substitute(matched, equalities[order.rows], order, pattern, widest, options)
    order = best_order(linear, order, DEFAULT_WORK)[0]
    count = _tear(torn, equalities, order, pattern, allowed, widest, options)
    vars(problem).update(vars(torn if count > by_lm else matched))
    return max(count, by_lm)


def _tear(
    problem: Problem,
    equalities: Indices,
    order: BlockOrder,
    pattern: Pattern,
    allowed: Mask,
    widest: Indices,
    options: Options,
) -> int:
    """Lengthen an order of linear pivots with the safe nonlinear ones, and substitute."""
    # A row that holds only to a tolerance may lie outside the domain of an inverse.
    wanted = allowed & ~pattern.marked & (problem.slack == 0)
    wanted &= ~problem.variables["only_fix"][pattern.columns]
    assignments = safe_assignments(problem, equalities, pattern, wanted, options)
    if (is_safe := assignments.formulas != NONE).any():
        wider = best_order(
            pattern._replace(marked=pattern.marked & allowed | is_safe), order, DEFAULT_WORK
        )[0]
        order = wider if len(wider.rows) > len(order.rows) else order
    entries, spent = pattern.entries(*order), equalities[order.rows]
    if not (steps := np.flatnonzero(is_safe[entries])).size:
        return _substitute(problem, spent, order, pattern, widest, options)
    trial = with_explicit_rows(problem, assignments, entries[steps], order.columns[steps])
    originals, spent[steps] = spent[steps], len(problem.rows) + np.arange(len(steps))
    count = _substitute(trial, spent, order, pattern, widest, options)
    take_over(problem, trial, originals)
    return count


def _limits_on_fill(problem: Problem, options: Options) -> Indices:
    """By variable: how many variables its definition may have, or NONE for any."""
    variables, rows = problem.variables, problem.rows
    if not options.safeguards or options.max_fill is None:
        return indices(len(variables))
    is_bounded = np.isfinite(variables["lower"]) | np.isfinite(variables["upper"])
    bounds = variables["node"][is_bounded & ~problem.survives]
    roots = as_indices(rows["node"][rows["live"]], problem.objectives, bounds)
    uses = incidence(problem.graph, roots, len(variables))
    return widest_definitions(uses, is_bounded, options.max_fill)


def _allowed(problem: Problem, pattern: Pattern, widest: Indices, options: Options) -> Mask:
    """By entry: whether the row may give that variable, if it can."""
    variables, widths = problem.variables, pattern.lengths[pattern.rows] - 1
    allowed = ~variables["kept"][pattern.columns]
    allowed &= ~variables["only_fix"][pattern.columns] | (widths == 0)
    if options.doubletons == "none":
        allowed &= widths != 1
    return allowed & ((widest[pattern.columns] == NONE) | (widths <= widest[pattern.columns]))


def _substitute(
    problem: Problem,
    rows: Indices,
    order: BlockOrder,
    pattern: Pattern,
    widest: Indices,
    options: Options,
) -> int:
    """`rows` are the problem's for those of the order."""
    if len(rows) == 0:
        return 0
    pattern, rules = pattern.take(order.rows), rules_for(options, problem.slack)
    order = BlockOrder(as_indices(rows), as_indices(order.columns))

    def work(space: ReductionState) -> None:
        _eliminate(space, order, pattern, new_fill_counts(widest, len(space.builder.edges)), rules)

    return eliminate_with(problem, work)


@kernel
def _eliminate(
    space: ReductionState, order: BlockOrder, pattern: Pattern, fill: FillCounts, rules: Rules
) -> None:
    for step in range(len(order.rows)):
        row, variable = space.rows[order.rows[step]], order.columns[step]
        if not fits(fill, pattern, step, variable):
            continue
        row.node = current(space.builder, row.node, space.stack)
        mark_holders(space.builder, variable, space.stack)
        definition, load = admit(space, row, variable, rules)
        if definition != NONE and space.estimates.readings[definition].paths <= rules.max_paths:
            enter(fill, variable)
            define(space, order.rows[step], variable, definition, load)
