"""Completing the square: a quadratic in one node, restated so that the node appears only once."""

from collections.abc import Iterator

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball
from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_DOMAIN
from ipresolve.problem.graph import NONE, ExpressionGraph, Indices, Records, edges_of, owners
from ipresolve.problem.growth import GraphDraft, Term

# They are built in Python, so their number and their length are limited.
_MAX_SQUARES, _MAX_SUM_TERMS = 5000, 50
_Forms = Iterator[tuple[int, int]]  # a node, and the node of its completed square


def with_squares(graph: ExpressionGraph, table: Records) -> tuple[ExpressionGraph, Records]:
    """Add conditions that tie each quadratic to its completed square."""
    owner, draft = owners(graph, table["node"]), GraphDraft(graph)
    forms = [*_of_sums(graph, owner, draft), *_of_products(graph, owner, draft)]
    if not forms:
        return graph, table
    added = table[owner[[node for node, _ in forms]]]
    added["node"] = [draft.sum([(node, *ONE), (form, -1.0, 0.0)]) for node, form in forms]
    added["lower"] = added["upper"] = 0.0
    added["kind"], added["variable"] = FROM_DOMAIN, NONE
    return draft.graph, np.append(table, added[added["row"] != NONE])


def _of_sums(graph: ExpressionGraph, owner: Indices, draft: GraphDraft) -> _Forms:
    """Yield sums and their forms: a x**2 + b x is a ((x + h)**2 - h**2), with h = b / 2a."""
    nodes, edges = graph
    powers = np.flatnonzero(nodes["op"] == Op.POWER)
    exponents = nodes[edges["child"][nodes["end"][powers] - 1]]
    is_exact = (exponents["op"] == Op.CONSTANT) & (exponents["error"] == 0)
    squares = powers[is_exact & (exponents["value"] == 2)]
    base = np.full(len(nodes), NONE, np.int64)
    base[squares] = edges["child"][nodes["first"][squares]]
    is_short = nodes["end"] - nodes["first"] <= _MAX_SUM_TERMS
    sums = np.flatnonzero((nodes["op"] == Op.SUM) & (owner != NONE) & is_short)
    parent, positions = edges_of(graph, sums)
    children = edges["child"][positions]
    is_square = base[children] != NONE
    pairs = np.isin((parent << 32 | base[children])[is_square], parent << 32 | children)
    for node in np.unique(sums[parent[is_square][pairs]])[:_MAX_SQUARES].tolist():
        _, is_literal, first, end, _, *offset = nodes[node].item()
        if is_literal:
            continue
        terms = {child: (weight, error) for child, weight, error in edges[first:end].tolist()}
        completed = []
        for square in list(terms):
            if square in terms and (x := int(base[square])) in terms:
                a, b = draft.constant(terms.pop(square)), draft.constant(terms.pop(x))
                half = draft.apply(Op.DIVIDE, b, draft.scaled(a, 2.0))
                form = _difference_of_squares(draft, a, [(x, *ONE), (half, *ONE)], half)
                completed.append((form, *ONE))
        yield node, draft.sum([*completed, *((c, *w) for c, w in terms.items())], tuple(offset))


def _of_products(graph: ExpressionGraph, owner: Indices, draft: GraphDraft) -> _Forms:
    """Yield products and their forms: p (x + r) q (x + s) is p q ((x + m)**2 - d**2).

    Here m = (r + s) / 2 and d = (r - s) / 2.
    """
    nodes, edges = graph
    is_line = (nodes["op"] == Op.SUM) & (nodes["end"] - nodes["first"] == 1)
    inner = np.arange(len(nodes))
    inner[is_line] = edges["child"][nodes["first"][is_line]]
    products = np.flatnonzero((nodes["op"] == Op.MULTIPLY) & (owner != NONE))
    factors = edges["child"][nodes["first"][products, None] + [0, 1]]

    def line(node: int) -> tuple[int, int]:
        weight: Ball = edges[nodes[node]["first"]].item()[1:] if is_line[node] else ONE
        offset: Ball = nodes[node].item()[-2:] if is_line[node] else ZERO
        slope = draft.constant(weight)
        return slope, draft.apply(Op.DIVIDE, draft.constant(offset), slope)

    for i in np.flatnonzero(inner[factors[:, 0]] == inner[factors[:, 1]])[:_MAX_SQUARES].tolist():
        (p, r), (q, s) = map(line, factors[i].tolist())
        shifted = [(int(inner[factors[i, 0]]), *ONE), (r, 0.5, 0.0), (s, 0.5, 0.0)]
        gap = draft.sum([(r, 0.5, 0.0), (s, -0.5, 0.0)])
        factor = draft.apply(Op.MULTIPLY, p, q)
        yield int(products[i]), _difference_of_squares(draft, factor, shifted, gap)


def _difference_of_squares(draft: GraphDraft, factor: int, terms: list[Term], other: int) -> int:
    two = draft.constant((2.0, 0.0))
    first, second = (draft.apply(Op.POWER, node, two) for node in (draft.sum(terms), other))
    return draft.apply(Op.MULTIPLY, factor, draft.sum([(first, *ONE), (second, -1.0, 0.0)]))
