"""A model's variables and what joins them, grouped into nodes."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.base import ConstraintData, SetData, VarData

from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.kernel import Model, is_component, members_of
from ipresolve.formats.pyomo.nodes import group_nodes, key_of
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.problem.coupling import coupling_as_read
from ipresolve.problem.graph import Indices, Mask, as_indices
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
        blocks = model.values() if getattr(model, "is_indexed", bool)() else [model]
        declared = (v for block in blocks for v in members_of(block, Var, active=True))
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
