"""Estimating the harm of a substitution: amplified errors, and badly scaled coefficients.

Derivatives are sampled at two points around the start. This only steers which variables are
eliminated: no proof rests on it.

A solver takes a coefficient of 1e-9 for zero. So of two variables that differ by a factor we keep
the one that leaves the coefficients nearest 1, and both if either would spoil them.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op, apply, is_binary, is_unary
from ipresolve.problem.builder import Builder
from ipresolve.problem.graph import ExpressionGraph, Indices, Records, indices, operands
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

MAX_AMPLIFICATION = 1e6

START = 0
_SAMPLE_POINTS = 3
SAMPLE = record_type(
    values=(np.float64, _SAMPLE_POINTS),  # at the START (NaN if none), and at two samples
    gain=np.float64,  # its error, if each variable is wrong by its own size or by 1
    load=np.float64,  # the largest amplification in the definitions that contain it
    paths=np.float32,  # how many lead from it to a variable
)

_SAFE_DECADES = 6.0  # from 1, which any solver copes with
_LOG_ROUNDING = 1e-4  # in single precision, which keeps the memory down
# Statistics of the log10 of one variable's coefficients. Under an operator, the coefficient is 1.
COEFFICIENTS = np.dtype([(name, np.float32) for name in ("count", "total", "least", "most")])


class Estimates(NamedTuple):
    samples: Records  # by node of the builder
    done: Indices  # one entry: how many nodes have been sampled


def new_estimates(builder: Builder, variables: Records) -> Estimates:
    lower, upper, start = variables["proven_lower"], variables["proven_upper"], variables["start"]
    centre = np.clip(np.nan_to_num(start, nan=0.5, posinf=0.5, neginf=0.5), lower, upper)
    size = np.maximum(1, np.abs(centre))
    samples = np.empty(len(builder.nodes), SAMPLE)
    leaves = samples[: len(variables)]
    leaves["values"][:, START] = start
    # Uneven fractions keep the samples off the points where derivatives vanish or blow up.
    with np.errstate(over="ignore"):
        leaves["values"][:, 1] = centre - 0.23 * np.minimum(size, centre - lower)
        leaves["values"][:, 2] = centre + 0.37 * np.minimum(size, upper - centre)
    at_lower, at_upper = centre == lower, centre == upper
    leaves["values"][at_lower, 1] = (0.7 * centre + 0.3 * leaves["values"][:, 2])[at_lower]
    leaves["values"][at_upper, 2] = (0.7 * centre + 0.3 * leaves["values"][:, 1])[at_upper]
    leaves["gain"], leaves["load"], leaves["paths"] = size, 1, 1
    estimates = Estimates(samples, indices(1, len(variables)))
    _charge_definitions(estimates, builder, variables)
    return estimates


@kernel
def _charge_definitions(estimates: Estimates, builder: Builder, variables: Records) -> None:
    """Charge the amplification of the existing definitions to the variables in them."""
    for variable in range(len(variables)):
        record = variables[variable]
        if record.node != variable and builder.facts[record.node].count > 0:
            load = _local_amplification(estimates, builder, record, variable, record.node)
            estimates.samples[record.node].load = max(estimates.samples[record.node].load, load)
    for index in range(estimates.done[0] - 1, -1, -1):
        for position in range(builder.nodes[index].first, builder.nodes[index].end):
            inner = estimates.samples[builder.edges[position].child]
            inner.load = max(inner.load, estimates.samples[index].load)


@compiled
def sample_up_to(estimates: Estimates, builder: Builder, index: int) -> None:
    graph = ExpressionGraph(builder.nodes, builder.edges)
    while estimates.done[0] <= index:
        _sample_node(estimates.samples, graph, estimates.done[0])
        estimates.done[0] += 1


@compiled
def amplification(
    estimates: Estimates, builder: Builder, record: np.record, variable: int, definition: int
) -> float:
    """Return the worst relative amplification among all definitions, if this one is added."""
    load = estimates.samples[variable].load
    return load * _local_amplification(estimates, builder, record, variable, definition)


@compiled
def _local_amplification(
    estimates: Estimates, builder: Builder, record: np.record, variable: int, definition: int
) -> float:
    sample_up_to(estimates, builder, definition)
    node, size = builder.nodes[definition], estimates.samples[variable].gain
    gain = estimates.samples[definition].gain
    if node.op == Op.SUM:
        # The rounding of a large offset does no harm to a variable that may be as large itself.
        gain = size * abs(node.value) / max(size, -record.proven_lower, record.proven_upper)
        for position in range(node.first, node.end):
            edge = builder.edges[position]
            gain += abs(edge.weight) * estimates.samples[edge.child].gain
    return gain / size


@compiled
def _sample_node(samples: Records, graph: ExpressionGraph, index: int) -> None:
    node, sample = graph.nodes[index], samples[index]
    sample.load, sample.paths = 1.0, 0.0
    for position in range(node.first, node.end):
        sample.paths += samples[graph.edges[position].child].paths
    if is_unary(node.op) or is_binary(node.op):
        left, right = operands(graph, index)
        _sample_operator(node.op, sample, samples[left], samples[right])
        return
    sample.gain = 0.0
    for point in range(_SAMPLE_POINTS):
        sample.values[point] = node.value if node.op <= Op.SUM else math.nan
    for position in range(node.first, node.end):
        edge = graph.edges[position]
        sample.gain += abs(edge.weight) * samples[edge.child].gain
        for point in range(_SAMPLE_POINTS):
            sample.values[point] += edge.weight * samples[edge.child].values[point]
    if node.op == Op.SUM:
        sample.gain = max(sample.gain, abs(node.value))


@compiled
def _sample_operator(op: int, sample: np.record, left: np.record, right: np.record) -> None:
    gain = -1.0
    for point in range(_SAMPLE_POINTS):
        x, y = left.values[point], right.values[point]
        value = sample.values[point] = apply(op, x, y)
        if point == START:
            continue
        dx, dy = 1e-7 * abs(x) + 1e-20, 1e-7 * abs(y) + 1e-20
        local_gain = abs(apply(op, x + dx, y) - value) / dx * left.gain if left.gain > 0 else 0.0
        if is_binary(op) and right.gain > 0:
            local_gain += abs(apply(op, x, y + dy) - value) / dy * right.gain
        if math.isinf(value):
            gain = math.inf
        elif local_gain > gain:
            gain = local_gain
    # Where no sample is defined, suppose that errors pass through unchanged.
    sample.gain = gain if gain >= 0 else max(left.gain, right.gain)


def coefficients_in(builder: Builder, count: int) -> Records:
    """Summarise the coefficients of the first `count` nodes, which are the variables."""
    summaries = np.zeros(count, COEFFICIENTS)
    summaries["least"], summaries["most"] = np.inf, -np.inf
    _summarise_coefficients(builder, summaries)
    return summaries


@kernel
def _summarise_coefficients(builder: Builder, summaries: Records) -> None:
    for node in builder.nodes[: builder.used[0].nodes]:
        for edge in builder.edges[node.first : node.end]:
            weight = abs(edge.weight) if node.op == Op.SUM else 1.0
            if edge.child < len(summaries) and 0 < weight < math.inf:
                summary, decades = summaries[edge.child], math.log10(weight)
                summary.count, summary.total = summary.count + 1, summary.total + decades
                summary.least = min(summary.least, decades)
                summary.most = max(summary.most, decades)


@compiled
def worsens_scaling(gone: np.record, kept: np.record, slope: float) -> bool:
    """Return whether `gone = slope * kept` takes a coefficient further from 1 than either had."""
    shift = math.log10(abs(slope))
    least = min(-_SAFE_DECADES, min(gone.least, kept.least))
    most = max(_SAFE_DECADES, max(gone.most, kept.most))
    return gone.least + shift < least - _LOG_ROUNDING or gone.most + shift > most + _LOG_ROUNDING


@compiled
def added_spread(gone: np.record, slope: float, weight: float) -> float:
    """Return the growth of the sum of squared decades. `weight` is `gone`'s in its defining row."""
    shift, total = math.log10(abs(slope)), gone.total - math.log10(abs(weight))
    return 2 * total * shift + (gone.count - 1) * shift * shift


@compiled
def inherit_coefficients(gone: np.record, kept: np.record, slope: float) -> None:
    shift = math.log10(abs(slope))
    kept.count += gone.count
    kept.total += gone.total + gone.count * shift
    kept.least, kept.most = min(kept.least, gone.least + shift), max(kept.most, gone.most + shift)
