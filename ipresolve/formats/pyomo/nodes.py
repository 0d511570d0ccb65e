"""Grouping a model's variables into the nodes of its graph."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from pyomo.core import Block
from pyomo.core.base import BlockData, Component, SetData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.formats.pyomo.kernel import (
    Model,
    Part,
    holder_of,
    is_component,
    is_kernel,
    require_own,
)
from ipresolve.formats.pyomo.names import full_names
from ipresolve.problem.graph import NONE, Indices, as_indices


def key_of(node: object) -> Hashable:
    """Return a hashable key for a node, as variables can't be hashed."""
    return (id, id(node)) if is_component(node) else node


def names_of(nodes: list[Any]) -> list[str]:
    names = iter(full_names(filter(is_component, nodes)))
    return [next(names) if is_component(node) else str(node) for node in nodes]


def group_nodes(model: Model, variables: list[VarData], nodes: object) -> tuple[list[Any], Indices]:
    """Return the nodes, and each variable's place among them. One in no group is a node."""
    if nodes is None:
        return list(variables), as_indices(range(len(variables)))
    if isinstance(nodes, SetData):
        groups, place_of = _by_members(nodes)
    else:
        groups, place_of = _by_blocks(model, nodes)
    places = as_indices(list(map(place_of, variables)))
    if len(variables) and (places == NONE).all():
        how = f"is indexed by {nodes.name}" if isinstance(nodes, SetData) else "is in these blocks"
        raise ValueError(f"nodes groups nothing, as no unfixed variable {how}")
    ungrouped = (places == NONE).nonzero()[0]
    places[ungrouped] = range(len(groups), len(groups) + len(ungrouped))
    return groups + [variables[index] for index in ungrouped.tolist()], places


def _parent(item: Part) -> Model | None:
    return item.parent if is_kernel(item) else item.parent_block()


def _inheriting_from_blocks(direct_place: Callable[[Part], int]) -> Callable[[Part], int]:
    """Extend a placing, so that an item without a place takes that of the block around it."""
    known: dict[int, int] = {id(None): NONE}

    def place_of(item: Part) -> int:
        if (place := direct_place(item)) != NONE:
            return place
        if id(block := _parent(item)) not in known:
            known[id(block)] = place_of(block)
        return known[id(block)]

    return place_of


def _by_blocks(model: Model, given: Any) -> tuple[list[Model], Callable[[Part], int]]:
    blocks: dict[int, Any] = {}
    is_list = isinstance(given, Iterable) and not is_component(given) and not isinstance(given, str)
    for item in given if is_list else [given]:
        if not isinstance(item, (Block, BlockData, IBlock)):
            name = getattr(item, "name", item)
            raise TypeError(f"nodes must be None, a Pyomo Set or a list of blocks, not {name!r}")
        require_own(model, item, "nodes")
        members = [item] if isinstance(item, (BlockData, IBlock)) else item.values()
        blocks |= {id(block): block for block in members}
    places = {key: place for place, key in enumerate(blocks)}
    return list(blocks.values()), _inheriting_from_blocks(lambda item: places.get(id(item), NONE))


def _by_members(chosen: SetData) -> tuple[list[Hashable], Callable[[Part], int]]:
    if not chosen.isfinite():
        raise ValueError(f"nodes must be a finite set, and {chosen.name} is not")
    places = {member: place for place, member in enumerate(chosen)}
    slices: dict[int, slice | None] = {id(None): None}

    def direct_place(item: Part) -> int:
        if id(holder := holder_of(item)) not in slices:
            slices[id(holder)] = _slice_for(chosen, holder)
        if (part := slices[id(holder)]) is None:
            return NONE
        index = item._index
        if type(index) is tuple:
            index = index[part] if chosen.dimen != 1 else index[part.start]
        return places.get(index, NONE)

    return list(places), _inheriting_from_blocks(direct_place)


def _slice_for(chosen: SetData, component: Component) -> slice | None:
    """Return the part of the component's index that lies in the set or a subset, or None."""
    first = 0
    for factor in component.index_set().subsets() if component.is_indexed() else ():
        if not isinstance(width := factor.dimen, int):
            return None
        while factor is not chosen and factor.domain is not factor:
            factor = factor.domain
        if factor is chosen:
            return slice(first, first + width)
        first += width
    return None
