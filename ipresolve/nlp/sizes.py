"""Typical sizes and starting values, from the model's values, scaling factors and bounds."""

from dataclasses import replace

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.problem.graph import ExpressionGraph, Floats, Mask
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import copied


def typical_sizes(problem: Problem, factors: Floats, lower: Floats, upper: Floats) -> Floats:
    """Estimate each variable's size before a solve, from its scaling factor or else its start.

    Where that is missing or zero, the scale there decides. No size is one that the bounds rule out.
    """
    variables = problem.variables
    sizes = np.where(np.isnan(factors), abs(variables["start"]), 1 / factors)
    if (is_blank := ~((sizes > 0) & (sizes < np.inf))).any():
        sizes[is_blank] = _scale_at_the_start(problem, lower, upper)[is_blank]
    least = np.where((lower > 0) | (upper < 0), np.minimum(abs(lower), abs(upper)), 0)
    most = np.maximum(abs(lower), abs(upper))
    return np.clip(sizes, least, np.where(most, most, 1))


def _scale_at_the_start(problem: Problem, lower: Floats, upper: Floats) -> Floats:
    # No library is asked at a point that nobody has chosen, since some crash there.
    problem = replace(problem.copy(), rows=problem.rows[problem.rows["live"]], opaques=[])
    nodes = copied(problem.graph.nodes)
    is_call = nodes["op"] == Op.OPAQUE
    nodes["op"][is_call], nodes["value"][is_call] = Op.SUM, np.nan
    problem.graph = ExpressionGraph(nodes, problem.graph.edges)
    problem.variables["lower"], problem.variables["upper"] = lower, upper
    try:
        return Evaluation(problem, np.nan_to_num(problem.variables["start"])).scale.variables
    except TooDense:
        return np.ones(len(lower))


def pushed_inside(values: Floats, sizes: Floats, lower: Floats, upper: Floats) -> Floats:
    """Move values off a bound at zero, where products vanish, and reflect them at other bounds."""
    values = np.where(np.isfinite(values), values, np.where(upper <= 0, -sizes, sizes))
    clipped = np.clip(values, lower, upper)
    push = np.minimum(abs(clipped - values), 0.1 * abs(clipped))
    push = np.where(abs(clipped) < 1e-3 * sizes, 0.1 * sizes, push)
    push = np.minimum(push, 0.3 * (upper - lower))
    return clipped + np.select([values <= lower, values >= upper], [push, -push], 0)


def is_guess(values: Floats, lower: Floats, upper: Floats) -> Mask:
    """Mark the values that are missing, zero, or so far out of bounds that they say nothing."""
    clipped = np.clip(values, lower, upper)
    return ~(abs(clipped - values) <= 0.1 * abs(clipped)) | (values == 0)
