"""Our operators and nodes as Pyomo's expressions. Opaque operators are only passed on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import expr as ex
from pyomo.core.base import ConstraintData, NumericValue, VarData
from pyomo.core.base.external import AMPLExternalFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ipresolve.formats.nl.operators import BUILTINS, DIFFER, Between, Imported, Text
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import Indices, nodes_under
from ipresolve.problem.problem import External, Opaque, Problem
from ipresolve.runtime.errors import ModelError

# Our unary operators have the names of Pyomo's functions.
FUNCTIONS = {op.name.lower(): op for op in Op if op >= Op.EXP}


class Call:
    """An external function or an unknown operator, as one of its Pyomo nodes."""

    def __init__(self, node: ex.ExpressionBase) -> None:
        self.node = node
        try:
            self.name = node.getname()
        except NotImplementedError:
            self.name = type(node).__name__.removesuffix("Expression").lower()
        function = node._fcn if isinstance(node, ex.ExternalFunctionExpression) else node
        is_compiled = isinstance(function, AMPLExternalFunction)
        self.external = External(function._function, function._library) if is_compiled else None
        # Each block of a flowsheet declares its own, but equal calls are to be made only once.
        self.key = self.external or id(function)

    def evaluate(self, arguments: list[object]) -> object:
        return self.node._apply_operation(arguments)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        node = self.node.create_node_with_local_data(tuple(arguments))
        if not node.is_potentially_variable() and any(map(is_variable, arguments)):
            node = node.create_potentially_variable_object()
        return node

    def for_nl(self) -> object:
        if isinstance(self.node, ex.RangedExpression):
            return Between(self.node.strict)
        if isinstance(self.node, ex.NotEqualExpression):
            return BUILTINS[DIFFER]
        if self.external is not None:
            return Imported(*self.external[:2])
        raise ModelError(
            f"{self.name} is computed in Python, which a .nl file can't express; "
            "compile it as an AMPL function, or solve result.model with a solver that calls Python"
        )


class Literal:
    """An argument that is no number, such as a string."""

    external = None

    def __init__(self, item: object) -> None:
        self.item = item
        self.key, self.name = (type(item), self.evaluate([])), repr(self.evaluate([]))

    def evaluate(self, arguments: list[object]) -> object:
        return ex.value(self.item)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        return self.item

    def for_nl(self) -> object:
        return Text(str(self.evaluate([])))


def is_variable(item: object) -> bool:
    return hasattr(item, "is_potentially_variable") and item.is_potentially_variable()


def portable(opaque: Opaque) -> Opaque:
    """Return an equivalent without Pyomo's objects if possible, as they pickle the model too."""
    if opaque.external is not None:
        return Imported(*opaque.external[:2])
    if isinstance(opaque, Literal) and isinstance(text := opaque.evaluate([]), str):
        return Text(text)
    return opaque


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
