"""The scanned expressions of a .nl file as a graph."""

import numpy as np

from ipresolve.formats.nl import operators
from ipresolve.formats.nl.operators import BUILTINS, OPS, Imported, Text
from ipresolve.formats.nl.scanner import CALL, NUMBER, STRING, Tables
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import (
    EDGE,
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    Records,
    extended,
    new_nodes,
)
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.files import decode


def graph_of_terms(
    tables: Tables, reals: Floats, data: bytes, functions: list[str], leaves: int
) -> tuple[ExpressionGraph, list[Opaque]]:
    """The first nodes, for the variables and the defined ones, are left blank."""
    terms, code = tables.terms, tables.terms["code"]
    nodes, edges = new_nodes(leaves + len(terms)), np.zeros(len(tables.operands), EDGE)
    edges["child"], edges["weight"] = tables.operands, 1.0
    own, table = nodes[leaves:], np.full(len(operators.ARITY) - CALL, Op.OPAQUE)
    table[[*OPS, NUMBER]] = [*OPS.values(), Op.CONSTANT]
    own["op"], own["first"], own["end"] = table[code], terms["first"], terms["end"]
    own["value"][code == NUMBER] = reals[terms["number"][code == NUMBER]]
    edges["weight"][own["end"][np.isin(code, [operators.MINUS, operators.NEGATION])] - 1] = -1.0
    left = own["first"][np.isin(code, [operators.GREATER, operators.GREATER_EQUAL])]
    edges[left], edges[left + 1] = edges[left + 1], edges[left]

    things: list[Opaque] = [*map(Imported, functions), *BUILTINS.values()]
    own["value"][code == CALL] = terms["number"][code == CALL]
    for place, builtin in enumerate(BUILTINS, start=len(functions)):
        chosen = code == builtin
        own["value"][chosen], own["literal"][chosen] = place, True  # Most of them jump.
    texts: dict[str, int] = {}
    for index in np.flatnonzero(code == STRING).tolist():
        text = decode(data[terms[index]["first"] : terms[index]["end"]])
        own[index]["value"] = texts.setdefault(text, len(things) + len(texts))
        own[index]["first"] = own[index]["end"] = 0
    return _with_binary_extrema(ExpressionGraph(nodes, edges)), [*things, *map(Text, texts)]


def _with_binary_extrema(graph: ExpressionGraph) -> ExpressionGraph:
    while True:
        nodes = graph.nodes
        is_extremum = np.isin(nodes["op"], [Op.MIN, Op.MAX])
        nodes["op"][is_extremum & (nodes["end"] - nodes["first"] == 1)] = Op.SUM
        long = np.flatnonzero(is_extremum & (nodes["end"] - nodes["first"] > 2))
        if len(long) == 0:
            return graph
        halves = np.repeat(nodes[long], 2)
        halves["end"][::2] = halves["first"][1::2] = (halves["first"] + halves["end"])[::2] // 2
        links = np.zeros(len(halves), EDGE)
        links["child"], links["weight"] = len(nodes) + np.arange(len(halves)), 1.0
        nodes["first"][long] = len(graph.edges) + 2 * np.arange(len(long))
        nodes["end"][long] = nodes["first"][long] + 2
        graph = ExpressionGraph(np.append(nodes, halves), np.append(graph.edges, links))


def with_bodies(
    graph: ExpressionGraph, expressions: Indices, linear: Records, weights: Floats
) -> tuple[ExpressionGraph, Indices]:
    """Add a sum for each body: its expression (or NONE), and its entries of the linear segments."""
    stated = np.flatnonzero(expressions != NONE)
    roots = graph.nodes.take(expressions[stated])
    is_offset = roots["op"] == Op.CONSTANT
    offsets = np.zeros(len(expressions))
    offsets[stated[is_offset]] = roots["value"][is_offset]
    stated, linear, weights = stated[~is_offset], linear[weights != 0], weights[weights != 0]
    return extended(
        graph,
        np.append(stated, linear["segment"]),
        np.append(expressions[stated], linear["index"]),
        np.append(np.ones(len(stated)), weights),
        offsets,
    )
