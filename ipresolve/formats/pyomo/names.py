"""The names of components, and placing new ones under the same names and indices."""

import functools
from collections.abc import Iterable
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Objective, Var
from pyomo.core.base.component_namer import index_repr, name_repr

from ipresolve.formats.pyomo.kernel import holder_of, is_kernel

# The kernel's containers have no counterpart, so its objects are indexed by name, as a file's are.
_KERNEL_NAMES = {Var: "x", Constraint: "c", Objective: "objective", Expression: "x"}


class Mirror:
    """Grows the blocks of a new model as components need them."""

    def __init__(self, name: str) -> None:
        self.model = ConcreteModel(name=name)
        self._components: dict[tuple[int, str], Any] = {}

    def component(self, original: Any, kind: Any, ending: str = "", indexed: bool = False) -> Any:
        """The counterpart of the component that holds `original`. Its name gains `ending`."""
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

    def variable(self, original: Any) -> Any:
        return self.component(original, Var)[index_of(original)]

    def assign(self, original: Any, kind: Any, content: Any, ending: str = "") -> Any:
        """Make the counterpart of a constraint, objective or expression."""
        component, index = self.component(original, kind, ending), index_of(original)
        component[index] = content
        return component[index]

    def place(self, component: Any, original: Any, ending: str = "") -> None:
        """Add a component beside the counterpart of `original`. Invented names give way."""
        home = None if original is None else original.parent_block()
        name = ("detached" if original is None else original.local_name) + ending
        self.add(self._block(home), name, component, home if ending else None)

    def add(self, block: Any, name: str, component: Any, avoid: Any) -> None:
        while hasattr(block, name) or (avoid is not None and avoid.component(name) is not None):
            name += "_"
        block.add_component(name, component)

    def _block(self, original: Any) -> Any:
        if original is None or original.parent_block() is None:
            return self.model
        return self.component(original, Block)[index_of(original)]


def index_of(data: Any) -> Any:
    """A member that was deleted from its component has lost its index, so it gets a number."""
    if is_kernel(data):
        return data.name
    return data.index() if data.parent_component() is not None else id(data)


def full_names(members: Iterable[Any]) -> list[str]:
    """Each one's `name`. Pyomo would work out the same blocks' names again for each."""
    known: dict[int, str] = {}
    part, whole = (
        functools.lru_cache(maxsize=None, typed=True)(own) for own in (name_repr, index_repr)
    )

    def name_of(data: Any) -> str:
        holder = holder_of(data)
        if holder is None:
            return data.name
        if id(holder) not in known:
            block = holder.parent_block()
            is_inner = block is not None and block.parent_block() is not None
            if is_inner and id(block) not in known:
                known[id(block)] = name_of(block)
            known[id(holder)] = (
                f"{known[id(block)]}.{name_repr(holder.local_name)}" if is_inner else holder.name
            )
        if data is holder:
            return known[id(holder)]
        index = data._index
        if type(index) is tuple and len(index) > 1:
            return f"{known[id(holder)]}[{','.join(map(part, index))}]"
        if type(index) is int:
            return f"{known[id(holder)]}[{index}]"
        return known[id(holder)] + (whole if type(index) is str else index_repr)(index)

    return list(map(name_of, members))
