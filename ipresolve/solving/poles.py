"""A start from which the solver needn't jump over a pole.

A solver backs away from a point where a row is undefined, but it can't see that a step has taken
a denominator through zero, and seldom finds its way back.
"""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.numerics.equations import Equations, Linear, Subsystem
from ipresolve.numerics.factors import Solver
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, nodes_under, owners
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.budget import OutOfTime

_MAX_STEPS, _MAX_HALVINGS = 50, 30
_LEAST_DENOMINATOR_SHARE = 0.5  # that one step must leave
# Relative to each variable's size. From within the first, the solver's own steps are safe.
_SAFE_STEP, _DIVERGED_STEP = 1e-2, 1e6


def walk_around_poles(reduced: Reduced) -> RootResult | None:
    """If Newton's first step on the equalities crosses a pole, reach them by steps that don't.

    Return None if there is no need, or if they aren't reached.
    """
    problem, table = reduced.problem, reduced.conditions
    table, start = table[table["lower"] == table["upper"]], problem.variables["start"].copy()
    if len(denominators := _denominators(reduced, as_indices(table["node"]))) == 0:
        return None
    is_free = seen_by_solver(reduced) & (reduced.lower < reduced.upper)
    if problem.variables["integer"][is_free].any():
        return None
    bounds, free = np.array([reduced.lower, reduced.upper]), np.flatnonzero(is_free)
    point = np.clip(np.nan_to_num(start), *bounds)
    try:
        sizes = Evaluation(reduced.as_problem(), point).scale.variables
        derivatives = Derivatives(problem, table["node"], is_free)
        equations = Subsystem(derivatives, table["lower"], free, point, bounds, sizes)
        equations.floor, equations.scales_by_bound_gap = 1.0, True
        control = _AroundPoles(equations, denominators)
        with np.errstate(all="ignore"):
            ending = newton(
                equations,
                equations.start,
                _MAX_STEPS,
                control=control,
                factorise=LeastNorm(),
                is_root=lambda _: control.is_near,
            )
    except (OutOfTime, TooDense):
        return None
    start[free] = ending.point
    return ending._replace(point=start) if ending.is_root else None


def _denominators(reduced: Reduced, roots: Indices) -> Indices:
    """Return the denominators under these roots, or none if bounds keep each to one side."""
    graph = reduced.problem.graph
    nodes, children, evaluated = graph.nodes, graph.edges["child"], owners(graph, roots) != NONE
    quotients = nodes[evaluated & (nodes["op"] == Op.DIVIDE)]
    powers = nodes[evaluated & (nodes["op"] == Op.POWER)]
    exponents = nodes[children[powers["end"] - 1]]
    inverses = powers[(exponents["op"] == Op.CONSTANT) & (exponents["value"] < 0)]
    found = as_indices(children[quotients["end"] - 1], children[inverses["first"]])
    if len(found) == 0:
        return found
    ranges = ranges_in_bounds(reduced.problem, reduced.lower, reduced.upper)[found]
    return found if ((ranges["lower"] < 0) & (ranges["upper"] > 0)).any() else found[:0]


class _AroundPoles:
    """A step control that halves just the unknowns which take a denominator or a row too far."""

    def __init__(self, equations: Subsystem, denominators: Indices) -> None:
        self._equations, self._denominators = equations, denominators
        self._is_needed = self.is_near = False

    def __call__(self, _: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
        equations, denominators, step = (
            self._equations,
            self._denominators,
            solve(-linear.residuals),
        )
        left = (
            np.bincount(
                equations.rows, linear.entries * step[equations.columns], equations.shape[0]
            )
            + linear.residuals
        )
        length = abs(step).max()
        if not (
            length < _DIVERGED_STEP and np.linalg.norm(left) <= 0.1 * linear.residual_norm + 1e-12
        ):
            return None
        before, step = (
            equations.values[denominators],
            equations.moved(point, step * linear.scales) - point,
        )
        for halvings in range(_MAX_HALVINGS):
            is_undefined = ~np.isfinite(equations.residuals(point + step))
            ratios = equations.values[denominators] / before
            self._is_needed |= bool((ratios < 0).any())
            culprits = as_indices(
                denominators[ratios < _LEAST_DENOMINATOR_SHARE],
                equations.derivatives.roots[is_undefined],
            )
            if not self._is_needed or len(culprits) == 0:
                self.is_near = bool(length < _SAFE_STEP) and halvings == 0
                return point + step if self._is_needed else None
            step = np.where(
                nodes_under(equations.derivatives.problem.graph, culprits)[equations.unknowns],
                step / 2,
                step,
            )
        return None
