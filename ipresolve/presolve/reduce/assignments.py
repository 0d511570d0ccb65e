"""The nonlinear assignments that are safe within the proven bounds.

This is section 2 of Baharev, Schichl and Neumaier, on our own graph.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.inversion import Inverter, Requirement
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.presolve.reduce.starts import values_at_start
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, indices
from ipresolve.problem.growth import with_pairs
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import DOMAIN, Problem, loosened
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records
from ipresolve.structure.pattern import Pattern

_MAX_FORMULA_VALUE = 1e15
# Solvers overstep a bound by about 1e-8, so a divisor needs more room than that.
_MIN_CLEARANCE = 1e-6


class Assignments(NamedTuple):
    """Formulas that solve rows for a variable, and the ranges in which they are valid."""

    graph: ExpressionGraph  # with the formulas
    formulas: Indices  # by entry of the pattern, or NONE
    needs: Records  # of DOMAIN, with an entry in place of the row


def safe_assignments(
    problem: Problem, equalities: Indices, pattern: Pattern, wanted: Mask, options: Options
) -> Assignments:
    """Find safe formulas for the `wanted` entries of the equalities' pattern."""
    bounds = problem.variables["proven_lower"], problem.variables["proven_upper"]
    inverter = Inverter(problem.graph, ranges_in_bounds(problem, *bounds))
    formulas, entries = indices(len(wanted)), np.flatnonzero(wanted)
    needs: list[tuple[int, Requirement]] = []
    rows, firsts = np.unique(pattern.rows[entries], return_index=True)
    records = problem.rows[equalities[rows]][["node", "lower", "error"]].tolist()
    for (node, side, error), in_row in zip(records, np.split(entries, firsts)[1:], strict=True):
        solutions = inverter.solutions(node, side, error, pattern.columns[in_row].tolist())
        for entry, (formula, its_needs) in zip(in_row.tolist(), solutions, strict=True):
            formulas[entry] = formula
            needs += [(entry, need) for need in its_needs]

    graph = inverter.draft.graph
    box = ranges_in_bounds(replace(problem, graph=graph), *bounds)
    clearance = _MIN_CLEARANCE if options.safeguards else 1 / _MAX_FORMULA_VALUE
    table, is_met = _as_domains(needs, box, clearance)
    formulas[table["row"][~is_met]] = NONE
    formulas[np.maximum(-box["lower"], box["upper"])[formulas] > _MAX_FORMULA_VALUE] = NONE
    if options.safeguards:
        implied = values_at_start(problem, graph)[formulas]
        formulas[_starts_outside(problem, pattern, implied)] = NONE
    return Assignments(graph, formulas, table)


def _starts_outside(problem: Problem, pattern: Pattern, implied: Floats) -> Mask:
    """Select the entries whose formula starts outside the proven bounds, where it may be unsafe."""
    variables = problem.variables[["start", "proven_lower", "proven_upper"]][pattern.columns]
    lower, upper = loosened(variables["proven_lower"], variables["proven_upper"], _MIN_CLEARANCE)
    lacks_starts = np.isin(pattern.rows, pattern.rows[np.isnan(variables["start"])])
    return ~(lacks_starts | (lower <= implied) & (implied <= upper))


def _as_domains(
    needs: list[tuple[int, Requirement]], box: Records, clearance: float
) -> tuple[Records, Mask]:
    """Return the needs as domains, and whether the proven bounds meet each.

    An open end moves half way to the proven range, so that the new bound is never active.
    """
    table = np.zeros(len(needs), DOMAIN)
    table["row"], table["node"] = [entry for entry, _ in needs], [need.node for _, need in needs]
    lower, upper = box["lower"][table["node"]], box["upper"][table["node"]]
    nonzero_side = np.where(lower[:, None] > 0, [0, np.inf], [-np.inf, 0]).tolist()
    allowed = [need.allowed or side for (_, need), side in zip(needs, nonzero_side, strict=True)]
    least, most = np.array(allowed, float).reshape(-1, 2).T
    is_strict = np.array([need.is_strict for _, need in needs], bool)
    table["lower"] = np.where(is_strict, least / 2 + lower / 2, least)
    table["upper"] = np.where(is_strict, most / 2 + upper / 2, most)
    return table, (lower >= least + is_strict * clearance) & (upper <= most - is_strict * clearance)


def with_explicit_rows(
    problem: Problem, assignments: Assignments, entries: Indices, variables: Indices
) -> Problem:
    """Return a copy with a row `variable - formula == 0` and its domains for each entry."""
    count, rows = len(entries), new_rows(len(entries))
    formulas = assignments.formulas[entries]
    graph, rows["node"] = with_pairs(assignments.graph, variables, formulas, -1.0)
    new_row = indices(len(assignments.formulas))
    new_row[entries] = len(problem.rows) + np.arange(count)
    needs = assignments.needs.copy()
    needs["row"] = new_row[needs["row"]]
    domains = np.append(problem.domains, needs[needs["row"] != NONE])
    rows = np.append(problem.rows, rows)
    trial = replace(problem.copy(), graph=graph, rows=rows, domains=domains)
    trial.prune()
    return trial


def adopt_trial(problem: Problem, trial: Problem, originals: Indices) -> None:
    """Adopt the trial without its explicit rows, and drop the `originals` of those that it used."""
    count = len(problem.rows)
    source = as_indices(np.arange(count), originals, [NONE])
    is_used = ~trial.rows["live"][count:]
    problem.graph, problem.objectives = trial.graph, trial.objectives
    problem.variables, problem.rows = trial.variables, trial.rows[:count].copy()
    problem.rows["live"][originals[is_used]] = False
    problem.variables["row"] = source[problem.variables["row"]]
    problem.domains = trial.domains[np.append(np.ones(count, bool), is_used)[trial.domains["row"]]]
    problem.domains["row"] = source[problem.domains["row"]]
    problem.prune()
    problem.is_simplified = False
