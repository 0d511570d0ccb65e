"""A cache of models that were read, so that only their numbers need reading again."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress
from operator import attrgetter, is_, itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from pyomo.core.base import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr import EqualityExpression

from ipresolve.formats.pyomo import reader
from ipresolve.formats.pyomo.components import active_components
from ipresolve.formats.pyomo.expressions import is_variable
from ipresolve.formats.pyomo.numbers import value_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_mutable
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, Mask, as_indices
from ipresolve.problem.problem import Missing, Problem
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.garbage import collector_paused

_CACHE_ATTRIBUTE = "_ipresolve_readings"


class CacheHit(NamedTuple):
    raw: Problem
    source: Source
    notes: dict[str, Any]  # the caller's, for as long as the rows and variables are the same


class ModelCache:
    """A solver object's cache of models. Its copies and pickles start empty."""

    def __init__(self) -> None:
        self._seen: WeakSet[BlockData] = WeakSet()

    def read(self, model: object) -> CacheHit | None:
        """Read the model as `read_model` would, or return None if the cache can't.

        The first call also returns None, as most models are solved only once.
        """
        if not isinstance(model, BlockData):
            return None
        if model not in self._seen:
            self._seen.add(model)
            return None
        # The entry refers to the model, so only the model can hold it without a leak.
        if not isinstance(entries := vars(model).get(_CACHE_ATTRIBUTE), _CacheEntries):
            entries = vars(model)[_CACHE_ATTRIBUTE] = _CacheEntries()
        with collector_paused():
            if self not in entries or not entries[self].is_unchanged():
                entries.pop(self, None)
                entries[self] = _CachedModel(model)
            return entries[self].reread()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return ModelCache, ()


class _CacheEntries(WeakKeyDictionary[ModelCache, "_CachedModel"]):
    """The entries stored on a model. A clone or a pickle of the model gets none."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return dict, ()

    def __deepcopy__(self, memo: object) -> Any:
        return {}


class _CachedModel:
    def __init__(self, model: BlockData) -> None:
        self._constants: list[Any] = []  # such as units, or an array that may change in place
        extras = reader.Extras((), self._is_symbol)
        raw, source, _ = reader.read_with(model, active_components(model), None, extras)
        self._values = list(map(value_of, self._constants))
        self._notes: dict[str, Any] = {}
        self._has_all_values = not any(isinstance(opaque, Missing) for opaque in raw.opaques)
        is_var = np.array(list(map(is_variable, source.variables)), bool)
        self._parameters = list(compress(source.variables, ~is_var))
        self._source = replace(source, variables=list(compress(source.variables, is_var)))
        self._raw, self._structure = _with_constants(raw, is_var), _Structure(source)
        self._was_marked = self._is_marked()
        rows = source.components.constraints
        self._has_sides = np.array([type(row.expr) is not EqualityExpression for row in rows], bool)
        self._inequalities = list(compress(rows, self._has_sides))

    def is_unchanged(self) -> bool:
        is_same = list(map(value_of, self._constants)) == self._values
        return is_same and self._structure.is_unchanged() and self._is_marked() == self._was_marked

    def reread(self) -> CacheHit | None:
        """Reread the numbers. Return None if one is missing, for the usual reader to report."""
        if self._was_marked or not self._has_all_values:
            return None
        raw, source = self._raw.copy(), replace(self._source)
        raw.variables = variables = reader.read_variables(source.variables)
        numbers = np.array(list(map(value_of, self._parameters)))
        if not np.isfinite(np.append(numbers, variables["start"][variables["fixed"]])).all():
            return None
        raw.graph = ExpressionGraph(copied(raw.graph.nodes), raw.graph.edges)
        raw.graph.nodes["value"][len(variables) :][: len(numbers)] = numbers
        inequalities, _ = reader.read_rows(self._inequalities, False)
        for side in ("lower", "upper"):
            raw.rows[side][self._has_sides] = inequalities[side]
        return CacheHit(raw, source, self._notes)

    def _is_symbol(self, item: object) -> bool:
        if not is_mutable(item):
            self._constants.append(item)
        return is_mutable(item)

    def _is_marked(self) -> bool:
        model, rows = self._source.model, self._source.components.constraints
        marked = reader.marked_components(self._source.components)
        return bool(marked or reader.marked_pairs(model, rows))


def _with_constants(raw: Problem, is_variable: Mask) -> Problem:
    """Turn the symbols into constants, placed right after the variables."""
    nodes, edges = copied(raw.graph.nodes), copied(raw.graph.edges)
    places, count = as_indices(np.arange(len(nodes))), int(is_variable.sum())
    places[np.argsort(~is_variable, kind="stable")] = np.arange(len(is_variable))
    nodes["op"][count : len(is_variable)] = Op.CONSTANT
    edges["child"] = places[edges["child"]]
    raw.rows["node"] = places[raw.rows["node"]]
    return replace(raw, graph=ExpressionGraph(nodes, edges), objectives=places[raw.objectives])


class _Structure:
    """A snapshot that tells, without walking expressions, that only numbers have changed.

    Pyomo never changes an expression, so a formula that is the same object is the same formula.
    """

    def __init__(self, source: Source) -> None:
        found = source.components
        self._blocks, self._holders = found.blocks, [*found.constraints, *found.objectives]
        self._holders += source.named
        self._activatable = [c for c in self._declared() if isinstance(c, ActiveComponent)]
        self._indexed = [c for c in self._activatable if isinstance(c, IndexedComponent)]
        self._parts = self._current_parts()

    def is_unchanged(self) -> bool:
        parts = self._current_parts()
        return len(parts) == len(self._parts) and all(map(is_, parts, self._parts))

    def _declared(self) -> Iterator[object]:
        return map(itemgetter(0), chain.from_iterable(block._decl_order for block in self._blocks))

    def _current_parts(self) -> list[object]:
        members = list(chain.from_iterable(table._data.values() for table in self._indexed))
        return [
            *self._declared(),
            *members,
            *map(attrgetter("_active"), chain(self._blocks, self._activatable, members)),
            *map(attrgetter("_ctype"), self._activatable),
            *map(attrgetter("expr"), self._holders),
        ]
