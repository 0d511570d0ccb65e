"""Nodes of the graph as Pyomo expressions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import expr as ex
from pyomo.core.base import ConstraintData, NumericValue, VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ipresolve.formats.pyomo.operators import FUNCTIONS
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import Indices, nodes_under
from ipresolve.problem.problem import Problem


def _unary(name: str) -> Callable[[Any], Any]:
    function = getattr(math, name)
    return lambda arguments: ex.UnaryFunctionExpression(arguments, name, function)


# Nodes are made directly: Pyomo's operators would be slower, and would evaluate constants.
_NODE_CONSTRUCTORS: dict[int, Callable[[Any], Any]] = {
    **{op: _unary(name) for name, op in FUNCTIONS.items() if op != Op.ABS},
    Op.ABS: ex.AbsExpression,
    Op.MULTIPLY: ex.ProductExpression,
    Op.DIVIDE: ex.DivisionExpression,
    Op.POWER: ex.PowExpression,
    Op.MIN: MinExpression,
    Op.MAX: MaxExpression,
    Op.LESS: lambda arguments: ex.InequalityExpression(arguments, True),
    Op.LESS_EQUAL: lambda arguments: ex.InequalityExpression(arguments, False),
    Op.EQUAL: ex.EqualityExpression,
    Op.IF: ex.Expr_ifExpression,
}


def _python_numbers(numbers: np.ndarray) -> list[float]:
    """Convert to Python numbers, with the small whole ones as integers, which print better."""
    objects = numbers.astype(object)
    whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 1e6)
    objects[whole] = numbers[whole].astype(int)
    return objects.tolist()


def as_bounds(numbers: np.ndarray) -> list[float | None]:
    return [side if math.isfinite(side) else None for side in _python_numbers(numbers)]


def relation(lower: float | None, body: NumericValue, upper: float | None) -> NumericValue:
    if lower is None:
        return ex.InequalityExpression((body, math.inf if upper is None else upper), False)
    if upper is None:
        return ex.InequalityExpression((lower, body), False)
    if lower == upper:
        return ex.EqualityExpression((body, lower))
    return ex.RangedExpression((lower, body, upper), (False, False))


def mark_pair(row: ConstraintData, partner: VarData, flags: int) -> None:
    """Mark a complementarity for Pyomo's .nl writer, as the transformation `mpec.nl` does."""
    # That writer takes the sides from the flags, but skips a row that has none of its own.
    row.set_value(relation(0, row.body, None))
    row._complementarity, row._vid = flags, id(partner)


class ExpressionWriter:
    """Builds each node once, on the given Pyomo variables."""

    def __init__(self, problem: Problem, variables: list[VarData]) -> None:
        self.graph, self.opaques = problem.graph, problem.opaques
        nodes, edges = problem.graph
        self.ops, self.values = nodes["op"].tolist(), _python_numbers(nodes["value"])
        self.firsts, self.ends = nodes["first"].tolist(), nodes["end"].tolist()
        self.children, self.weights = edges["child"].tolist(), _python_numbers(edges["weight"])
        self.variable_count = len(variables)
        self.built: list[NumericValue] = variables + [None] * (len(nodes) - len(variables))

    def build(
        self, roots: Indices, named: np.ndarray, name: Callable[[int, NumericValue], NumericValue]
    ) -> None:
        """Build all under the roots. A `named` node is replaced by what `name` returns."""
        needed = np.flatnonzero(nodes_under(self.graph, roots))
        needed = needed[needed >= self.variable_count]
        built, children, firsts, ends = self.built, self.children, self.firsts, self.ends
        lookup, ops, makers = built.__getitem__, self.ops, _NODE_CONSTRUCTORS
        for index, is_named in zip(needed.tolist(), named[needed].tolist(), strict=True):
            op = ops[index]
            if op in makers:
                node = makers[op](tuple(map(lookup, children[firsts[index] : ends[index]])))
            elif op == Op.OPAQUE:
                opaque = self.opaques[int(self.values[index])]
                node = opaque.rebuild(list(map(lookup, children[firsts[index] : ends[index]])))
            else:
                node = self.sum(index, self.values[index])
            built[index] = name(index, node) if is_named else node

    def sum(self, index: int, offset: float) -> NumericValue:
        """Return the sum of a node's terms, whose children are already built, and this offset."""
        terms, linear = [], True
        built, weights, variable_count = self.built, self.weights, self.variable_count
        for position in range(self.firsts[index], self.ends[index]):
            child, weight = self.children[position], weights[position]
            term = built[child]
            if child < variable_count:
                terms.append(term if weight == 1 else ex.MonomialTermExpression((weight, term)))
                continue
            linear = False
            if weight == -1:
                term = ex.NegationExpression((term,))
            elif weight != 1:
                term = ex.ProductExpression((weight, term))
            terms.append(term)
        if offset or not terms:
            terms.append(offset)
        if len(terms) == 1:
            return terms[0]
        return ex.LinearExpression(terms) if linear else ex.SumExpression(terms)
