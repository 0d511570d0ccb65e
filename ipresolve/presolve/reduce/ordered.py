"""Eliminating variables by equalities of any length, in a triangular order: gr, lm and tear."""

from typing import NamedTuple

import numpy as np

from ipresolve.presolve.options import ORDERED_METHODS, Options
from ipresolve.presolve.reduce.assignments import adopt_trial, safe_assignments, with_explicit_rows
from ipresolve.presolve.reduce.pivots import PivotRules, admit, mark_containing_sums, rules_for
from ipresolve.presolve.reduce.workspace import ReductionState, define, eliminate_with
from ipresolve.presolve.stats import Matching, Stats
from ipresolve.problem.builder import OutOfRoom
from ipresolve.problem.graph import NONE, Indices, Mask, as_indices, indices
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.problem.problem import Problem
from ipresolve.problem.substitute import current
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.search import DEFAULT_WORK, best_order
from ipresolve.structure.triangular import BlockOrder, by_matching, greedy


class FillCounts(NamedTuple):
    """The variables in each definition, by which the fill of an elimination is limited.

    Pivots come in triangular order, so a variable's uses are still those of the pattern when its
    turn comes. Only the width of its definition depends on what went before.
    """

    widest: Indices  # by variable: how many variables its definition may have, or NONE for any
    first: Indices  # by variable: where its definition's variables are listed, or NONE
    end: Indices
    slot: Indices  # by variable: its latest place in the list
    listed: Indices
    used: Indices  # one entry: how much of the list is taken


def _widest_definitions(uses: Pattern, is_bounded: np.ndarray, max_fill: int) -> Indices:
    """Limit the widths w: a definition adds w - 1 to each use, and w**2 - 1 if one is nonlinear."""
    others = np.bincount(uses.columns, minlength=uses.width) - 1 + is_bounded
    is_nonlinear = np.bincount(uses.columns[~uses.marked], minlength=uses.width) > 0
    linear = 1 + max_fill // np.maximum(others, 1)
    quadratic = (np.sqrt((others + 2.0) ** 2 + 4 * max_fill) - others) // 2
    return np.where(others > 0, np.where(is_nonlinear, quadratic, linear), NONE).astype(np.int32)


@compiled
def _fits_fill_limit(fill: FillCounts, pattern: Pattern, row: int, variable: int) -> bool:
    """Return whether this row's definition is narrow enough. If so, `_record_fill` may follow."""
    first = end = fill.used[0]
    if fill.widest[variable] != NONE:
        for entry in range(pattern.start[row], pattern.start[row + 1]):
            column = pattern.columns[entry]
            if fill.first[column] != NONE:
                for position in range(fill.first[column], fill.end[column]):
                    end = _include(fill, fill.listed[position], end)
            elif column != variable:
                end = _include(fill, column, end)
            if end - first > fill.widest[variable]:
                return False
    fill.end[variable] = end
    return True


@compiled
def _record_fill(fill: FillCounts, variable: int) -> None:
    fill.first[variable], fill.used[0] = fill.used[0], fill.end[variable]


@compiled
def _include(fill: FillCounts, variable: int, end: int) -> int:
    slot = fill.slot[variable]
    if fill.used[0] <= slot < end and fill.listed[slot] == variable:
        return end
    if end == len(fill.listed):
        raise OutOfRoom
    fill.listed[end], fill.slot[variable] = variable, end
    return end + 1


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
    allowed = _allowed_pivots(problem, pattern, widest, options)
    linear = pattern._replace(marked=pattern.marked & allowed)
    if options.method == "gr":
        order = greedy(linear)
    else:
        order, lower, upper = by_matching(linear)
        if options.method == "lm":
            stats.matching = stats.matching or Matching(lower, len(order.rows), upper)
    if options.method != "tear":
        return _substitute(problem, equalities[order.rows], order, pattern, widest, options)

    # The safeguards may refuse more of the longer order than of the matching's.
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
        candidates = pattern._replace(marked=pattern.marked & allowed | is_safe)
        longer = best_order(candidates, order, DEFAULT_WORK)[0]
        order = longer if len(longer.rows) > len(order.rows) else order
    entries, rows = pattern.entries(*order), equalities[order.rows]
    if not (steps := np.flatnonzero(is_safe[entries])).size:
        return _substitute(problem, rows, order, pattern, widest, options)
    trial = with_explicit_rows(problem, assignments, entries[steps], order.columns[steps])
    originals, rows[steps] = rows[steps], len(problem.rows) + np.arange(len(steps))
    count = _substitute(trial, rows, order, pattern, widest, options)
    adopt_trial(problem, trial, originals)
    return count


def _limits_on_fill(problem: Problem, options: Options) -> Indices:
    """Return by variable the most variables that its definition may have, or NONE for any."""
    variables, rows = problem.variables, problem.rows
    if not options.safeguards or options.max_fill is None:
        return indices(len(variables))
    is_bounded = np.isfinite(variables["lower"]) | np.isfinite(variables["upper"])
    bounds = variables["node"][is_bounded & ~problem.survives]
    roots = as_indices(rows["node"][rows["live"]], problem.objectives, bounds)
    uses = incidence(problem.graph, roots, len(variables))
    return _widest_definitions(uses, is_bounded, options.max_fill)


def _allowed_pivots(problem: Problem, pattern: Pattern, widest: Indices, options: Options) -> Mask:
    """Select the entries of the pattern that the options allow as pivots."""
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
    """Eliminate and count the order's variables. `rows` are its rows' indices in the problem."""
    if len(rows) == 0:
        return 0
    pattern, rules = pattern.take(order.rows), rules_for(options, problem.slack)
    order = BlockOrder(as_indices(rows), as_indices(order.columns))

    def work(state: ReductionState) -> None:
        first, end, slot = (indices(len(widest)) for _ in range(3))
        listed = indices(len(state.builder.edges))
        fill = FillCounts(widest, first, end, slot, listed, indices(1, 0))
        _eliminate(state, order, pattern, fill, rules)

    return eliminate_with(problem, work)


@kernel
def _eliminate(
    state: ReductionState, order: BlockOrder, pattern: Pattern, fill: FillCounts, rules: PivotRules
) -> None:
    for step in range(len(order.rows)):
        row, variable = state.rows[order.rows[step]], order.columns[step]
        if not _fits_fill_limit(fill, pattern, step, variable):
            continue
        row.node = current(state.builder, row.node, state.stack)
        mark_containing_sums(state.builder, variable, state.stack)
        definition, load = admit(state, row, variable, rules)
        if definition != NONE and state.estimates.samples[definition].paths <= rules.max_paths:
            _record_fill(fill, variable)
            define(state, order.rows[step], variable, definition, load)
