"""Telling, without a walk over its expressions, that a model has only had its numbers changed.

Pyomo never changes an expression, so a formula that is the same object is the same formula.
"""

from collections.abc import Iterator
from itertools import chain
from operator import attrgetter, is_, itemgetter

from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import IndexedComponent

from ipresolve.formats.pyomo.source import Source


class Outline:
    def __init__(self, source: Source) -> None:
        found = source.components
        self._blocks, self._holders = found.blocks, [*found.constraints, *found.objectives]
        self._holders += source.named
        self._switches = [own for own in self._declared() if isinstance(own, ActiveComponent)]
        self._tables = [own for own in self._switches if isinstance(own, IndexedComponent)]
        self._parts = self._as_they_are()

    def still_holds(self) -> bool:
        parts = self._as_they_are()
        return len(parts) == len(self._parts) and all(map(is_, parts, self._parts))

    def _declared(self) -> Iterator[object]:
        return map(itemgetter(0), chain.from_iterable(own._decl_order for own in self._blocks))

    def _as_they_are(self) -> list[object]:
        members = list(chain.from_iterable(own._data.values() for own in self._tables))
        return [
            *self._declared(),
            *members,
            *map(attrgetter("_active"), chain(self._blocks, self._switches, members)),
            *map(attrgetter("_ctype"), self._switches),
            *map(attrgetter("expr"), self._holders),
        ]
