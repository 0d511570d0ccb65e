"""Expressions and rows as short text."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ipresolve.explain.phrases import number
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import NONE, ExpressionGraph
from ipresolve.problem.problem import Opaque

_MAX_FORMULA_LENGTH = 100  # characters, beyond which the rest is left out
_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    Op.MULTIPLY: ("*", _PRODUCT),
    Op.DIVIDE: ("/", _PRODUCT),
    Op.POWER: ("**", _POWER),
    Op.LESS: (" < ", _COMPARISON),
    Op.LESS_EQUAL: (" <= ", _COMPARISON),
    Op.EQUAL: (" == ", _COMPARISON),
}
# Text, or a node and the lowest precedence that it may have without brackets.
_Piece = str | tuple[int, int]


@dataclass
class Printer:
    graph: ExpressionGraph
    variable_name: Callable[[int], str]
    expression_name: Callable[[int], str]
    opaques: list[Opaque]

    def text(self, node: int) -> str:
        text, stack = "", [self._pieces(node, _COMPARISON)]
        while stack:
            piece = next(stack[-1], None)
            if piece is None:
                stack.pop()
            elif not isinstance(piece, str):
                stack.append(self._pieces(*piece))
            elif text and len(text) + len(piece) > _MAX_FORMULA_LENGTH and piece != ")":
                return text + "..." + ")" * max(0, text.count("(") - text.count(")"))
            else:
                text += piece
        return text

    def sides(self, node: int, lower: float, upper: float) -> tuple[int, int] | None:
        """Return (a, b) if the row says that a - b is 0, or at most 0."""
        record = self.graph.nodes[node]
        edges = self.graph.edges[record["first"] : record["end"]]
        is_difference = record["op"] == Op.SUM and edges["weight"][:3].tolist() == [1, -1]
        if is_difference and record["value"] == upper == 0 and lower in (0, -math.inf):
            return int(edges["child"][0]), int(edges["child"][1])
        return None

    def relation(self, node: int, lower: float, upper: float, digits: int = 6) -> str:
        low, high = number(lower, digits=digits), number(upper, digits=digits)
        if sides := self.sides(node, lower, upper):
            return (" == " if lower == upper else " <= ").join(map(self.text, sides))
        if lower == upper or math.isinf(lower):
            return f"{self.text(node)} {'==' if lower == upper else '<='} {high}"
        if math.isinf(upper):
            return f"{self.text(node)} >= {low}"
        return f"{low} <= {self.text(node)} <= {high}"

    def _pieces(self, index: int, min_level: int) -> Iterator[_Piece]:
        op, _, first, end, label, value, _ = self.graph.nodes[index].item()
        edges = self.graph.edges[first : min(end, first + _MAX_FORMULA_LENGTH)].tolist()
        parts: list[_Piece]
        if op == Op.VARIABLE:
            level, parts = _ATOM, [self.variable_name(index)]
        elif op == Op.CONSTANT or (op == Op.SUM and not edges):
            level, parts = _PRODUCT if value < 0 else _ATOM, [number(value)]
        elif label != NONE and (name := self.expression_name(label)):
            level, parts = _ATOM, [name]
        elif op == Op.SUM:
            level, parts = _SUM, self._terms(edges, value)
        elif op in _INFIX:
            symbol, level = _INFIX[op]
            left, right = level + (op == Op.POWER), level + (op != Op.MULTIPLY)
            parts = [(edges[0][0], left), symbol, (edges[1][0], right)]
        else:
            name = self.opaques[int(value)].name if op == Op.OPAQUE else Op(op).name.lower()
            arguments = [part for child, _, _ in edges for part in (", ", (child, _COMPARISON))]
            level, parts = _ATOM, [name + "(", *arguments[1:], ")"] if edges else [name]
        yield from ["(", *parts, ")"] if level < min_level else parts

    def _terms(self, edges: list[tuple[int, float, float]], offset: float) -> list[_Piece]:
        parts: list[_Piece] = []
        for child, weight, _ in edges:
            factor, child = self._factor(child)
            weight *= factor
            minus, plus = (" - ", " + ") if parts else ("-", "")
            sign = minus if weight < 0 else plus
            if child == NONE:
                parts.append(sign + number(abs(weight)))
            else:
                parts.append(sign + ("" if abs(weight) == 1 else f"{number(abs(weight))}*"))
                parts.append((child, _SUM if weight == 1 else _PRODUCT))
        return [*parts, f" {'-' if offset < 0 else '+'} {number(abs(offset))}"] if offset else parts

    def _factor(self, index: int) -> tuple[float, int]:
        """Split a term into a coefficient and a node, which is NONE for a constant."""
        nodes, edges = self.graph
        op, _, first, end, label, value, _ = nodes[index].item()
        if op == Op.CONSTANT:
            return value, NONE
        if label == NONE and op == Op.SUM and end == first + 1 and value == 0:
            return float(edges[first]["weight"]), int(edges[first]["child"])
        is_product = label == NONE and op == Op.MULTIPLY
        if is_product and nodes[edges[first]["child"]]["op"] == Op.CONSTANT:
            return float(nodes[edges[first]["child"]]["value"]), int(edges[first + 1]["child"])
        return 1.0, index
