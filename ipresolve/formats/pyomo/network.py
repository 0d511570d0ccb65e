"""A model's variables and what joins them, grouped into nodes."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Block, Var
from pyomo.core.base import BlockData, Component, ConstraintData, SetData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.formats.pyomo import objects
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.names import full_names
from ipresolve.formats.pyomo.objects import Model, Part, is_component, is_kernel
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.problem.graph import NONE, Indices, Mask, as_indices
from ipresolve.problem.sparsity import coupling_as_read
from ipresolve.structure.hypergraph import Edges, contracted, counts_in, edges_of
from ipresolve.structure.pattern import Pattern


@dataclass
class Network:
    model: Model
    variables: list[VarData]  # none is fixed
    constraints: list[ConstraintData]
    pattern: Pattern  # the constraints, and then the terms of the objective, by variable
    nodes: list[Any]
    places: Indices  # by variable: its node

    @classmethod
    def read(cls, model: Model, nodes: object) -> "Network":
        raw, source = read_model(model, None)
        is_free = ~raw.variables["fixed"]
        variables, known = list(compress(source.variables, is_free)), source.variable_index
        blocks = model.values() if objects.is_indexed(model) else [model]
        declared = (v for block in blocks for v in objects.members_of(block, Var, active=True))
        variables += {id(v): v for v in declared if not v.fixed and id(v) not in known}.values()
        pattern = coupling_as_read(raw).with_columns(is_free)._replace(width=len(variables))
        constraints = source.components.constraints
        return cls(model, variables, constraints, pattern, *group_nodes(model, variables, nodes))

    @cached_property
    def rows(self) -> Pattern:
        """The pattern with a column for each node."""
        return contracted(self.pattern, self.places, len(self.nodes))

    @cached_property
    def edges(self) -> Edges:
        return edges_of(self.rows)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.places, minlength=len(self.nodes))

    @cached_property
    def variable_index(self) -> dict[int, int]:
        return {id(variable): index for index, variable in enumerate(self.variables)}

    @cached_property
    def _node_index(self) -> dict[Hashable, int]:
        return {key_of(node): index for index, node in enumerate(self.nodes)}

    def constraints_among(self, rows: Mask) -> list[ConstraintData]:
        return list(compress(self.constraints, rows.tolist()))

    def within(self, nodes: Mask) -> Mask:
        """Return for each row whether it has some of these nodes, and no other."""
        return (counts_in(self.rows, nodes) == self.rows.lengths) & (self.rows.lengths > 0)

    def only(self, nodes: Mask) -> "Network":
        rows, is_kept = self.within(nodes), nodes[self.places]
        return Network(
            self.model,
            list(compress(self.variables, is_kept)),
            self.constraints_among(rows),
            self.pattern.take(np.flatnonzero(rows)).with_columns(is_kept),
            list(compress(self.nodes, nodes)),
            as_indices(np.cumsum(nodes) - 1)[self.places[is_kept]],
        )

    def merged(self, nodes: list[Any], labels: Indices) -> "Network":
        """Return the network on new nodes. `labels` gives each old node's place among them."""
        return replace(self, nodes=nodes, places=labels[self.places])

    def place_of(self, node: object) -> int | None:
        try:
            return self._node_index.get(key_of(node))
        except TypeError:  # A list of nodes is no node.
            return None

    def find(self, given: Any) -> list[int]:
        """Return the places of a node, of the nodes with a component's variables, or of a list."""
        if (place := self.place_of(given)) is not None:
            return [place]
        if is_component(given) and not isinstance(given, SetData):
            variables = list(named_components(given, "a graph", (Var,)))
            found = [self.variable_index.get(id(variable)) for variable in variables]
            if found.count(None) == len(found) and not all(v.fixed for v in variables):
                raise KeyError(f"{given.name} is not in this graph")
            return self.places[[index for index in found if index is not None]].tolist()
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise KeyError(f"{given!r} is not a node of this graph")
        return [place for item in given for place in self.find(item)]

    def chosen(self, given: object) -> Mask:
        mask = np.zeros(len(self.nodes), bool)
        mask[self.find(given)] = True
        return mask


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


def _inheriting_from_blocks(direct_place: Callable[[Part], int]) -> Callable[[Part], int]:
    """Extend a placing, so that an item without a place takes that of the block around it."""
    known: dict[int, int] = {id(None): NONE}

    def place_of(item: Part) -> int:
        if (place := direct_place(item)) != NONE:
            return place
        block = item.parent if is_kernel(item) else item.parent_block()
        if id(block) not in known:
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
        objects.require_same_model(model, item, "nodes")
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
        if id(holder := objects.holder_of(item)) not in slices:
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
