"""Newton's method from the user's values, on a model that has no degrees of freedom.

An interior-point solver first pushes each value off its bounds, and aggregation moves those that it
eliminates. Either can lose the root that the user's values point to. So these steps are taken on
the original equations, and only whole ones: a damped step may land near any root.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.derivatives import jacobian, small_jacobian
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import CONSTANT, Floats, Indices, as_indices, degrees, held_by
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.clock import now
from ipresolve.solving.least_norm import least_norm_solver, with_unit_rows
from ipresolve.solving.poles import Walk

_MOST_STEPS = 12
_SMALL = 100  # equations, up to which dense arrays are quicker
# Each step then leaves this share of the residual, and the answer depends on where one stops. That
# is left to the solver.
_AT_DOUBLE_ROOT = 0.25
_CONTRACTION = 0.75  # of the residual or of the next step, or else the start is too far off
_OF_GAP = 0.01  # the share of the distance to a bound that one step must leave
_ROUNDING = 1e-11  # relative to a row's terms
_MOST_CALLS = 200  # of external functions, whose slopes take several calls each from Python


class Limits(NamedTuple):
    tolerance: float  # the solver's
    steps: float
    deadline: float


def follow_newton(original: Problem, reduced: Reduced, limits: Limits) -> Walk | None:
    """None if the model has degrees of freedom, or if whole steps don't converge."""
    variables = original.variables
    rows = original.rows[original.rows["lower"] == original.rows["upper"]]
    roots, free = as_indices(rows["node"]), _unknowns(original)
    if not _is_square(original, reduced, len(roots), free):
        return None
    bounds, point = (
        np.array([variables["lower"], variables["upper"]])[:, free],
        variables["start"].copy(),
    )
    point[free] = np.clip(np.nan_to_num(point[free]), *bounds)
    values = evaluate(original.graph, original.opaques, point)
    is_small = len(roots) <= _SMALL and len(values) * len(variables) <= 20 * _SMALL**2
    slopes = small_jacobian if is_small else jacobian
    with np.errstate(all="ignore"):
        for count in range(int(min(_MOST_STEPS, limits.steps)) + 1):
            residuals, sizes = values[roots] - rows["lower"], np.maximum(1, np.abs(point[free]))
            matrix, norms = with_unit_rows(slopes(original, roots, values)[:, free] * sizes)
            if not np.isfinite(norms + residuals).all() or now() > limits.deadline:
                return None
            if (np.abs(residuals) <= _ROUNDING * norms).all():
                return Walk(point, count)
            if (solve := least_norm_solver(matrix)) is None:
                return None
            step, after = solve(-residuals / norms), point.copy()
            after[free] += np.clip(sizes * step, *(1 - _OF_GAP) * (bounds - point[free]))
            values = evaluate(original.graph, original.opaques, after)
            left = (values[roots] - rows["lower"]) / norms
            rate = _ratio(left, residuals / norms)
            if (np.abs(residuals) <= np.maximum(limits.tolerance, _ROUNDING * norms)).all():
                if abs(rate - _AT_DOUBLE_ROOT) < 0.01:
                    return None
                is_better = rate < _AT_DOUBLE_ROOT and count < limits.steps
                return Walk(after, count + 1) if is_better else Walk(point, count)
            if not (rate < _CONTRACTION or _ratio(solve(-left), step) < _CONTRACTION):
                return None
            point = after
    return None


def _unknowns(original: Problem) -> Indices:
    variables = original.variables
    is_held = held_by(original.graph, as_indices(original.rows["node"], original.objectives))
    is_free = (variables["lower"] < variables["upper"]) & ~variables["fixed"]
    return np.flatnonzero(is_held[: len(variables)] & is_free)


def _is_square(original: Problem, reduced: Reduced, equations: int, free: Indices) -> bool:
    """And fit for the method. Dependent equations may hide a choice for the objective to make."""
    if not 0 < len(free) <= equations or original.variables["integer"][free].any():
        return False
    if np.count_nonzero(original.graph.nodes["op"] == Op.OPAQUE) > _MOST_CALLS:
        return False
    problem, table = reduced.problem, reduced.conditions
    unknowns = np.count_nonzero(seen_by_solver(reduced) & (reduced.lower < reduced.upper))
    has_choice = np.count_nonzero(table["lower"] == table["upper"]) < unknowns
    return not (has_choice and (degrees(problem.graph)[problem.objectives] != CONSTANT).any())


def _ratio(after: Floats, before: Floats) -> float:
    return float(np.linalg.norm(after) / np.linalg.norm(before))
