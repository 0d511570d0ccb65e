"""Why no solver can start on a model, though it may be feasible."""

import numpy as np

from ipresolve.explain.phrases import counted, listing, number
from ipresolve.interval.operators import Op
from ipresolve.problem.equations import declared_equations
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import NONE, Graph, Indices, Mask, degrees, held_by, owners, prune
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
    if not (is_constant.any() and _failing(graph, goal, original, nowhere, is_constant).any()):
        return None
    variables = raw.variables
    graph, renumbered = prune(raw.graph, raw.objectives[:1], len(variables))
    point = np.where(variables["fixed"], variables["start"], np.nan)
    is_operator = graph.nodes["op"] > Op.OPAQUE
    failing = _failing(graph, renumbered[raw.objectives[:1]], raw, point, is_operator)
    causes = np.flatnonzero(held_by(graph, np.flatnonzero(failing))[: len(point)]).tolist()
    fixed = [f"{names.variable(i).name} fixed at {number(point[i])}" for i in causes]
    cause = f"with {listing(fixed)}" if fixed else "at the values of its parameters"
    return f"the objective {names.objective(0).name} is undefined {cause}"


def _failing(
    graph: Graph, roots: Indices, problem: Problem, point: np.ndarray, among: Mask
) -> Mask:
    """The nodes that are always evaluated, and have no value though their arguments do."""
    is_lacking = np.isnan(evaluate(graph, problem.opaques, point))
    before = np.append(0, np.cumsum(is_lacking[graph.edges["child"]]))
    has_arguments = before[graph.nodes["end"]] == before[graph.nodes["first"]]
    return among & is_lacking & has_arguments & (owners(graph, roots) != NONE)
