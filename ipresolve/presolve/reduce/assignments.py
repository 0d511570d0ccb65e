"""The nonlinear assignments that are safe within the proven bounds.

This is section 2 of Baharev, Schichl and Neumaier, on our own graph.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.inversion import Inverter, Need
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.presolve.reduce.starts import values_at_start
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    Mask,
    Records,
    as_indices,
    indices,
)
from ipresolve.problem.growth import with_pairs
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import DOMAIN, Problem, loosened
from ipresolve.structure.pattern import Pattern

_LARGEST = 1e15
# Solvers overstep a bound by about 1e-8, so a divisor needs more room than that.
_CLEARANCE = 1e-6


class Assignments(NamedTuple):
    graph: ExpressionGraph  # with the formulas
    formulas: Indices  # by entry of the pattern, or NONE
    needs: Records  # of DOMAIN, with an entry in place of the row


def safe_assignments(
    problem: Problem, equalities: Indices, pattern: Pattern, wanted: Mask, options: Options
) -> Assignments:
    """For the `wanted` entries of the equalities' pattern."""
    bounds = problem.variables["proven_lower"], problem.variables["proven_upper"]
    inverter = Inverter(problem.graph, ranges_in_bounds(problem, *bounds))
    formulas, entries = indices(len(wanted)), np.flatnonzero(wanted)
    needs: list[tuple[int, Need]] = []
    rows, firsts = np.unique(pattern.rows[entries], return_index=True)
    records = problem.rows[equalities[rows]][["node", "lower", "error"]].tolist()
    for record, own in zip(records, np.split(entries, firsts)[1:], strict=True):
        solutions = inverter.solutions(*record, pattern.columns[own].tolist())  # type: ignore[call-arg]
        for entry, (formula, its_needs) in zip(own.tolist(), solutions, strict=True):
            formulas[entry] = formula
            needs += [(entry, need) for need in its_needs]

    graph = inverter.sketch.graph
    box = ranges_in_bounds(replace(problem, graph=graph), *bounds)
    table, is_met = _tabulated(needs, box, _CLEARANCE if options.safeguards else 1 / _LARGEST)
    formulas[table["row"][~is_met]] = NONE
    formulas[np.maximum(-box["lower"], box["upper"])[formulas] > _LARGEST] = NONE
    if options.safeguards:
        implied = values_at_start(problem, graph)[formulas]
        formulas[_starts_outside(problem, pattern, implied)] = NONE
    return Assignments(graph, formulas, table)


def _starts_outside(problem: Problem, pattern: Pattern, implied: Floats) -> Mask:
    """By entry. A start may lie outside the proven bounds, where a formula need not be safe."""
    variables = problem.variables[["start", "proven_lower", "proven_upper"]][pattern.columns]
    lower, upper = loosened(variables["proven_lower"], variables["proven_upper"], _CLEARANCE)
    lacks_starts = np.isin(pattern.rows, pattern.rows[np.isnan(variables["start"])])
    return ~(lacks_starts | (lower <= implied) & (implied <= upper))


def _tabulated(
    needs: list[tuple[int, Need]], box: Records, clearance: float
) -> tuple[Records, Mask]:
    """What the reduced model must keep to, and whether the proven bounds do.

    An open end is met half way, so that the new bound is never active.
    """
    table = np.zeros(len(needs), DOMAIN)
    table["row"], table["node"] = [entry for entry, _ in needs], [need.node for _, need in needs]
    lower, upper = box["lower"][table["node"]], box["upper"][table["node"]]
    sided = np.where(lower[:, None] > 0, [0, np.inf], [-np.inf, 0]).tolist()
    allowed = [need.allowed or side for (_, need), side in zip(needs, sided, strict=True)]
    least, most = np.array(allowed, float).reshape(-1, 2).T
    is_strict = np.array([need.is_strict for _, need in needs], bool)
    table["lower"] = np.where(is_strict, least / 2 + lower / 2, least)
    table["upper"] = np.where(is_strict, most / 2 + upper / 2, most)
    return table, (lower >= least + is_strict * clearance) & (upper <= most - is_strict * clearance)


def with_explicit_rows(
    problem: Problem, assignments: Assignments, entries: Indices, variables: Indices
) -> Problem:
    """A copy that ends in a row `variable - formula == 0` for each entry, and has their needs."""
    count, rows = len(entries), new_rows(len(entries))
    formulas = assignments.formulas[entries]
    graph, rows["node"] = with_pairs(assignments.graph, variables, formulas, -1.0)
    new_row = indices(len(assignments.formulas))
    new_row[entries] = len(problem.rows) + np.arange(count)
    needs = assignments.needs.copy()
    needs["row"] = new_row[needs["row"]]
    domains = np.append(problem.domains, needs[needs["row"] != NONE])
    trial = replace(
        problem.copy(), graph=graph, rows=np.append(problem.rows, rows), domains=domains
    )
    trial.prune()
    return trial


def take_over(problem: Problem, trial: Problem, originals: Indices) -> None:
    """Spend each of the `originals` whose explicit row was spent, and forget the explicit rows."""
    count = len(problem.rows)
    source, is_spent = as_indices(np.arange(count), originals, [NONE]), ~trial.rows["live"][count:]
    problem.graph, problem.objectives = trial.graph, trial.objectives
    problem.variables, problem.rows = trial.variables, trial.rows[:count].copy()
    problem.rows["live"][originals[is_spent]] = False
    problem.variables["row"] = source[problem.variables["row"]]
    problem.domains = trial.domains[np.append(np.ones(count, bool), is_spent)[trial.domains["row"]]]
    problem.domains["row"] = source[problem.domains["row"]]
    problem.prune()
    problem.is_simplified = False
