"""Deciding what the solver is given, once nothing more can be eliminated.

A condition is dropped only if the bounds and the conditions that remain imply it. These steps
reason about the reduced model as it will be written, so they take each coefficient at face value.
"""

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.constant_rows import drop_constant_rows
from ipresolve.presolve.reduce.dependent import drop_dependent
from ipresolve.presolve.reduce.derived_bounds import pass_derived_bounds
from ipresolve.presolve.reduce.domains import keep_domains
from ipresolve.presolve.reduce.redundant import box_conditions, drop_redundant, ranges_in_bounds
from ipresolve.presolve.reduce.singletons import move_singletons
from ipresolve.presolve.stats import Stats, timed
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.problem.conditions import (
    bound_conditions,
    domain_conditions,
    row_conditions,
    widened,
)
from ipresolve.problem.graph import NONE, ExpressionGraph, Records, owners
from ipresolve.problem.problem import Problem, margin
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.arrays import concatenated, copied


def settle(problem: Problem, options: Options, stats: Stats) -> Reduced:
    with timed(stats, "constant rows") as step:
        rounding = _take_at_face_value(problem)
        reduced = _everything(problem)
        step.count += drop_constant_rows(reduced, rounding, options)
    with timed(stats, "singleton rows") as step:
        step.count += move_singletons(reduced, options)
        pass_derived_bounds(reduced, options)
    with timed(stats, "redundant rows") as step:
        box = ranges_in_bounds(problem, reduced.lower, reduced.upper)
        reduced.unmet = np.union1d(reduced.unmet, _undefined_rows(problem, box))
        if options.tighten:
            count, box = drop_redundant(reduced, box, options)
            step.count += count
    if options.tighten or options.method:
        with timed(stats, "dependent equalities") as step:
            step.count += drop_dependent(reduced, options)
    with timed(stats, "added inequalities") as step:
        keep_domains(reduced, box)
        move_singletons(reduced, options)
        step.count += int(np.count_nonzero(reduced.conditions["kind"]))
    if problem.slack > 0:
        reduced.unmet = np.union1d(reduced.unmet, _unsolvable_rows(reduced, options))
    return reduced


def _take_at_face_value(problem: Problem) -> np.ndarray:
    """Drop the coefficients' errors. Return each row's rounding error, where that is known."""
    nodes, edges = copied(problem.graph.nodes), copied(problem.graph.edges)
    rounding = np.zeros(len(problem.rows))
    if problem.slack == 0:
        live = problem.rows["live"]
        rounding[live] = nodes["error"][problem.rows["node"][live]]
    nodes["error"] = edges["error"] = 0
    problem.graph = ExpressionGraph(nodes, edges)
    if not edges["weight"].all():
        problem.simplify()
    return rounding


def _everything(problem: Problem) -> Reduced:
    """All live rows, the bounds of the eliminated variables, and what their formulas need."""
    variables = problem.variables
    lower = np.where(variables["fixed"], variables["start"], variables["lower"])
    upper = np.where(variables["fixed"], variables["start"], variables["upper"])
    bounded = ~problem.survives & ~variables["fixed"] & (np.isfinite(lower) | np.isfinite(upper))
    table = [row_conditions(problem), bound_conditions(problem, lower, upper).compress(bounded)]
    needs = domain_conditions(problem)
    table.append(needs[np.isfinite(needs["lower"]) | np.isfinite(needs["upper"])])
    return Reduced(problem, lower, upper, concatenated(*table))


def _undefined_rows(problem: Problem, box: Records) -> np.ndarray:
    """Rows that substitution has left with no value, by overflow or by a division by zero."""
    graph = problem.graph
    if np.isnan(graph.nodes["value"]).any() or not np.isfinite(graph.edges["weight"]).all():
        return np.arange(len(problem.rows))
    if not box["void"].any():
        return np.arange(0)
    owner = owners(graph, problem.domains["node"])[box["void"]]
    return problem.domains["row"][owner[owner != NONE]]


def _unsolvable_rows(reduced: Reduced, options: Options) -> np.ndarray:
    """A row that the reduced model can't meet to the tolerance, though the original might."""
    problem = reduced.problem
    table = reduced.conditions[reduced.conditions["row"] != NONE]
    table = widened(table, problem.slack * problem.rows["scale"][table["row"]])
    box = box_conditions(problem, reduced.lower, reduced.upper)
    box = widened(
        box, np.maximum(*(margin(box[side], problem.slack) for side in ("lower", "upper")))
    )
    table = np.concatenate([box, table])
    failed = propagate(
        problem.graph, table, PropagationLimits(options.max_visits, problem.slack)
    ).failed
    return np.arange(0) if failed == NONE else table["row"][[failed]]
