"""What every way of eliminating variables shares: a workspace, and recording a definition."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.presolve.reduce.conditioning import (
    START,
    Estimates,
    coefficients_in,
    inherit_coefficients,
    new_estimates,
)
from ipresolve.problem.builder import Builder
from ipresolve.problem.graph import ExpressionGraph, Indices, Records, indices
from ipresolve.problem.problem import Problem
from ipresolve.problem.substitute import replace, update, with_copy
from ipresolve.runtime.kernels.decorators import compiled


class ReductionState(NamedTuple):
    builder: Builder
    estimates: Estimates
    coefficients: Records  # by variable
    variables: Records
    rows: Records
    stack: Indices


def eliminate_with(problem: Problem, work: Callable[[ReductionState], None]) -> int:
    """Simplify the problem, let `work` define variables, and count them. `work` may be rerun."""
    roots = problem.roots()

    def attempt(builder: Builder, image: Indices) -> tuple[Problem, Builder, Indices]:
        trial = problem.copy()
        trial.move_roots(image[roots])
        estimates, stack = new_estimates(builder, trial.variables), indices(len(builder.nodes))
        coefficients = coefficients_in(builder, len(trial.variables))
        work(ReductionState(builder, estimates, coefficients, trial.variables, trial.rows, stack))
        new_roots = trial.roots()
        update(builder, new_roots, stack)
        return trial, builder, new_roots

    order = np.arange(len(problem.graph.nodes), dtype=np.int32)
    trial, builder, new_roots = with_copy(
        problem.graph, order, roots, len(problem.variables), attempt, spare=0.75
    )
    count = int(problem.rows["live"].sum() - trial.rows["live"].sum())
    problem.variables, problem.rows = trial.variables, trial.rows
    problem.adopt(builder, new_roots)
    # Substitution leaves sums within sums, and inlining them may reveal more to eliminate.
    problem.is_simplified = count == 0 or not _has_nested_sums(problem.graph)
    return count


def _has_nested_sums(graph: ExpressionGraph) -> bool:
    is_sum, children = graph.nodes["op"] == Op.SUM, graph.edges["child"]
    from_sum = np.repeat(is_sum, graph.nodes["end"] - graph.nodes["first"])
    uses = np.bincount(children, minlength=len(is_sum))
    return bool((from_sum & is_sum[children] & (uses[children] == 1)).any())


@compiled
def slope_of(builder: Builder, definition: int) -> float:
    """Return the coefficient of a definition that is linear in one variable, or else 0."""
    facts, node = builder.facts[definition], builder.nodes[definition]
    if facts.count != 1 or facts.nonlinear != 0:
        return 0.0
    slope = builder.edges[node.first].weight if node.op == Op.SUM else 1.0
    return slope if math.isfinite(slope) else 0.0


@compiled
def define(state: ReductionState, row: int, variable: int, definition: int, load: float) -> int:
    """Eliminate the variable by the row. Count the outdated nodes, which are left on the stack."""
    builder = state.builder
    state.rows[row].live, state.variables[variable].row = False, row
    facts, node = builder.facts[definition], builder.nodes[definition]
    if facts.count == 1:
        # The variable that remains inherits the load, and a start if it lacks one.
        survivor = state.variables[facts.variables[0]]
        sample = state.estimates.samples[facts.variables[0]]
        sample.load = max(sample.load, load)
        slope = slope_of(builder, definition)
        if slope != 0:
            coefficients = state.coefficients
            inherit_coefficients(coefficients[variable], coefficients[facts.variables[0]], slope)
        if facts.nonlinear == 0 and math.isnan(survivor.start):
            start = state.variables[variable].start
            if node.op == Op.SUM:
                start = (start - node.value) / builder.edges[node.first].weight
            if math.isfinite(start):
                survivor.start = sample.values[START] = start
    return replace(builder, variable, definition, state.stack)
