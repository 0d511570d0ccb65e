"""Why no solver can start on a model, though it may be feasible."""

import numpy as np

from ipresolve.explain.phrases import counted, listing, number
from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Indices,
    Mask,
    as_indices,
    degrees,
    nodes_under,
    owners,
    prune,
)
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.problem.sparsity import declared_equations
from ipresolve.structure.matching import overdetermined

_MAX_LISTED_EQUATIONS = 12


def overdetermined_equations(original: Problem, names: Names) -> str:
    """Return a line that names the over-determined equations, or "" if there are none."""
    rows, pattern = declared_equations(original)
    part = overdetermined(pattern)
    if len(part.rows) == 0:
        return ""
    # A row without a variable is the likeliest culprit, and the last is the likeliest addition.
    order = np.lexsort((-part.rows, pattern.lengths[part.rows] > 0))
    shown = np.sort(rows[part.rows[order[:_MAX_LISTED_EQUATIONS]]])
    listed = [names.row(row).name for row in shown.tolist()]
    if len(order) > len(shown):
        listed.append(f"{len(order) - len(shown):,} more")
    size = f"{counted(len(order), 'equation')} in {counted(len(part.columns), 'variable')}"
    return (
        f"\nThese are over-determined, as {size}: {listing(listed, _MAX_LISTED_EQUATIONS)}. "
        "Unfix a variable, or deactivate an equation."
    )


def undefined_objective(raw: Problem, original: Problem, names: Names) -> str | None:
    """Return a message if the fixed values alone make the objective undefined."""
    if len(original.objectives) == 0:
        return None
    unknown = np.full(len(original.variables), np.nan)
    graph, objective = original.graph, original.objectives[:1]
    is_constant = (degrees(graph) == 0) & (graph.nodes["op"] > Op.OPAQUE)
    is_suspect = is_constant | (graph.nodes["op"] == Op.DIVIDE)
    if not (is_suspect.any() and len(_undefined(graph, objective, original, unknown, is_suspect))):
        return None
    variables = raw.variables
    graph, renumbered = prune(raw.graph, raw.objectives[:1], len(variables))
    point = np.where(variables["fixed"], variables["start"], np.nan)
    is_operator = graph.nodes["op"] > Op.OPAQUE
    failing = _undefined(graph, renumbered[raw.objectives[:1]], raw, point, is_operator)
    causes = np.flatnonzero(nodes_under(graph, failing)[: len(point)]).tolist()
    fixed = [f"{names.variable(i).name} fixed at {number(point[i])}" for i in causes]
    cause = f"with {listing(fixed)}" if fixed else "at the values of its parameters"
    return f"the objective {names.objective(0).name} is undefined {cause}"


def _undefined(
    graph: ExpressionGraph, roots: Indices, problem: Problem, point: np.ndarray, among: Mask
) -> Indices:
    """Return the nodes that are NaN though their arguments aren't, and zero denominators.

    Only nodes in `among` that are always evaluated count.
    """
    nodes, values = graph.nodes, evaluate(graph, problem.opaques, point)
    among = among & (owners(graph, roots) != NONE)
    before = np.append(0, np.cumsum(np.isnan(values)[graph.edges["child"]]))
    is_failing = among & np.isnan(values) & (before[nodes["end"]] == before[nodes["first"]])
    denominators = graph.edges["child"][nodes["end"][among & (nodes["op"] == Op.DIVIDE)] - 1]
    return as_indices(np.flatnonzero(is_failing), denominators[values[denominators] == 0])
