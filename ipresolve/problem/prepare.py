"""From a reader's graph, with its nodes in any order, to the problem that presolve starts from."""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.builder import Builder
from ipresolve.problem.graph import (
    NONE,
    NONLINEAR,
    ExpressionGraph,
    degrees,
    end_of_evaluated,
    indices,
    mark_literals,
    nodes_under,
    operands,
    postorder,
)
from ipresolve.problem.problem import DOMAIN, ROW, VARIABLE, Problem
from ipresolve.problem.substitute import with_copy
from ipresolve.runtime.arrays import Floats, Indices, Records, copied
from ipresolve.runtime.kernels.decorators import compiled, kernel

# By operator: whether it is undefined somewhere.
PARTIAL = np.zeros(max(Op) + 1, bool)
PARTIAL[[Op.DIVIDE, Op.POWER, Op.LOG, Op.LOG10, Op.SQRT, Op.ASIN, Op.ACOS]] = True
PARTIAL[[Op.ACOSH, Op.ATANH, Op.IF, Op.OPAQUE]] = True


def new_variables(count: int) -> Records:
    variables = np.zeros(count, VARIABLE)
    variables["node"] = np.arange(count)
    variables["row"] = variables["lower_row"] = variables["upper_row"] = NONE
    return variables


def new_rows(count: int) -> Records:
    rows = np.zeros(count, ROW)
    rows["live"], rows["leader"], rows["partner"] = True, NONE, NONE
    return rows


def prepare(as_read: Problem) -> Problem:
    """Fold the fixed variables, simplify, and note each row's scale and operator domains."""
    problem = as_read.copy()
    variables, rows = problem.variables, problem.rows
    raw = ExpressionGraph(copied(as_read.graph.nodes), as_read.graph.edges)
    count = len(variables)
    variables["proven_lower"], variables["proven_upper"] = variables["lower"], variables["upper"]
    folded = np.flatnonzero(variables["fixed"] & ~variables["kept"])
    raw.nodes["op"][folded] = Op.CONSTANT
    raw.nodes["value"][folded] = variables["start"][folded]

    order = postorder(raw, problem.roots(), count)
    mark_literals(raw, order)
    variables["only_fix"] = variables["integer"] | raw.nodes["literal"][:count]
    builder, image = with_copy(raw, order, problem.roots(), count, lambda *copy: copy)

    sizes, owner = np.zeros(len(raw.nodes)), indices(len(raw.nodes))
    owner[rows["node"]] = np.arange(len(rows))
    _find_sizes_and_owners(raw, order, builder, image, sizes, owner)
    sides = np.nan_to_num(np.abs([rows["lower"], rows["upper"], sizes[rows["node"]]]), posinf=0)
    rows["scale"], rows["fixed_term"] = sides.max(axis=0, initial=1), sides[2]

    partial = np.flatnonzero(PARTIAL[raw.nodes["op"]] & (owner != NONE))
    partial = partial[_is_still_partial(builder, image[partial])]
    partial = partial[np.sort(np.unique(image[partial], return_index=True)[1])]
    problem.domains = np.zeros(len(partial), DOMAIN)
    problem.domains["node"], problem.domains["row"] = partial, owner[partial]
    problem.domains["lower"], problem.domains["upper"] = -np.inf, np.inf
    problem.adopt(builder, image[problem.roots()])
    inequalities = rows["node"][rows["lower"] < rows["upper"]]
    curved = inequalities[degrees(problem.graph)[inequalities] == NONLINEAR]
    variables["curved"] = nodes_under(problem.graph, curved)[:count]
    return problem


def _is_still_partial(builder: Builder, images: Indices) -> np.ndarray:
    nodes = builder.nodes.take(images)
    partial = PARTIAL[nodes["op"]] & (nodes["end"] > nodes["first"])
    powers = np.flatnonzero(nodes["op"] == Op.POWER)
    exponents = builder.nodes.take(builder.edges["child"][nodes["end"][powers] - 1])
    value = exponents["value"]
    partial[powers] = (exponents["op"] != Op.CONSTANT) | (value < 0) | (value != np.floor(value))
    return partial


@kernel
def _find_sizes_and_owners(
    raw: ExpressionGraph,
    order: Indices,
    builder: Builder,
    image: Indices,
    sizes: Floats,
    owner: Indices,
) -> None:
    """Fill in each node's largest fixed term, and a row that always evaluates it."""
    for index in order:
        sizes[index] = _largest_fixed_term(raw, index, builder, image, sizes)
    for step in range(len(order) - 1, -1, -1):
        index = order[step]
        if owner[index] == NONE or _is_switched_off(raw, index, builder, image):
            continue
        for position in range(raw.nodes[index].first, end_of_evaluated(raw, index)):
            child = raw.edges[position].child
            if owner[child] == NONE:
                owner[child] = owner[index]


@compiled
def _is_switched_off(raw: ExpressionGraph, index: int, builder: Builder, image: Indices) -> bool:
    """Return whether this is a product with a factor of zero, which Pyomo hides from the solver."""
    if raw.nodes[index].op != Op.MULTIPLY:
        return False
    for child in operands(raw, index):
        factor = builder.nodes[image[child]]
        if factor.op == Op.CONSTANT and factor.value == 0:
            return True
    return False


@compiled
def _largest_fixed_term(
    raw: ExpressionGraph, index: int, builder: Builder, image: Indices, sizes: Floats
) -> float:
    node, simplified = raw.nodes[index], builder.nodes[image[index]]
    largest = 0.0
    if node.op == Op.SUM:
        for position in range(node.first, node.end):
            edge = raw.edges[position]
            largest = max(largest, abs(edge.weight) * sizes[edge.child])
    elif simplified.op == Op.CONSTANT or simplified.op == Op.SUM:
        largest = abs(simplified.value)
    return largest
