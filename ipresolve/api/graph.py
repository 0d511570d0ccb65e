"""A model as a hypergraph, and the partitions of that graph."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from pyomo.core.base import Block, BlockData, ConstraintData, SetData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.assignment import assigned_parts, partitioned_parts
from ipresolve.api.keywords import checked_count
from ipresolve.explain.phrases import counted, listing
from ipresolve.formats.gexf import projected, write_gexf
from ipresolve.formats.pyomo.names import name_in_prose
from ipresolve.formats.pyomo.network import Network, names_of
from ipresolve.problem.graph import Indices, Mask
from ipresolve.runtime.files import PathLike
from ipresolve.runtime.garbage import collector_paused
from ipresolve.structure.hypergraph import BORDER, counts_in, expanded, spanning
from ipresolve.structure.partition import PartSpec
from ipresolve.structure.picture import draw_layout, draw_matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array

_MAX_PART_SIZES_SHOWN = 16
Projection = Literal["clique", "bipartite"]


class Drawable:
    """The pictures and exports that a graph and a partition share. `parts` has each node's part."""

    def __init__(self, network: Network, parts: Indices | None) -> None:
        self._network, self._parts = network, parts

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the nodes and edges, and save that if there is a path. Each part has a colour."""
        network = self._network
        parts = np.zeros(len(network.nodes), int) if self._parts is None else self._parts
        edges = network.edges.pattern
        return draw_layout(edges, parts, network.sizes, lambda: names_of(network.nodes), path)

    def plot_matrix(self, path: PathLike | None = None) -> "Figure":
        """Draw the constraints against the variables, with a coloured block for each part or node.

        The links and the border are black.
        """
        network = self._network
        parts = network.places if self._parts is None else self._parts[network.places]
        if self._parts is None and network.sizes.max(initial=0) <= 1:
            parts = np.zeros_like(parts)
        return draw_matrix(network.pattern.take(np.arange(len(network.constraints))), parts, path)

    def to_networkx(self, projection: Projection = "clique") -> Any:
        """Return a graph of the nodes' names, with the attributes `variables`, `part` and `weight`.

        Args:
            projection: `"clique"` joins each pair of nodes that share an edge. `"bipartite"` makes
                each edge a node too, called `"edge 0"` and so on.
        """
        network = self._network
        attributes = {"variables": network.sizes}
        if self._parts is not None:
            attributes["part"] = self._parts
        edges, names = network.edges, names_of(network.nodes)
        return projected(edges.pattern, edges.weights(), names, attributes, projection)

    def write(self, path: PathLike, projection: Projection = "clique") -> None:
        """Write what `to_networkx` gives as a .gexf file, which Gephi opens."""
        write_gexf(self.to_networkx(projection), path)


class Edge(NamedTuple):
    """A hyperedge: all the constraints and terms that join one set of nodes."""

    nodes: list[Any]
    """The nodes that it joins, two or more."""
    constraints: list[ConstraintData]
    """The constraints that have exactly these nodes."""
    terms: int
    """How many terms of the objective have exactly these nodes."""


class Graph(Drawable):
    """A view of a model as it was when `graph` was called. Iterating over it gives its nodes.

    Where a method takes nodes, it takes one, several, a subgraph, or a variable or block that
    stands for the nodes that hold its variables.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network, None)

    @property
    def nodes(self) -> list[Any]:
        """The blocks or the set's members, and then each variable that is in none of them."""
        return list(self._network.nodes)

    @cached_property
    def edges(self) -> list[Edge]:
        """The hyperedges."""
        return self._edges(np.ones(self._network.edges.pattern.shape[0], bool))

    @property
    def links(self) -> list[ConstraintData]:
        """The constraints that join two nodes or more."""
        return self._network.constraints_among(self._network.rows.lengths > 1)

    def variables(self, nodes: object = None) -> list[VarData]:
        """Return the unfixed variables of these nodes, or of all."""
        return list(compress(self._network.variables, self._mask(nodes)[self._network.places]))

    def constraints(self, nodes: object = None) -> list[ConstraintData]:
        """Return the constraints that lie wholly within these nodes, or within all."""
        return self._network.constraints_among(self._network.within(self._mask(nodes)))

    def incident_edges(self, nodes: object) -> list[Edge]:
        """Return the edges that join these nodes to others."""
        edges = self._network.edges.pattern
        inside = counts_in(edges, self._mask(nodes))
        return self._edges((inside > 0) & (inside < edges.lengths))

    def neighborhood(self, nodes: object, distance: int = 1) -> list[Any]:
        """Return these nodes, and all that lie within `distance` edges of them."""
        return list(compress(self._network.nodes, self._neighborhood_mask(nodes, distance)))

    def subgraph(self, nodes: object) -> "Graph":
        """Return the graph of these nodes and the edges wholly within. It can be partitioned."""
        return Graph(self._network.only(self._mask(nodes)))

    def expand(self, nodes: object, distance: int = 1) -> "Graph":
        """Return the subgraph of the neighbourhood of these nodes."""
        return Graph(self._network.only(self._neighborhood_mask(nodes, distance)))

    def incidence(self) -> "csr_array":
        """Return a SciPy matrix with a row for each edge and a column for each node."""
        return self._network.edges.pattern.matrix()

    def partition(
        self,
        parts: Any,
        imbalance: float = 0.1,
        seed: int = 0,
        *,
        objective: Literal["cut", "connectivity"] = "cut",
        node_weights: object = None,
        edge_weights: object = None,
        partitioner: Literal["mtkahypar", "metis"] | None = None,
    ) -> "Partition":
        """Divide the nodes into parts with few links between them.

        Args:
            parts: How many, which needs the extra `parts`. Or your own assignment: a mapping, a
                `ComponentMap` or pairs from nodes to parts, with `None` for the border.
            imbalance: By what share a part may be heavier than the mean.
            seed: The same seed gives the same parts.
            objective: `"cut"` counts each link once, and `"connectivity"` once for each part
                beyond its first.
            node_weights: A mapping from nodes, or a number for each of `nodes`. By default a node
                weighs as much as it has variables.
            edge_weights: A mapping from constraints, or a number for each of `edges`. By default
                each constraint and each term of the objective weighs 1.
            partitioner: By default Mt-KaHyPar, or METIS if only that is installed.

        Raises:
            ValueError: There are more parts than nodes, or an assignment leaves out a node.
            ImportError: No partitioner is installed.
        """
        if isinstance(parts, Iterable) and not isinstance(parts, str):
            return Partition(self._network, assigned_parts(self._network, parts))
        spec = PartSpec(checked_count(parts, "parts", 1), imbalance, seed, objective, partitioner)
        labels = partitioned_parts(self._network, spec, node_weights, edge_weights)
        return Partition(self._network, labels)

    def _mask(self, nodes: object) -> Mask:
        if nodes is None:
            return np.ones(len(self), bool)
        return self._network.chosen(nodes.variables() if isinstance(nodes, Graph) else nodes)

    def _neighborhood_mask(self, nodes: object, distance: int) -> Mask:
        distance = checked_count(distance, "distance", 0)
        return expanded(self._network.edges.pattern, self._mask(nodes), distance)

    def _edges(self, chosen: Mask) -> list[Edge]:
        network, (pattern, of_rows) = self._network, self._network.edges
        count = len(network.constraints)
        edges = np.flatnonzero(chosen).tolist()
        constraints: dict[int, list[ConstraintData]] = {edge: [] for edge in edges}
        for row in np.flatnonzero(np.append(chosen, False)[of_rows[:count]]).tolist():
            constraints[of_rows[row]].append(network.constraints[row])
        terms = np.bincount(of_rows[count:] + 1, minlength=len(chosen) + 1)[1:].tolist()
        nodes, start = [network.nodes[node] for node in pattern.columns.tolist()], pattern.start
        return [
            Edge(nodes[start[edge] : start[edge + 1]], members, terms[edge])
            for edge, members in constraints.items()
        ]

    def __len__(self) -> int:
        return len(self._network.nodes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._network.nodes)

    def __contains__(self, node: object) -> bool:
        return self._network.place_of(node) is not None

    def __repr__(self) -> str:
        network = self._network
        counts = len(self), network.edges.pattern.shape[0], len(network.variables), len(self.links)
        nodes, edges, variables, links = map(counted, counts, ("node", "edge", "variable", "link"))
        name = name_in_prose(network.model)
        return f"<Graph of {name}: {nodes} and {edges}, for {variables} and {links}>"


class Partition(Drawable):
    """The result of `Graph.partition`. Its `len` counts the parts. `print` it for a summary."""

    _parts: Indices

    def __init__(self, network: Network, parts: Indices) -> None:
        super().__init__(network, parts)
        is_in_a_part = parts >= 0
        sizes = np.bincount(parts[is_in_a_part], self._network.sizes[is_in_a_part])
        self.sizes: list[int] = sizes.astype(int).tolist()
        """The number of variables in each part."""
        self.imbalance: float = float(sizes.max() / sizes.mean() - 1) if sizes.any() else 0.0
        """By what share the largest part exceeds the mean."""

    def __len__(self) -> int:
        return len(self.sizes)

    def part_of(self, item: object) -> int | None:
        """Return the part of a variable or a node, from 0, or `None` on the border or if fixed."""
        parts = {int(self._parts[place]) for place in self._network.find(item)}
        if len(parts) > 1:
            raise ValueError(f"{getattr(item, 'name', item)} lies in several parts")
        return None if parts <= {BORDER} else parts.pop()

    @cached_property
    def links(self) -> list[ConstraintData]:
        """The constraints that span parts. Holding a variable of the border doesn't make one."""
        return self._network.constraints_among(self._spans)

    @property
    def border(self) -> list[Any]:
        """The nodes that are set aside because every part uses them."""
        return list(compress(self._network.nodes, self._parts == BORDER))

    @cached_property
    def subgraphs(self) -> list[Graph]:
        """The subgraph of each part."""
        return [Graph(self._network.only(self._parts == part)) for part in range(len(self))]

    def aggregate(self) -> Graph:
        """Return a graph whose nodes are the parts' numbers, and then the border's nodes."""
        labels, border = self._parts.copy(), self.border
        labels[labels == BORDER] = len(self) + np.arange(len(border))
        return Graph(self._network.merged([*range(len(self)), *border], labels))

    @cached_property
    def _spans(self) -> Mask:
        return spanning(self._network.rows, self._parts)

    def __str__(self) -> str:
        sizes = ", ".join(f"{size:,}" for size in self.sizes)
        if len(self) > _MAX_PART_SIZES_SHOWN:
            sizes = f"{min(self.sizes):,} to {max(self.sizes):,}"
        rows = {"parts": f"{len(self):,}", "variables": sizes, "imbalance": f"{self.imbalance:.1%}"}
        rows["links"] = counted(len(self.links), "constraint")
        if terms := int(self._spans[len(self._network.constraints) :].sum()):
            rows["links"] += f", and {counted(terms, 'term')} of the objective"
        if border := self.border:
            rows["border"] = listing(names_of(border))
        return "\n".join(f"{name:<11}{text}" for name, text in rows.items())

    def __repr__(self) -> str:
        parts, links = counted(len(self), "part"), counted(len(self.links), "link")
        return f"<Partition of {name_in_prose(self._network.model)}: {parts}, {links}>"


def graph(
    model: BlockData | IBlock, nodes: SetData | Block | Iterable[Block | IBlock] | None = None
) -> Graph:
    """See a model as a hypergraph, whose edges are its constraints and its objective's terms.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`. It is left alone.
        nodes: By default each unfixed variable is a node. With a list of blocks, a variable belongs
            to the innermost one that holds it. With a `Set`, it belongs to the member by which it,
            or a block around it, is indexed.

    Raises:
        ValueError: The blocks or the set hold no variable of the model.
    """
    with collector_paused():
        return Graph(Network.read(model, nodes))
