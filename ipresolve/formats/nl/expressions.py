"""Nodes of the graph in the format's prefix notation."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.operators import (
    AND,
    CODES,
    LISTED,
    NEGATION,
    PLUS,
    SUM_LIST,
    Between,
    Builtin,
    Imported,
    Text,
)
from ipresolve.formats.nl.words import END, REAL, STRING, WHOLE, Words
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import (
    NONE,
    ExpressionGraph,
    Floats,
    Indices,
    as_indices,
    held_by,
    indices,
)
from ipresolve.problem.problem import Missing, Problem
from ipresolve.problem.sharing import worth_naming
from ipresolve.runtime.arrays import concatenated, copied
from ipresolve.runtime.kernels.decorators import compiled, kernel

_OPERATOR, _VARIABLE = ord("o") + WHOLE + END, ord("v") + WHOLE + END
_NUMBER, _TEXT, _CALL = ord("n") + REAL + END, ord("h") + STRING + END, ord("f") + WHOLE
_TIMES, _OVER = CODES[Op.MULTIPLY], CODES[Op.DIVIDE]
_CODE_OF = np.zeros(max(Op) + 1)
_CODE_OF[list(CODES)] = list(CODES.values())
TITLE_WORDS = 3
_MOST_WORDS = 8  # that one step adds


class _Spelling(NamedTuple):
    forms: Indices  # by node: the word that opens it, unless it is a sum
    numbers: Floats
    is_counted: np.ndarray  # by node: whether the count of its children follows that
    prefixes: Indices  # by edge: an operator that comes before the child, or NONE


class References(NamedTuple):
    places: Indices  # by node: its column or its place as a defined variable, or NONE
    divisors: Floats  # by variable


class _Listing(NamedTuple):
    forms: Indices
    numbers: Floats
    stack: Indices


class Notation:
    def __init__(self, problem: Problem, roots: Indices) -> None:
        self.graph = problem.graph
        ops, is_held = self.graph.nodes["op"], held_by(self.graph, roots)
        self.named = is_held & worth_naming(problem, roots)
        self.functions: dict[str, Imported] = {}
        self._texts: list[str] = []
        self._spelling = _Spelling(
            indices(len(ops), _OPERATOR),
            _CODE_OF[ops],
            (ops == Op.MIN) | (ops == Op.MAX),
            indices(len(self.graph.edges)),
        )
        ranges = []
        for index in np.flatnonzero(is_held & (ops == Op.OPAQUE)).tolist():
            thing = problem.opaques[int(self.graph.nodes[index]["value"])].for_nl()
            self._spell_opaque(index, thing)
            if isinstance(thing, Between):
                ranges.append((index, thing))
        self._spell_ranges(ranges)

    def words(self, titles: Words, roots: Indices, references: References) -> Words:
        """Each root after its TITLE_WORDS. Below a root, a node with a place is referred to."""
        graph, roots = self.graph, as_indices(roots)
        stack, room = indices(2 * len(graph.nodes)), 4 * (len(graph.edges) + 2 * len(roots)) + 16
        while True:
            listing = _Listing(np.empty(room, np.int16), np.empty(room), stack)
            count = _list_words(graph, self._spelling, references, titles[:2], roots, listing)
            if count != NONE:
                return Words(listing.forms[:count], listing.numbers[:count], self._texts)
            room *= 4

    def _spell_opaque(self, index: int, thing: object) -> None:
        forms, numbers, is_counted, _ = self._spelling
        if isinstance(thing, Text):
            forms[index], numbers[index] = _TEXT, len(self._texts)
            self._texts.append(thing.text)
        elif isinstance(thing, Missing):
            forms[index], numbers[index] = _NUMBER, np.nan
        elif isinstance(thing, Imported):
            self.functions.setdefault(thing.name, thing)
            forms[index], numbers[index] = _CALL, list(self.functions).index(thing.name)
            is_counted[index] = True
        elif isinstance(thing, Builtin):
            numbers[index], is_counted[index] = thing.code, thing.arity == LISTED
        # A defined variable is a number, and can't stand for a condition.
        if isinstance(thing, Between) or (isinstance(thing, Builtin) and thing.is_logical):
            self.named[index] = False

    def _spell_ranges(self, ranges: list[tuple[int, Between]]) -> None:
        """Each gets new edges, in which the middle child comes twice."""
        if not ranges:
            return
        nodes, edges = copied(self.graph.nodes), self.graph.edges
        chosen = [index for index, _ in ranges]
        added = edges[(nodes["first"][chosen, None] + [0, 1, 1, 2]).ravel()]
        nodes["first"][chosen] = len(edges) + 4 * np.arange(len(chosen))
        nodes["end"][chosen] = nodes["first"][chosen] + 4
        self.graph, self._spelling.numbers[chosen] = (
            ExpressionGraph(nodes, concatenated(edges, added)),
            AND,
        )
        codes = [
            code
            for _, thing in ranges
            for is_strict in thing.strict
            for code in (CODES[Op.LESS if is_strict else Op.LESS_EQUAL], NONE)
        ]
        prefixes = as_indices(self._spelling.prefixes, codes)
        self._spelling = self._spelling._replace(prefixes=prefixes)


@kernel
def _list_words(
    graph: ExpressionGraph,
    spelling: _Spelling,
    references: References,
    titles: tuple[Indices, Floats],
    roots: Indices,
    listing: _Listing,
) -> int:
    """Return their count, or NONE if they don't fit."""
    stack, count, room = listing.stack, 0, len(listing.forms) - _MOST_WORDS
    for place in range(len(roots)):
        if count > room:
            return NONE
        for word in range(TITLE_WORDS * place, TITLE_WORDS * (place + 1)):
            count = _add(listing, count, titles[0][word], titles[1][word])
        count = _open(graph, spelling, roots[place], listing, count)
        stack[0], stack[1], depth = roots[place], graph.nodes[roots[place]].first, 2
        while depth > 0:
            if count > room:
                return NONE
            node, position = graph.nodes[stack[depth - 2]], stack[depth - 1]
            if position == node.end:
                if _has_offset(node):
                    count = _add(listing, count, _NUMBER, node.value)
                depth -= 2
                continue
            edge, stack[depth - 1] = graph.edges[position], position + 1
            if node.op == Op.SUM:
                count = _weigh(edge.weight, listing, count)
            elif spelling.prefixes[position] != NONE:
                count = _add(listing, count, _OPERATOR, float(spelling.prefixes[position]))
            if references.places[edge.child] != NONE:
                count = _refer(references, edge.child, listing, count)
            else:
                count = _open(graph, spelling, edge.child, listing, count)
                stack[depth], stack[depth + 1] = edge.child, graph.nodes[edge.child].first
                depth += 2
    return count


@compiled
def _add(listing: _Listing, count: int, form: int, number: float) -> int:
    listing.forms[count], listing.numbers[count] = form, number
    return count + 1


@compiled
def _has_offset(node: np.record) -> bool:
    is_sum = node.op == Op.SUM or node.op == Op.CONSTANT
    return is_sum and (node.value != 0 or node.end == node.first)


@compiled
def _open(
    graph: ExpressionGraph, spelling: _Spelling, index: int, listing: _Listing, count: int
) -> int:
    node = graph.nodes[index]
    operands = node.end - node.first + _has_offset(node)
    if node.op == Op.SUM or node.op == Op.CONSTANT:
        is_counted = operands > 2
        if operands > 1:
            count = _add(listing, count, _OPERATOR, float(SUM_LIST if is_counted else PLUS))
    else:
        is_counted = spelling.is_counted[index]
        count = _add(listing, count, spelling.forms[index], spelling.numbers[index])
    return _add(listing, count, WHOLE + END, float(operands)) if is_counted else count


@compiled
def _weigh(weight: float, listing: _Listing, count: int) -> int:
    if abs(weight) != 1:
        return _add(listing, _add(listing, count, _OPERATOR, float(_TIMES)), _NUMBER, weight)
    return count if weight == 1 else _add(listing, count, _OPERATOR, float(NEGATION))


@compiled
def _refer(references: References, index: int, listing: _Listing, count: int) -> int:
    place = float(references.places[index])
    if index >= len(references.divisors) or references.divisors[index] == 1:
        return _add(listing, count, _VARIABLE, place)
    count = _add(listing, _add(listing, count, _OPERATOR, float(_OVER)), _VARIABLE, place)
    return _add(listing, count, _NUMBER, references.divisors[index])
