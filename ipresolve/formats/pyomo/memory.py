"""A model as it was read, so that only its numbers need reading again."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from pyomo.core.base import BlockData
from pyomo.core.expr import EqualityExpression

from ipresolve.formats.pyomo.components import active_components
from ipresolve.formats.pyomo.marks import marked_components, marked_pairs
from ipresolve.formats.pyomo.numbers import value_of
from ipresolve.formats.pyomo.operators import is_variable
from ipresolve.formats.pyomo.outline import Outline
from ipresolve.formats.pyomo.reader import Extras, read_rows, read_variables, read_with
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_mutable
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, Mask, as_indices
from ipresolve.problem.problem import Missing, Problem
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.garbage import collector_paused

_SHELF = "_ipresolve_readings"


class Recalled(NamedTuple):
    raw: Problem
    source: Source
    notes: dict[str, Any]  # the caller's, for as long as the rows and variables are the same


class Memory:
    """Of a solver object. Its copies and pickles begin with none."""

    def __init__(self) -> None:
        self._seen: WeakSet[BlockData] = WeakSet()

    def read(self, model: object) -> Recalled | None:
        """As `read_model` would. None at first, as most models come only once, or if it can't."""
        if not isinstance(model, BlockData):
            return None
        if model not in self._seen:
            self._seen.add(model)
            return None
        # The model holds what we know of it, since that refers back to it.
        if not isinstance(shelf := vars(model).get(_SHELF), _Shelf):
            shelf = vars(model)[_SHELF] = _Shelf()
        with collector_paused():
            if self not in shelf or not shelf[self].still_holds():
                shelf.pop(self, None)
                shelf[self] = _Reading(model)
            return shelf[self].as_it_is_now()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memory, ()


class _Shelf(WeakKeyDictionary[Memory, "_Reading"]):
    """A clone or a pickle of the model gets nothing of ours."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()

    def __deepcopy__(self, memo: object) -> Any:
        return {}


class _Reading:
    def __init__(self, model: BlockData) -> None:
        self._constants: list[Any] = []  # such as units, or an array that may change in place
        extras = Extras((), self._is_symbol)
        raw, source, _ = read_with(model, active_components(model), None, extras)
        self._values, self._notes = list(map(value_of, self._constants)), dict[str, Any]()
        self._is_whole = not any(isinstance(own, Missing) for own in raw.opaques)
        is_own = np.array(list(map(is_variable, source.variables)), bool)
        self._parameters = list(compress(source.variables, ~is_own))
        self._source = replace(source, variables=list(compress(source.variables, is_own)))
        self._raw, self._outline = _with_constants(raw, is_own), Outline(source)
        self._was_marked = self._is_marked()
        rows = source.components.constraints
        self._is_sided = np.array([type(row.expr) is not EqualityExpression for row in rows], bool)
        self._sided = list(compress(rows, self._is_sided))

    def still_holds(self) -> bool:
        is_same = list(map(value_of, self._constants)) == self._values
        return is_same and self._outline.still_holds() and self._is_marked() == self._was_marked

    def as_it_is_now(self) -> Recalled | None:
        """None if a number is missing, which the usual reader knows how to report."""
        if self._was_marked or not self._is_whole:
            return None
        raw, source = self._raw.copy(), replace(self._source)
        raw.variables = variables = read_variables(source.variables)
        numbers = np.array(list(map(value_of, self._parameters)))
        if not np.isfinite(np.append(numbers, variables["start"][variables["fixed"]])).all():
            return None
        raw.graph = ExpressionGraph(copied(raw.graph.nodes), raw.graph.edges)
        raw.graph.nodes["value"][len(variables) :][: len(numbers)] = numbers
        sided, _ = read_rows(self._sided, False)
        for side in ("lower", "upper"):
            raw.rows[side][self._is_sided] = sided[side]
        return Recalled(raw, source, self._notes)

    def _is_symbol(self, item: object) -> bool:
        self._constants += [item] * (not is_mutable(item))
        return is_mutable(item)

    def _is_marked(self) -> bool:
        model, found = self._source.model, self._source.components
        return bool(marked_components(found) or marked_pairs(model, found.constraints))


def _with_constants(raw: Problem, is_variable: Mask) -> Problem:
    """The symbols become the constants that follow the variables."""
    nodes, edges = copied(raw.graph.nodes), copied(raw.graph.edges)
    places, count = as_indices(np.arange(len(nodes))), int(is_variable.sum())
    places[np.argsort(~is_variable, kind="stable")] = np.arange(len(is_variable))
    nodes["op"][count : len(is_variable)], edges["child"] = Op.CONSTANT, places[edges["child"]]
    raw.rows["node"] = places[raw.rows["node"]]
    return replace(raw, graph=ExpressionGraph(nodes, edges), objectives=places[raw.objectives])
