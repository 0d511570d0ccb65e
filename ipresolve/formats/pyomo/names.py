"""The names of components, and placing new ones under the same names and indices."""

import functools
from collections.abc import Callable, Hashable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Objective, Var
from pyomo.core.base import BlockData, Component, NumericValue, VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr, name_repr

from ipresolve.formats.pyomo.numbers import addresses
from ipresolve.formats.pyomo.objects import Model, Part, holder_of, is_kernel
from ipresolve.formats.pyomo.walk import Numbering

_LINKS = "_component", "_index"  # from a member to its component
# The kernel's containers have no counterpart, so its objects are indexed by name, as a file's are.
_KERNEL_NAMES = {Var: "x", Constraint: "c", Objective: "objective", Expression: "x"}


class Mirror:
    """A new model with the original's names, whose blocks are made as they are needed."""

    def __init__(self, name: str) -> None:
        self.model = ConcreteModel(name=name)
        self._components: dict[tuple[int, str], Component] = {}

    def component(
        self, original: Part, kind: type, ending: str = "", indexed: bool = False
    ) -> Component:
        """Return the counterpart of the component that holds `original`, named with `ending`."""
        holder = holder_of(original)
        key = (id(kind if holder is None else holder), ending)
        if key not in self._components:
            settings = {"dense": False} if kind is Var else {}
            indexed = indexed or holder is None or holder.is_indexed()
            self._components[key] = made = kind(AnyIndex, **settings) if indexed else kind()
            if is_kernel(original):
                self.add(self.model, _KERNEL_NAMES[kind] + ending, made, None)
            else:
                self.place(made, holder, ending)
        return self._components[key]

    def variable(self, original: Part) -> VarData:
        component, index = self.component(original, Var), index_of(original)
        if _is_new(component, index):
            return component._getitem_when_not_present(index)
        return component[index]

    def assign(
        self, original: Part, kind: Any, content: NumericValue, ending: str = ""
    ) -> ComponentData:
        """Make the counterpart of a constraint, objective or expression."""
        component, index = self.component(original, kind, ending), index_of(original)
        if _is_new(component, index):
            return component._setitem_when_not_present(index, content)
        component[index] = content
        return component[index]

    def place(self, component: Component, original: Component | None, ending: str = "") -> None:
        """Add a component to the counterpart of `original`'s block, under a free name."""
        home = None if original is None else original.parent_block()
        name = ("detached" if original is None else original.local_name) + ending
        self.add(self._block(home), name, component, home if ending else None)

    def add(
        self, block: BlockData, name: str, component: Component, avoid: BlockData | None
    ) -> None:
        while hasattr(block, name) or (avoid is not None and avoid.component(name) is not None):
            name += "_"
        block.add_component(name, component)

    def _block(self, original: BlockData | None) -> BlockData:
        if original is None or original.parent_block() is None:
            return self.model
        return self.component(original, Block)[index_of(original)]


def _is_new(component: Component, index: Hashable) -> bool:
    """Return whether the index is new, so that Pyomo's slow check of it can be skipped."""
    return index is not None and index not in component._data


def index_of(data: Part) -> Hashable:
    """Return a member's index. A kernel object has its name, and a deleted member its `id`."""
    if (holder := holder_of(data)) is None:
        return data.name if is_kernel(data) else id(data)
    return None if holder is data else data._index


def name_in_prose(model: Model) -> str:
    """Return the model's name, or "the model" where Pyomo would say "unknown"."""
    return "the model" if model.name in (None, "", "unknown") else model.name


def full_names(members: Iterable[Part]) -> list[str]:
    """Return each member's `name`, spelling each block and index only once for speed."""
    listed = np.fromiter(members, object)
    try:
        links, indices = (np.fromiter(map(attrgetter(name), listed), object) for name in _LINKS)
    except AttributeError:  # the kernel's objects, or whole components
        return [member.name for member in listed]
    known: dict[int, str] = {}
    part = functools.lru_cache(maxsize=None, typed=True)(name_repr)

    def of_holder(link: Any) -> str:
        """Return the component's name, or "" for a scalar or a deleted member."""
        holder = link and link()
        return _name_of(holder, known) if holder is not None and holder.is_indexed() else ""

    def of_index(index: Any) -> str:
        if type(index) is not tuple:
            return f"[{name_repr(index)}]"
        return f"[{','.join(map(part, index))}]" if len(index) > 1 else index_repr(index)

    names = _once_for_each(of_holder, links)
    is_member = names.astype(bool)
    names[is_member] += _once_for_each(of_index, indices[is_member])
    names[~is_member] = [_name_of(member, known) for member in listed[~is_member]]
    return names.tolist()


def _once_for_each(spell: Callable[[Any], str], objects: np.ndarray) -> np.ndarray:
    firsts, places = Numbering().add(addresses(objects))
    return np.fromiter(map(spell, objects[firsts]), object, len(firsts))[places]


def _name_of(item: Part, known: dict[int, str]) -> str:
    """Return the item's full name. `known` caches the names of blocks."""
    holder = holder_of(item)
    block = None if holder is None else holder.parent_block()
    if block is None or block.parent_block() is None:
        return item.name
    if id(block) not in known:
        known[id(block)] = _name_of(block, known)
    index = "" if item is holder else index_repr(item._index)
    return f"{known[id(block)]}.{name_repr(holder.local_name)}{index}"
