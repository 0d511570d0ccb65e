"""Nodes of the graph in the format's prefix notation."""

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
from ipresolve.formats.nl.words import Words, as_words, spelled
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import Graph, Indices, Mask, as_indices, edges_of, held_by, indices
from ipresolve.problem.problem import Missing, Problem
from ipresolve.problem.sharing import worth_naming
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.kernels.decorators import kernel

_OPENINGS = np.full(max(Op) + 1, "", object)
_OPENINGS[list(CODES)] = [f"o{code}\n" for code in CODES.values()]
_OPENINGS[[Op.MIN, Op.MAX]] += "2\n"


class Notation:
    """A node is its opening, each child after its prefix, and its closing. A leaf is one word."""

    def __init__(self, problem: Problem, roots: Indices) -> None:
        self.graph = problem.graph
        nodes, edges = self.graph
        is_held = held_by(self.graph, roots)
        self.named = is_held & worth_naming(problem, roots)
        self.functions: dict[str, Imported] = {}
        self.openings = _OPENINGS[nodes["op"]]
        self.closings = np.full(len(nodes), "", object)
        self.prefixes = np.full(len(edges), "", object)
        self._spell_sums(np.flatnonzero(is_held & np.isin(nodes["op"], [Op.SUM, Op.CONSTANT])))
        ranges = []
        for index in np.flatnonzero(is_held & (nodes["op"] == Op.OPAQUE)).tolist():
            thing = problem.opaques[int(nodes[index]["value"])].for_nl()
            self._spell_opaque(index, thing)
            if isinstance(thing, Between):
                ranges.append((index, thing))
        self._spell_ranges(ranges)

    def text(self, titles: Words, roots: Indices, references: Words, is_leaf: Mask) -> str:
        """Each root after its title. Below a root, a leaf or a named node is its reference."""
        graph = self.graph
        words = np.concatenate([self.openings, self.closings, references, self.prefixes, titles])
        stack, room = indices(2 * len(graph.nodes)), 4 * (len(graph.edges) + len(roots)) + 4
        while True:
            order = np.empty(room, np.int32)
            count = _list_words(graph, as_indices(roots), is_leaf | self.named, stack, order)
            if count < room:
                order = order[:count]
                return "".join(words[order[words.astype(bool)[order]]].tolist())
            room *= 4

    def _spell_sums(self, sums: Indices) -> None:
        nodes, (_, positions) = self.graph.nodes.take(sums), edges_of(self.graph, sums)
        has_offset = (nodes["value"] != 0) | (nodes["end"] == nodes["first"])
        self.closings[sums[has_offset]] = spelled(nodes["value"][has_offset], "n{}\n")
        count = nodes["end"] - nodes["first"] + has_offset
        self.openings[sums[count == 2]] = f"o{PLUS}\n"
        self.openings[sums[count > 2]] = spelled(count[count > 2], f"o{SUM_LIST}\n{{}}\n")
        weights = self.graph.edges["weight"][positions]
        scaled = np.abs(weights) != 1
        product = f"o{CODES[Op.MULTIPLY]}\nn{{}}\n"
        self.prefixes[positions[scaled]] = spelled(weights[scaled], product)
        self.prefixes[positions[weights == -1]] = f"o{NEGATION}\n"

    def _spell_opaque(self, index: int, thing: object) -> None:
        count = self.graph.nodes[index]["end"] - self.graph.nodes[index]["first"]
        if isinstance(thing, Text):
            self.openings[index] = f"h{len(thing.text.encode())}:{thing.text}\n"
        elif isinstance(thing, Missing):
            self.openings[index] = "nnan\n"
        elif isinstance(thing, Imported):
            self.functions.setdefault(thing.name, thing)
            self.openings[index] = f"f{list(self.functions).index(thing.name)} {count}\n"
        elif isinstance(thing, Builtin):
            self.openings[index] = f"o{thing.code}\n" + f"{count}\n" * (thing.arity == LISTED)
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
        self.graph, self.openings[chosen] = Graph(nodes, np.append(edges, added)), f"o{AND}\n"
        prefixes = as_words(
            word
            for _, thing in ranges
            for is_strict in thing.strict
            for word in (_OPENINGS[Op.LESS if is_strict else Op.LESS_EQUAL], "")
        )
        self.prefixes = np.append(self.prefixes, prefixes)


@kernel
def _list_words(graph: Graph, roots: Indices, is_leaf: Mask, stack: Indices, order: Indices) -> int:
    """Positions among the words of `Notation.text`. The count is the room if they don't fit."""
    size, count = len(graph.nodes), 0
    for place in range(len(roots)):
        if count + 2 >= len(order):
            return len(order)
        order[count], order[count + 1] = 3 * size + len(graph.edges) + place, roots[place]
        stack[0], stack[1], depth = roots[place], graph.nodes[roots[place]].first, 2
        count += 2
        while depth > 0:
            if count + 2 >= len(order):
                return len(order)
            index, position = stack[depth - 2], stack[depth - 1]
            if position == graph.nodes[index].end:
                order[count] = size + index
                count, depth = count + 1, depth - 2
                continue
            child = graph.edges[position].child
            order[count], order[count + 1] = 3 * size + position, child + 2 * size * is_leaf[child]
            stack[depth - 1], count = position + 1, count + 2
            if not is_leaf[child]:
                stack[depth], stack[depth + 1] = child, graph.nodes[child].first
                depth += 2
    return count
