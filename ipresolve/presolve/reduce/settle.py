"""Deciding what the solver is given, once nothing more can be eliminated.

A condition is dropped only if the bounds and the conditions that remain imply it. These steps
reason about the reduced model as it will be written, so they take each coefficient at face value.
"""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.dependent import drop_dependent
from ipresolve.presolve.reduce.redundant import (
    box_conditions,
    drop_constant_rows,
    drop_redundant,
    ranges_in_bounds,
)
from ipresolve.presolve.stats import Stats, timed
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.problem.conditions import (
    FROM_DOMAIN,
    FROM_ROW,
    bound_conditions,
    conditions,
    domain_conditions,
    is_kept,
    row_conditions,
    widened,
)
from ipresolve.problem.disjunctions import complementary_rows
from ipresolve.problem.graph import NONE, ExpressionGraph, Mask, Records, as_lines, owners
from ipresolve.problem.problem import Problem, margin
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.simplify import CANCELLATION_NOISE
from ipresolve.runtime.arrays import concatenated, copied
from ipresolve.runtime.kernels.decorators import kernel

_CLOSED_DOMAIN = {Op.SQRT: (0, np.inf), Op.ASIN: (-1, 1), Op.ACOS: (-1, 1), Op.ACOSH: (1, np.inf)}
# No inequality says `x != 0`. A row that any value meets makes the solver evaluate the operator.
_VACUOUS_BOUND = -1e300


def settle(problem: Problem, options: Options, stats: Stats) -> Reduced:
    with timed(stats, "constant rows") as step:
        rounding = _drop_errors(problem)
        reduced = _with_all_conditions(problem)
        step.count += drop_constant_rows(reduced, rounding, options)
    with timed(stats, "singleton rows") as step:
        step.count += move_singletons(reduced, options)
        pass_derived_bounds(reduced, options)
    with timed(stats, "redundant rows") as step:
        box = ranges_in_bounds(problem, reduced.lower, reduced.upper)
        reduced.violated = np.union1d(reduced.violated, _undefined_rows(problem, box))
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
        reduced.violated = np.union1d(reduced.violated, _unsolvable_rows(reduced, options))
    return reduced


def _drop_errors(problem: Problem) -> np.ndarray:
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


def _with_all_conditions(problem: Problem) -> Reduced:
    """Collect all live rows, the eliminated variables' bounds, and their formulas' domains."""
    variables = problem.variables
    lower, upper = problem.declared_bounds()
    bounded = ~problem.survives & ~variables["fixed"] & (np.isfinite(lower) | np.isfinite(upper))
    table = [row_conditions(problem), bound_conditions(problem, lower, upper).compress(bounded)]
    domains = domain_conditions(problem)
    table.append(domains[np.isfinite(domains["lower"]) | np.isfinite(domains["upper"])])
    return Reduced(problem, lower, upper, concatenated(*table))


def _undefined_rows(problem: Problem, box: Records) -> np.ndarray:
    """Return the rows that substitution has left undefined, by overflow or division by zero."""
    graph = problem.graph
    if np.isnan(graph.nodes["value"]).any() or not np.isfinite(graph.edges["weight"]).all():
        return np.arange(len(problem.rows))
    if not box["void"].any():
        return np.arange(0)
    owner = owners(graph, problem.domains["node"])[box["void"]]
    return problem.domains["row"][owner[owner != NONE]]


def _unsolvable_rows(reduced: Reduced, options: Options) -> np.ndarray:
    """Return a row that the reduced model can't meet to the tolerance, though the original may."""
    problem = reduced.problem
    table = reduced.conditions[reduced.conditions["row"] != NONE]
    table = widened(table, problem.slack * problem.rows["scale"][table["row"]])
    box = box_conditions(problem, reduced.lower, reduced.upper)
    margins = (margin(box[side], problem.slack) for side in ("lower", "upper"))
    table = np.concatenate([widened(box, np.maximum(*margins)), table])
    limits = PropagationLimits(options.max_visits, problem.slack)
    failed = propagate(problem.graph, table, limits).failed
    return np.arange(0) if failed == NONE else table["row"][[failed]]


def keep_domains(reduced: Reduced, box: Records) -> None:
    """Add conditions for the domains that `box`, the reduced model's ranges, doesn't ensure."""
    graph, domains = reduced.problem.graph, reduced.problem.domains
    if len(domains) == 0:
        return
    owner = owners(graph, domains["node"])
    partial = box["partial"].copy()
    _mark_calls_and_branches(graph, partial, partial.copy())
    unchecked = owners(graph, reduced.conditions["node"]) == NONE
    lost = np.flatnonzero((owner != NONE) & partial & unchecked)
    table = conditions(FROM_DOMAIN, lost, _VACUOUS_BOUND, np.inf, domains["row"][owner[lost]])

    nodes = graph.nodes.take(lost)
    last = graph.nodes.take(graph.edges["child"][nodes["end"] - 1])
    is_root = (nodes["op"] == Op.POWER) & (last["op"] == Op.CONSTANT) & (last["value"] > 0)
    ops = np.where(is_root, Op.SQRT, nodes["op"])
    for op, (lower, upper) in _CLOSED_DOMAIN.items():
        closed = ops == op
        table["node"][closed] = graph.edges["child"][nodes["first"][closed]]
        table["lower"][closed], table["upper"][closed] = lower, upper
    reduced.conditions = concatenated(reduced.conditions, table)


@kernel
def _mark_calls_and_branches(graph: ExpressionGraph, partial: Mask, has_partial: Mask) -> None:
    """Mark as partial the external calls, and each IF with a partial operator somewhere in it."""
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        for position in range(node.first, node.end):
            child = graph.edges[position].child
            has_partial[index] |= node.op == Op.OPAQUE or has_partial[child]
        if node.op == Op.IF or node.op == Op.OPAQUE:
            partial[index] = has_partial[index]


# A bound beyond this only spoils a solver's scaling.
_MAX_DERIVED_BOUND = 1e8
# A loosened bound is never active together with the row that implies it.
_LOOSE_BOUND_MARGIN = 1e-3


def move_singletons(reduced: Reduced, options: Options) -> int:
    """Turn the conditions that are linear in one variable into bounds. Count the user's rows."""
    problem, table = reduced.problem, reduced.conditions
    lines, is_row = as_lines(problem.graph, table["node"]), table["kind"] == FROM_ROW
    moved = (lines.variable != NONE) & np.isfinite(lines.offset)
    moved &= ~is_kept(problem, table) if options.tighten else ~is_row
    # The bounds of a partner are part of what its complementarity says.
    moved &= ~np.isin(lines.variable, problem.rows["partner"][complementary_rows(problem.rows)])
    variable, slope, offset = (part[moved] for part in lines)
    with np.errstate(over="ignore"):
        ends = (np.array([table["lower"][moved], table["upper"][moved]]) - offset) / slope + 0.0
    integer, tolerance = problem.variables["integer"][variable], options.feasibility_tolerance
    least, most = ends.min(axis=0), ends.max(axis=0)
    lower, upper = reduced.lower.copy(), reduced.upper.copy()
    np.maximum.at(lower, variable, np.where(integer, np.ceil(least - tolerance) + 0.0, least))
    np.minimum.at(upper, variable, np.where(integer, np.floor(most + tolerance), most))

    # Bounds that cross by more than rounding stay rows, which a solver meets to its tolerance.
    with np.errstate(over="ignore", invalid="ignore"):
        fits = lower - upper <= CANCELLATION_NOISE * np.abs(upper)
    fits &= (lower < np.inf) & (upper > -np.inf)
    lower = np.clip(np.minimum(lower, upper), reduced.lower, reduced.upper)
    reduced.upper = np.where(fits, np.maximum(lower, upper), reduced.upper)
    reduced.lower = np.where(fits, lower, reduced.lower)
    moved[moved] = fits[variable]
    reduced.conditions = table.compress(~moved)
    reduced.moved = concatenated(reduced.moved, table.compress(moved))
    return int((moved & is_row).sum())


def pass_derived_bounds(reduced: Reduced, options: Options) -> None:
    """Pass the proven bounds on to the solver, as far as the options ask."""
    if options.derived_bounds == "needed":
        return
    variables = reduced.problem.variables
    lower, upper = variables["proven_lower"], variables["proven_upper"]
    if options.derived_bounds == "loose":
        continuous = ~variables["integer"]
        lower = lower - continuous * margin(lower, _LOOSE_BOUND_MARGIN)
        upper = upper + continuous * margin(upper, _LOOSE_BOUND_MARGIN)
    lower = np.where(np.abs(lower) <= _MAX_DERIVED_BOUND, lower, -np.inf)
    upper = np.where(np.abs(upper) <= _MAX_DERIVED_BOUND, upper, np.inf)
    partners = reduced.problem.rows["partner"][complementary_rows(reduced.problem.rows)]
    lower[partners], upper[partners] = -np.inf, np.inf  # Their bounds have a meaning of their own.
    reduced.lower = np.clip(lower, reduced.lower, reduced.upper)
    reduced.upper = np.clip(upper, reduced.lower, reduced.upper)
