"""Converting Pyomo expressions to a graph, with all objects of one kind handled at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base import ExpressionData, ParamData, VarData
from pyomo.core.kernel.variable import IVariable

from ipresolve.formats.pyomo import walk
from ipresolve.formats.pyomo.expressions import FUNCTIONS, Call, Literal
from ipresolve.formats.pyomo.numbers import addresses, is_nan, value_of
from ipresolve.formats.pyomo.walk import Numbering, list_objects
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import EDGE, ExpressionGraph, Indices, new_nodes
from ipresolve.problem.problem import Missing, Opaque
from ipresolve.runtime.errors import ModelError

IsSymbol = Callable[[ParamData], bool] | None
_Describe = Callable[[int], str]


@dataclass
class Expressions:
    graph: ExpressionGraph
    roots: Indices
    variables: list[VarData]
    named: list[ExpressionData]  # by label
    opaques: list[Opaque]


class _ExpressionReader:
    def __init__(
        self, roots: list[Any], describe: _Describe, held: list[VarData], is_symbol: IsSymbol
    ) -> None:
        self.items, self.kinds, counts = list_objects(roots)
        self.describe, self.root_count = describe, len(roots)
        self.ids = addresses(self.items)
        if is_symbol is not None:
            found = {id(item): item for item in self.items[self.kinds == walk.PARAMETER]}
            chosen = [key for key, item in found.items() if is_symbol(item)]
            self.kinds[np.isin(self.ids, np.array(chosen, np.uint64))] = Op.VARIABLE
        if held:
            self.kinds[np.isin(self.ids, np.fromiter(map(id, held), np.uint64))] = walk.PARAMETER
        self.ends = np.cumsum(counts, dtype=np.int32)
        self.node_of = np.empty(len(self.items), np.int32)
        self.node_count = 0
        self.opaques: list[Opaque] = []

    def read(self) -> Expressions:
        variables = self._assign_nodes(self.kinds == Op.VARIABLE)
        self.operators = self._assign_nodes(walk.IS_OPERATOR[self.kinds])
        literals = self._assign_nodes(self.kinds == walk.LITERAL)
        values, is_constant = self._values(), np.isin(self.kinds, [Op.CONSTANT, walk.PARAMETER])
        missing = self._assign_nodes(np.isnan(values), np.arange(len(values), dtype=np.int64))
        constants = values[self._assign_nodes(is_constant & ~np.isnan(values), values + 0.0)]

        nodes = new_nodes(self.node_count)
        starts = np.cumsum([len(variables), len(self.operators), len(literals), len(missing)])
        _, operator_nodes, literal_nodes, missing_nodes, constant_nodes = np.split(nodes, starts)
        constant_nodes["op"], constant_nodes["value"] = Op.CONSTANT, constants
        literal_nodes["op"] = missing_nodes["op"] = Op.OPAQUE
        missing_nodes["value"] = np.arange(len(missing))
        self.opaques += [
            Missing(partial(self._missing_value_error, position), is_nan(self.items[position]))
            for position in missing.tolist()
        ]
        literal_nodes["value"] = self._register([Literal(item) for item in self.items[literals]])
        edges = np.zeros(len(self.items) - self.root_count, EDGE)
        edges["child"], edges["weight"] = self.node_of[self.root_count :], 1.0
        named = self._fill_operators(operator_nodes, edges)
        roots = self.node_of[: self.root_count].copy()
        listed = self.items[variables].tolist()
        return Expressions(ExpressionGraph(nodes, edges), roots, listed, named, self.opaques)

    def _assign_nodes(self, chosen: np.ndarray, keys: np.ndarray | None = None) -> Indices:
        """Give a node to each distinct one of the chosen items, and return their positions."""
        positions = np.flatnonzero(chosen)
        first, rank = Numbering().add(self.ids[positions] if keys is None else keys[positions])
        self.node_of[positions] = self.node_count + rank
        self.node_count += len(first)
        return positions[first]

    def _values(self) -> np.ndarray:
        """Return each item's value: NaN for a parameter without one, and 0 for a non-constant."""
        for position in np.flatnonzero(self.kinds == walk.UNSUPPORTED)[:1]:
            raise self._error(position, _complaint_about(self.items[position]))
        values = np.zeros(len(self.items))
        is_number, is_parameter = self.kinds == Op.CONSTANT, self.kinds == walk.PARAMETER
        values[is_number] = self.items[is_number].astype(float)
        positions = np.flatnonzero(is_parameter)
        first, rank = Numbering().add(self.ids[positions])
        values[positions] = np.array(list(map(value_of, self.items[positions[first]])))[rank]
        return values

    def _missing_value_error(self, position: int) -> ModelError:
        item = self.items[position]
        if self.kinds[position] == Op.CONSTANT:
            return self._error(position, "a number that is NaN; give it a real value")
        if isinstance(item, (VarData, IVariable)):
            advice = "give it a finite value, or unfix it"
            return ModelError(f"variable {item.name} is fixed at {item.value}; {advice}")
        complaint = f"parameter {item}, whose value is no real number; give it one"
        return self._error(position, complaint)

    def _fill_operators(self, nodes: np.ndarray, edges: np.ndarray) -> list[ExpressionData]:
        items, kinds = self.items[self.operators], self.kinds[self.operators]
        nodes["end"] = self.ends
        nodes["first"][1:] = self.ends[:-1]
        functions, inequalities = kinds == walk.UNARY, kinds == walk.INEQUALITY
        kinds[functions] = [FUNCTIONS.get(item.getname(), Op.OPAQUE) for item in items[functions]]
        kinds[inequalities] = [Op.LESS if i.strict else Op.LESS_EQUAL for i in items[inequalities]]
        named, opaque = kinds == walk.NAMED, kinds == Op.OPAQUE
        negations = (kinds == walk.NEGATION) | (kinds == walk.DIFFERENCE)
        edges["weight"][nodes["end"][negations] - 1] = -1.0
        nodes["label"][named] = np.arange(named.sum())
        nodes["value"][opaque] = self._register([Call(item) for item in items[opaque]])
        nodes["op"] = np.where(negations | named, Op.SUM, kinds)
        return items[named].tolist()

    def _register(self, things: list[Call] | list[Literal]) -> list[int]:
        """Add the things to the opaques, equal ones only once, and return their indices."""
        known: dict[object, int] = {}
        for thing in things:
            if thing.key not in known:
                known[thing.key] = len(self.opaques)
                self.opaques.append(thing)
        return [known[thing.key] for thing in things]

    def _error(self, position: int, complaint: str) -> ModelError:
        inside = ""
        while position >= self.root_count:
            operator = np.searchsorted(self.ends, position - self.root_count, side="right")
            position = self.operators[operator]
            if not inside and self.kinds[position] == walk.NAMED:
                inside = f", in expression {self.items[position].name},"
        return ModelError(f"{self.describe(position)}{inside} uses {complaint}")


def _complaint_about(item: object) -> str:
    if item is None:
        return "an empty expression; give it a value"
    name = getattr(item, "name", item)
    return f"{name} ({type(item).__name__}), which is neither a real number nor a numeric variable"


def read_expressions(
    roots: list[Any], describe: _Describe, is_symbol: IsSymbol = None
) -> Expressions:
    """Convert expressions to a graph. A pair (a, b) stands for a - b.

    `describe` names the component behind a root. Symbolic parameters are listed as variables.
    """
    found = _ExpressionReader(roots, describe, [], is_symbol).read()
    # A variable that is fixed at no finite value can't be unfixed by an explanation either.
    fixed = (v for v in found.variables if getattr(v, "fixed", False))
    held = [variable for variable in fixed if not math.isfinite(value_of(variable))]
    return _ExpressionReader(roots, describe, held, is_symbol).read() if held else found
