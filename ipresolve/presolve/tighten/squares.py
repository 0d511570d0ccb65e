"""Quadratics in one node, stated again as a square, in which that node comes only once."""

from collections.abc import Iterator

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball
from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_DOMAIN
from ipresolve.problem.graph import NONE, ExpressionGraph, Indices, Records, edges_of, owners
from ipresolve.problem.sketch import Sketch

# They are built in Python, so their number and their length are limited.
_MOST, _LONGEST = 5000, 50


def with_squares(graph: ExpressionGraph, table: Records) -> tuple[ExpressionGraph, Records]:
    """Add conditions that tie each such node to its other form."""
    owner, sketch = owners(graph, table["node"]), Sketch(graph)
    forms = [*_of_sums(graph, owner, sketch), *_of_products(graph, owner, sketch)]
    if not forms:
        return graph, table
    added = table[owner[[node for node, _ in forms]]]
    added["node"] = [sketch.sum([(node, *ONE), (form, -1.0, 0.0)]) for node, form in forms]
    added["lower"] = added["upper"] = 0.0
    added["kind"], added["variable"] = FROM_DOMAIN, NONE
    return sketch.graph, np.append(table, added[added["row"] != NONE])


def _of_sums(graph: ExpressionGraph, owner: Indices, sketch: Sketch) -> Iterator[tuple[int, int]]:
    """a x**2 + b x is a ((x + h)**2 - h**2), with h = b / 2a."""
    nodes, edges = graph
    powers = np.flatnonzero(nodes["op"] == Op.POWER)
    exponents = nodes[edges["child"][nodes["end"][powers] - 1]]
    squares = powers[
        (exponents["op"] == Op.CONSTANT) & (exponents["value"] == 2) & (exponents["error"] == 0)
    ]
    base = np.full(len(nodes), NONE, np.int64)
    base[squares] = edges["child"][nodes["first"][squares]]
    sums = np.flatnonzero(
        (nodes["op"] == Op.SUM) & (owner != NONE) & (nodes["end"] - nodes["first"] <= _LONGEST)
    )
    parent, positions = edges_of(graph, sums)
    children = edges["child"][positions]
    is_square = base[children] != NONE
    pairs = np.isin((parent << 32 | base[children])[is_square], parent << 32 | children)
    for node in np.unique(sums[parent[is_square][pairs]])[:_MOST].tolist():
        _, is_literal, first, end, _, *offset = nodes[node].item()
        if is_literal:
            continue
        terms = {child: (weight, error) for child, weight, error in edges[first:end].tolist()}
        completed = []
        for square in list(terms):
            if square in terms and (x := int(base[square])) in terms:
                a, b = sketch.constant(terms.pop(square)), sketch.constant(terms.pop(x))
                half = sketch.apply(Op.DIVIDE, b, sketch.scaled(a, 2.0))
                completed.append(
                    (_difference_of_squares(sketch, a, [(x, *ONE), (half, *ONE)], half), *ONE)
                )
        yield node, sketch.sum([*completed, *((c, *w) for c, w in terms.items())], tuple(offset))


def _of_products(
    graph: ExpressionGraph, owner: Indices, sketch: Sketch
) -> Iterator[tuple[int, int]]:
    """p (x + r) q (x + s) is p q ((x + (r + s)/2)**2 - ((r - s)/2)**2)."""
    nodes, edges = graph
    is_line = (nodes["op"] == Op.SUM) & (nodes["end"] - nodes["first"] == 1)
    inner = np.arange(len(nodes))
    inner[is_line] = edges["child"][nodes["first"][is_line]]
    products = np.flatnonzero((nodes["op"] == Op.MULTIPLY) & (owner != NONE))
    factors = edges["child"][nodes["first"][products, None] + [0, 1]]

    def line(node: int) -> tuple[int, int]:
        weight: Ball = edges[nodes[node]["first"]].item()[1:] if is_line[node] else ONE
        offset: Ball = nodes[node].item()[-2:] if is_line[node] else ZERO
        slope = sketch.constant(weight)
        return slope, sketch.apply(Op.DIVIDE, sketch.constant(offset), slope)

    for place in np.flatnonzero(inner[factors[:, 0]] == inner[factors[:, 1]])[:_MOST].tolist():
        (p, r), (q, s) = map(line, factors[place].tolist())
        shifted = [(int(inner[factors[place, 0]]), *ONE), (r, 0.5, 0.0), (s, 0.5, 0.0)]
        gap = sketch.sum([(r, 0.5, 0.0), (s, -0.5, 0.0)])
        yield (
            int(products[place]),
            _difference_of_squares(sketch, sketch.apply(Op.MULTIPLY, p, q), shifted, gap),
        )


def _difference_of_squares(
    sketch: Sketch, factor: int, terms: list[tuple[int, float, float]], other: int
) -> int:
    two = sketch.constant((2.0, 0.0))
    first, second = (sketch.apply(Op.POWER, node, two) for node in (sketch.sum(terms), other))
    return sketch.apply(Op.MULTIPLY, factor, sketch.sum([(first, *ONE), (second, -1.0, 0.0)]))
