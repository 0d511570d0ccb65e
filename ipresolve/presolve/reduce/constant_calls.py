"""External functions whose arguments are all known."""

import math

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate
from ipresolve.problem.graph import prune
from ipresolve.problem.problem import Problem


def fold_constant_calls(problem: Problem) -> int:
    """Only exact arguments will do: nothing bounds what a function makes of a rounding error."""
    graph = problem.graph
    nodes = graph.nodes
    opaque, is_leaf = nodes["op"] == Op.OPAQUE, nodes["first"] == nodes["end"]
    calls = np.flatnonzero(opaque & ~is_leaf)
    if len(calls) == 0:
        return 0
    known = is_leaf & (nodes["op"] != Op.VARIABLE) & (nodes["error"] == 0)
    unknown_before = np.append(0, np.cumsum(~known[graph.edges["child"]]))
    calls = calls[unknown_before[nodes["end"][calls]] == unknown_before[nodes["first"][calls]]]
    if len(calls) == 0:
        return 0
    own, places = prune(graph, calls, 0)
    values = evaluate(own, problem.opaques, np.zeros(0))[places[calls]]
    defined = np.abs(values) < math.inf
    if defined.any():
        problem.make_constant(calls[defined], values[defined], 0.0)
    return int(defined.sum())
