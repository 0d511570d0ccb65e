"""A start from which the solver needn't jump over a pole.

A solver backs away from a point where a row is undefined, but it can't see that a step has taken
a denominator through zero, and seldom finds its way back.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.problem.derivatives import jacobian
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, held_by, owners
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.clock import now
from ipresolve.solving.least_norm import least_norm, with_unit_rows

_MAX_STEPS, _MAX_HALVINGS = 50, 30
# The share of a denominator, and of the distance to a bound, that one step must leave.
_OF_DENOMINATOR, _OF_GAP = 0.5, 0.1
# Relative to each variable's size. From this near, the solver's own steps are safe.
_NEAR, _DIVERGED = 1e-2, 1e6


class Walk(NamedTuple):
    point: Floats
    steps: int


class _Equations(NamedTuple):
    reduced: Reduced
    roots: Indices
    sides: Floats
    free: Indices  # the variables that may move
    denominators: Indices

    def values_at(self, point: Floats) -> Floats:
        return evaluate(self.reduced.problem.graph, self.reduced.problem.opaques, point)


def walk_around_poles(reduced: Reduced, deadline: float) -> Walk | None:
    """If Newton's first step on the equalities crosses a pole, reach them by steps that don't.

    None if there is no need, or if they aren't reached.
    """
    if (equations := _equations_with_poles(reduced)) is None:
        return None
    start = reduced.problem.variables["start"]
    point = np.clip(np.nan_to_num(start), reduced.lower, reduced.upper)
    with np.errstate(all="ignore"):
        for count in range(1, _MAX_STEPS + 1):
            values = equations.values_at(point)
            step = _newton_step(equations, point, values)
            length = np.max(np.abs(step) / np.maximum(1, np.abs(point)))
            if not length < _DIVERGED or now() > deadline:
                return None
            room = (1 - _OF_GAP) * (np.array([reduced.lower, reduced.upper]) - point)
            step = np.clip(step, *room)
            if count == 1 and not _crosses_a_pole(equations, values, point + step):
                return None
            if (safe := _shortened(equations, values, point, step)) is None:
                return None
            point = point + safe
            if length < _NEAR and np.array_equal(safe, step):
                moved = start.copy()
                moved[equations.free] = point[equations.free]
                return Walk(moved, count)
    return None


def _equations_with_poles(reduced: Reduced) -> _Equations | None:
    """None if the bounds keep each denominator to one side, or if Newton's method doesn't apply."""
    problem, table = reduced.problem, reduced.conditions
    nodes, children = problem.graph.nodes, problem.graph.edges["child"]
    table = table[table["lower"] == table["upper"]]
    roots = as_indices(table["node"])
    evaluated = owners(problem.graph, roots) != NONE
    quotients = nodes[evaluated & (nodes["op"] == Op.DIVIDE)]
    powers = nodes[evaluated & (nodes["op"] == Op.POWER)]
    exponents = nodes[children[powers["end"] - 1]]
    inverses = powers[(exponents["op"] == Op.CONSTANT) & (exponents["value"] < 0)]
    denominators = as_indices(children[quotients["end"] - 1], children[inverses["first"]])
    if len(denominators) == 0 or (nodes["op"][held_by(problem.graph, roots)] == Op.OPAQUE).any():
        return None
    is_free = seen_by_solver(reduced) & (reduced.lower < reduced.upper)
    ranges = ranges_in_bounds(problem, reduced.lower, reduced.upper)[denominators]
    may_cross = (ranges["lower"] < 0) & (ranges["upper"] > 0)
    if not may_cross.any() or problem.variables["integer"][is_free].any():
        return None
    return _Equations(reduced, roots, table["lower"], np.flatnonzero(is_free), denominators)


def _newton_step(equations: _Equations, point: Floats, values: Floats) -> Floats:
    """The shortest that meets the linearised equalities, or NaN. A near bound slows a variable."""
    reduced, free, step = equations.reduced, equations.free, np.zeros(len(point))
    residuals = values[equations.roots] - equations.sides
    if np.abs(residuals).max() < 1e-8:
        return step
    sizes = np.maximum(1, np.abs(point))
    gaps = np.minimum(point - reduced.lower, reduced.upper - point)
    sizes = np.clip(gaps, 1e-3 * sizes, sizes)[free]
    slopes = jacobian(reduced.problem, equations.roots, values)[:, free]
    matrix, norms = with_unit_rows(slopes.multiply(sizes))
    step[free] = sizes * least_norm(matrix, -residuals / norms)
    return step


def _crosses_a_pole(equations: _Equations, values: Floats, end: Floats) -> bool:
    before, after = values[equations.denominators], equations.values_at(end)[equations.denominators]
    return bool((before * after < 0).any())


def _shortened(equations: _Equations, values: Floats, point: Floats, step: Floats) -> Floats | None:
    """Halve the step of just those variables that take a denominator too far, or a row's value."""
    graph, denominators = equations.reduced.problem.graph, equations.denominators
    for _ in range(_MAX_HALVINGS):
        after = equations.values_at(point + step)
        shrunk = denominators[after[denominators] / values[denominators] < _OF_DENOMINATOR]
        culprits = as_indices(shrunk, equations.roots[~np.isfinite(after[equations.roots])])
        if len(culprits) == 0:
            return step
        step = np.where(held_by(graph, culprits)[: len(step)], step / 2, step)
    return None
