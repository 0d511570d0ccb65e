"""Nodes of the graph in the format's prefix notation."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.operators import (
    AND,
    CODES,
    PLUS,
    SUM_LIST,
    UNARY_MINUS,
    VARIADIC,
    Between,
    Builtin,
    Imported,
    Text,
)
from ipresolve.formats.nl.words import INT, LINE_END, REAL, STRING, Words
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import NONE, ExpressionGraph, as_indices, indices, nodes_under
from ipresolve.problem.problem import Missing, Problem
from ipresolve.problem.sharing import worth_naming
from ipresolve.runtime.arrays import Floats, Indices, concatenated, copied
from ipresolve.runtime.kernels.decorators import compiled, kernel

_OPERATOR_FORM, _VARIABLE_FORM = ord("o") + INT + LINE_END, ord("v") + INT + LINE_END
_NUMBER_FORM, _TEXT_FORM = ord("n") + REAL + LINE_END, ord("h") + STRING + LINE_END
_CALL_FORM = ord("f") + INT
_MULTIPLY_CODE, _DIVIDE_CODE = CODES[Op.MULTIPLY], CODES[Op.DIVIDE]
_CODE_OF = np.zeros(max(Op) + 1)
_CODE_OF[list(CODES)] = list(CODES.values())
_WORDS_PER_TITLE = 3
_MAX_WORDS_PER_STEP = 8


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
    """How each node is spelled in the file, and which nodes become defined variables."""

    def __init__(self, problem: Problem, roots: Indices) -> None:
        self.graph = problem.graph
        ops, is_held = self.graph.nodes["op"], nodes_under(self.graph, roots)
        self.named = is_held & worth_naming(problem, roots)
        self.functions: dict[str, Imported] = {}
        self._texts: list[str] = []
        forms, prefixes = indices(len(ops), _OPERATOR_FORM), indices(len(self.graph.edges))
        is_counted = (ops == Op.MIN) | (ops == Op.MAX)
        self._spelling = _Spelling(forms, _CODE_OF[ops], is_counted, prefixes)
        ranges = []
        for index in np.flatnonzero(is_held & (ops == Op.OPAQUE)).tolist():
            opaque = problem.opaques[int(self.graph.nodes[index]["value"])].for_nl()
            self._spell_opaque(index, opaque)
            if isinstance(opaque, Between):
                ranges.append((index, opaque))
        self._spell_ranges(ranges)

    def words(self, titles: Words, roots: Indices, references: References) -> Words:
        """Return each root in prefix form after its title. Nodes with a place are referred to."""
        graph, roots = self.graph, as_indices(roots)
        stack = indices(2 * len(graph.nodes))
        capacity = 4 * (len(graph.edges) + 2 * len(roots)) + 16
        while True:
            listing = _Listing(np.empty(capacity, np.int16), np.empty(capacity), stack)
            count = _list_words(graph, self._spelling, references, titles[:2], roots, listing)
            if count != NONE:
                return Words(listing.forms[:count], listing.numbers[:count], self._texts)
            capacity *= 4

    def _spell_opaque(self, index: int, opaque: object) -> None:
        forms, numbers, is_counted, _ = self._spelling
        if isinstance(opaque, Text):
            forms[index], numbers[index] = _TEXT_FORM, len(self._texts)
            self._texts.append(opaque.text)
        elif isinstance(opaque, Missing):
            forms[index], numbers[index] = _NUMBER_FORM, np.nan
        elif isinstance(opaque, Imported):
            self.functions.setdefault(opaque.name, opaque)
            forms[index], numbers[index] = _CALL_FORM, list(self.functions).index(opaque.name)
            is_counted[index] = True
        elif isinstance(opaque, Builtin):
            numbers[index], is_counted[index] = opaque.code, opaque.arity == VARIADIC
        # A defined variable is a number, and can't stand for a condition.
        if isinstance(opaque, Between) or (isinstance(opaque, Builtin) and opaque.is_logical):
            self.named[index] = False

    def _spell_ranges(self, ranges: list[tuple[int, Between]]) -> None:
        """Write each `a <= x <= b` as two comparisons, on new edges that hold x twice."""
        if not ranges:
            return
        nodes, edges = copied(self.graph.nodes), self.graph.edges
        chosen = [index for index, _ in ranges]
        added = edges[(nodes["first"][chosen, None] + [0, 1, 1, 2]).ravel()]
        nodes["first"][chosen] = len(edges) + 4 * np.arange(len(chosen))
        nodes["end"][chosen] = nodes["first"][chosen] + 4
        self.graph = ExpressionGraph(nodes, concatenated(edges, added))
        self._spelling.numbers[chosen] = AND
        codes = []
        for _, between in ranges:
            for is_strict in between.strict:
                codes += [CODES[Op.LESS if is_strict else Op.LESS_EQUAL], NONE]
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
    """Fill the listing, and return the count of words, or NONE if they don't fit."""
    stack, count, capacity = listing.stack, 0, len(listing.forms) - _MAX_WORDS_PER_STEP
    for place in range(len(roots)):
        if count > capacity:
            return NONE
        for word in range(_WORDS_PER_TITLE * place, _WORDS_PER_TITLE * (place + 1)):
            count = _add(listing, count, titles[0][word], titles[1][word])
        count = _add_operator(graph, spelling, roots[place], listing, count)
        stack[0], stack[1], depth = roots[place], graph.nodes[roots[place]].first, 2
        while depth > 0:
            if count > capacity:
                return NONE
            node, position = graph.nodes[stack[depth - 2]], stack[depth - 1]
            if position == node.end:
                if _has_offset(node):
                    count = _add(listing, count, _NUMBER_FORM, node.value)
                depth -= 2
                continue
            edge, stack[depth - 1] = graph.edges[position], position + 1
            if node.op == Op.SUM:
                count = _add_weight(edge.weight, listing, count)
            elif spelling.prefixes[position] != NONE:
                count = _add(listing, count, _OPERATOR_FORM, float(spelling.prefixes[position]))
            if references.places[edge.child] != NONE:
                count = _add_reference(references, edge.child, listing, count)
            else:
                count = _add_operator(graph, spelling, edge.child, listing, count)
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
def _add_operator(
    graph: ExpressionGraph, spelling: _Spelling, index: int, listing: _Listing, count: int
) -> int:
    node = graph.nodes[index]
    operands = node.end - node.first + _has_offset(node)
    if node.op == Op.SUM or node.op == Op.CONSTANT:
        is_counted = operands > 2
        if operands > 1:
            count = _add(listing, count, _OPERATOR_FORM, float(SUM_LIST if is_counted else PLUS))
    else:
        is_counted = spelling.is_counted[index]
        count = _add(listing, count, spelling.forms[index], spelling.numbers[index])
    return _add(listing, count, INT + LINE_END, float(operands)) if is_counted else count


@compiled
def _add_weight(weight: float, listing: _Listing, count: int) -> int:
    if abs(weight) != 1:
        count = _add(listing, count, _OPERATOR_FORM, float(_MULTIPLY_CODE))
        return _add(listing, count, _NUMBER_FORM, weight)
    return count if weight == 1 else _add(listing, count, _OPERATOR_FORM, float(UNARY_MINUS))


@compiled
def _add_reference(references: References, index: int, listing: _Listing, count: int) -> int:
    place = float(references.places[index])
    if index >= len(references.divisors) or references.divisors[index] == 1:
        return _add(listing, count, _VARIABLE_FORM, place)
    count = _add(listing, count, _OPERATOR_FORM, float(_DIVIDE_CODE))
    count = _add(listing, count, _VARIABLE_FORM, place)
    return _add(listing, count, _NUMBER_FORM, references.divisors[index])
