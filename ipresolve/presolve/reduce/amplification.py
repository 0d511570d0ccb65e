"""Estimating how much a definition magnifies errors in the variables that it is written in.

Slopes are sampled at two points around the start. This only steers which variables are eliminated:
no proof rests on it.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op, apply, is_binary, is_unary
from ipresolve.problem.builder import Builder
from ipresolve.problem.graph import ExpressionGraph, Indices, Records, indices, operands
from ipresolve.runtime.kernels.decorators import compiled, kernel

MAX_AMPLIFICATION = 1e6

START = 0
_POINTS = 3
READING = np.dtype(
    [
        ("values", np.float64, _POINTS),  # at the START (NaN if there is none), and at two samples
        ("gain", np.float64),  # its error, if each variable is wrong by its own size or by 1
        ("load", np.float64),  # the largest amplification in the definitions that hold it
        ("paths", np.float32),  # how many lead from it to a variable
    ]
)


class Estimates(NamedTuple):
    readings: Records  # by node of the builder
    done: Indices  # one entry: how many nodes have been read


def new_estimates(builder: Builder, variables: Records) -> Estimates:
    lower, upper, start = variables["proven_lower"], variables["proven_upper"], variables["start"]
    centre = np.clip(np.nan_to_num(start, nan=0.5, posinf=0.5, neginf=0.5), lower, upper)
    size = np.maximum(1, np.abs(centre))
    readings = np.empty(len(builder.nodes), READING)
    own = readings[: len(variables)]
    own["values"][:, START] = start
    # Uneven fractions keep the samples off the points where slopes vanish or blow up.
    with np.errstate(over="ignore"):
        own["values"][:, 1] = centre - 0.23 * np.minimum(size, centre - lower)
        own["values"][:, 2] = centre + 0.37 * np.minimum(size, upper - centre)
    at_lower, at_upper = centre == lower, centre == upper
    own["values"][at_lower, 1] = (0.7 * centre + 0.3 * own["values"][:, 2])[at_lower]
    own["values"][at_upper, 2] = (0.7 * centre + 0.3 * own["values"][:, 1])[at_upper]
    own["gain"], own["load"], own["paths"] = size, 1, 1
    estimates = Estimates(readings, indices(1, len(variables)))
    _load_definitions(estimates, builder, variables)
    return estimates


@kernel
def _load_definitions(estimates: Estimates, builder: Builder, variables: Records) -> None:
    """Charge the definitions that exist already to the variables that they hold."""
    for variable in range(len(variables)):
        own = variables[variable]
        if own.node != variable and builder.facts[own.node].count > 0:
            load = _own_amplification(estimates, builder, own, variable, own.node)
            estimates.readings[own.node].load = max(estimates.readings[own.node].load, load)
    for index in range(estimates.done[0] - 1, -1, -1):
        for position in range(builder.nodes[index].first, builder.nodes[index].end):
            inner = estimates.readings[builder.edges[position].child]
            inner.load = max(inner.load, estimates.readings[index].load)


@compiled
def read_up_to(estimates: Estimates, builder: Builder, index: int) -> None:
    while estimates.done[0] <= index:
        _read(estimates.readings, ExpressionGraph(builder.nodes, builder.edges), estimates.done[0])
        estimates.done[0] += 1


@compiled
def amplification(
    estimates: Estimates, builder: Builder, own: np.record, variable: int, definition: int
) -> float:
    """The worst relative amplification among all definitions, if this one is added."""
    load = estimates.readings[variable].load
    return load * _own_amplification(estimates, builder, own, variable, definition)


@compiled
def _own_amplification(
    estimates: Estimates, builder: Builder, own: np.record, variable: int, definition: int
) -> float:
    read_up_to(estimates, builder, definition)
    node, size = builder.nodes[definition], estimates.readings[variable].gain
    gain = estimates.readings[definition].gain
    if node.op == Op.SUM:
        # The rounding of a large offset does no harm to a variable that may be as large itself.
        gain = size * abs(node.value) / max(size, -own.proven_lower, own.proven_upper)
        for position in range(node.first, node.end):
            edge = builder.edges[position]
            gain += abs(edge.weight) * estimates.readings[edge.child].gain
    return gain / size


@compiled
def _read(readings: Records, graph: ExpressionGraph, index: int) -> None:
    node, reading = graph.nodes[index], readings[index]
    reading.load, reading.paths = 1.0, 0.0
    for position in range(node.first, node.end):
        reading.paths += readings[graph.edges[position].child].paths
    if is_unary(node.op) or is_binary(node.op):
        left, right = operands(graph, index)
        _read_operator(node.op, reading, readings[left], readings[right])
        return
    reading.gain = 0.0
    for point in range(_POINTS):
        reading.values[point] = node.value if node.op <= Op.SUM else math.nan
    for position in range(node.first, node.end):
        edge = graph.edges[position]
        reading.gain += abs(edge.weight) * readings[edge.child].gain
        for point in range(_POINTS):
            reading.values[point] += edge.weight * readings[edge.child].values[point]
    if node.op == Op.SUM:
        reading.gain = max(reading.gain, abs(node.value))


@compiled
def _read_operator(op: int, reading: np.record, left: np.record, right: np.record) -> None:
    gain = -1.0
    for point in range(_POINTS):
        x, y = left.values[point], right.values[point]
        value = reading.values[point] = apply(op, x, y)
        if point == START:
            continue
        dx, dy = 1e-7 * abs(x) + 1e-20, 1e-7 * abs(y) + 1e-20
        here = abs(apply(op, x + dx, y) - value) / dx * left.gain if left.gain > 0 else 0.0
        if is_binary(op) and right.gain > 0:
            here += abs(apply(op, x, y + dy) - value) / dy * right.gain
        if math.isinf(value):
            gain = math.inf
        elif here > gain:
            gain = here
    # Where no sample is defined, suppose that errors pass through unchanged.
    reading.gain = gain if gain >= 0 else max(left.gain, right.gain)
