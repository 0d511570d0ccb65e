"""Values of the eliminated variables."""

import numpy as np

from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats, Mask, as_indices, nodes_under
from ipresolve.problem.reduced import Reduced


def seen_by_solver(reduced: Reduced) -> Mask:
    """Return which variables appear in a row or an objective of the reduced problem."""
    problem = reduced.problem
    roots = as_indices(reduced.conditions["node"], problem.objectives)
    return nodes_under(problem.graph, roots)[: len(problem.variables)]


def complete_point(reduced: Reduced, point: Floats, seen: Mask) -> Floats:
    """Return every variable's value, given those of the survivors that the solver saw."""
    problem = reduced.problem
    integer = problem.variables["integer"]
    inside = np.clip(np.nan_to_num(point), reduced.lower, reduced.upper)
    rounded = np.clip(np.rint(inside), np.ceil(reduced.lower), np.floor(reduced.upper))
    point = np.where(seen, point, np.where(integer, rounded, inside))
    values = values_at(problem, point)[problem.variables["node"]]
    if np.isnan(values).any():
        # Solvers overstep bounds a little, and a bound may be all that keeps a root defined.
        point = np.where(seen, inside, point)
        values = values_at(problem, point)[problem.variables["node"]]
    return values
