"""Why no solver can start on a model, though it may be feasible."""

import numpy as np

from ipresolve.explain.phrases import counted, listing, number
from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate
from ipresolve.problem.equations import declared_equations
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Indices,
    Mask,
    as_indices,
    degrees,
    held_by,
    owners,
    prune,
)
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.structure.determination import overdetermined

_MOST_NAMES = 12


def overdetermined_equations(original: Problem, names: Names) -> str:
    """A line to add to a solver's message, or nothing if the structure shows no fault."""
    rows, pattern = declared_equations(original)
    part = overdetermined(pattern)
    if len(part.rows) == 0:
        return ""
    # A row without a variable is the likeliest culprit, and the last is the likeliest addition.
    order = np.lexsort((-part.rows, pattern.lengths[part.rows] > 0))
    shown = np.sort(rows[part.rows[order[:_MOST_NAMES]]])
    listed = [names.row(row).name for row in shown.tolist()]
    listed += [f"{len(order) - len(shown):,} more"] * (len(order) > len(shown))
    size = f"{counted(len(order), 'equation')} in {counted(len(part.columns), 'variable')}"
    return (
        f"\nThese are over-determined, as {size}: {listing(listed, _MOST_NAMES)}. "
        "Unfix a variable, or deactivate an equation."
    )


def undefined_objective(raw: Problem, original: Problem, names: Names) -> str | None:
    """If the fixed values alone leave it without a value."""
    if len(original.objectives) == 0:
        return None
    nowhere = np.full(len(original.variables), np.nan)
    graph, goal = original.graph, original.objectives[:1]
    is_constant = (degrees(graph) == 0) & (graph.nodes["op"] > Op.OPAQUE)
    is_suspect = is_constant | (graph.nodes["op"] == Op.DIVIDE)
    if not (is_suspect.any() and len(_culprits(graph, goal, original, nowhere, is_suspect))):
        return None
    variables = raw.variables
    graph, renumbered = prune(raw.graph, raw.objectives[:1], len(variables))
    point = np.where(variables["fixed"], variables["start"], np.nan)
    is_operator = graph.nodes["op"] > Op.OPAQUE
    failing = _culprits(graph, renumbered[raw.objectives[:1]], raw, point, is_operator)
    causes = np.flatnonzero(held_by(graph, failing)[: len(point)]).tolist()
    fixed = [f"{names.variable(i).name} fixed at {number(point[i])}" for i in causes]
    cause = f"with {listing(fixed)}" if fixed else "at the values of its parameters"
    return f"the objective {names.objective(0).name} is undefined {cause}"


def _culprits(
    graph: ExpressionGraph, roots: Indices, problem: Problem, point: np.ndarray, among: Mask
) -> Indices:
    """Of what is always evaluated: nodes without a value though their arguments have one.

    And denominators that are zero, whatever the numerator.
    """
    nodes, values = graph.nodes, evaluate(graph, problem.opaques, point)
    among = among & (owners(graph, roots) != NONE)
    before = np.append(0, np.cumsum(np.isnan(values)[graph.edges["child"]]))
    is_failing = among & np.isnan(values) & (before[nodes["end"]] == before[nodes["first"]])
    denominators = graph.edges["child"][nodes["end"][among & (nodes["op"] == Op.DIVIDE)] - 1]
    return as_indices(np.flatnonzero(is_failing), denominators[values[denominators] == 0])
