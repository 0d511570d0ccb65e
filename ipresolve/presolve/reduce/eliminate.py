"""Eliminating all the variables that the method can."""

import math

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.aggregate import aggregate
from ipresolve.presolve.reduce.ordered import eliminate_in_order
from ipresolve.presolve.reduce.starts import protecting_the_start
from ipresolve.presolve.stats import Stats
from ipresolve.problem.graph import prune
from ipresolve.problem.problem import Problem

_MAX_TEARING_PASSES = 3


def eliminate(problem: Problem, options: Options, stats: Stats) -> int:
    if not options.safeguards:
        return _eliminate_all(problem, options, stats)
    return protecting_the_start(problem, lambda: _eliminate_all(problem, options, stats))


def _eliminate_all(problem: Problem, options: Options, stats: Stats) -> int:
    """Eliminate and count variables, beginning with those that add no fill."""
    count = _aggregate_fully(problem, options)
    is_repeated = options.method == "tear" and not options.safeguards
    for _ in range(_MAX_TEARING_PASSES if is_repeated else 1):
        if not (in_order := eliminate_in_order(problem, options, stats)):
            break
        count += in_order + _aggregate_fully(problem, options)
    return count


def _aggregate_fully(problem: Problem, options: Options) -> int:
    count = aggregate(problem, options)
    while fold_constant_calls(problem) or not problem.is_simplified:
        count += aggregate(problem, options)
    return count


def fold_constant_calls(problem: Problem) -> int:
    """Evaluate the external calls on exact constants, and count them.

    Inexact arguments won't do: nothing bounds what a function makes of a rounding error.
    """
    graph, nodes = problem.graph, problem.graph.nodes
    opaque, is_leaf = nodes["op"] == Op.OPAQUE, nodes["first"] == nodes["end"]
    calls = np.flatnonzero(opaque & ~is_leaf)
    if len(calls) == 0:
        return 0
    known = is_leaf & (nodes["op"] != Op.VARIABLE) & (nodes["error"] == 0)
    unknown_before = np.append(0, np.cumsum(~known[graph.edges["child"]]))
    calls = calls[unknown_before[nodes["end"][calls]] == unknown_before[nodes["first"][calls]]]
    if len(calls) == 0:
        return 0
    pruned, renumbered = prune(graph, calls, 0)
    values = evaluate(pruned, problem.opaques, np.zeros(0))[renumbered[calls]]
    defined = np.abs(values) < math.inf
    if defined.any():
        problem.make_constant(calls[defined], values[defined], 0.0)
    return int(defined.sum())
