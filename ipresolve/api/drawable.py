"""The pictures and exports that a graph and a partition share."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ipresolve.formats.gexf import projected, write_gexf
from ipresolve.formats.pyomo.network import Network
from ipresolve.formats.pyomo.nodes import names_of
from ipresolve.problem.graph import Indices
from ipresolve.runtime.files import PathLike
from ipresolve.structure.portraits import draw_layout, draw_matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Projection = Literal["clique", "bipartite"]


class Drawable:
    def __init__(self, network: Network, parts: Indices | None) -> None:
        """`parts` are by node."""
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
        """A graph of the nodes' names, with the attributes `variables`, `part` and `weight`.

        Args:
            projection: `"clique"` joins each pair of nodes that share an edge. `"bipartite"` makes
                each edge a node too, called `"edge 0"` and so on.
        """
        network = self._network
        marks = {"variables": network.sizes} | (
            {} if self._parts is None else {"part": self._parts}
        )
        edges, names = network.edges, names_of(network.nodes)
        return projected(edges.pattern, edges.weights(), names, marks, projection)

    def write(self, path: PathLike, projection: Projection = "clique") -> None:
        """Write what `to_networkx` gives as a .gexf file, which Gephi opens."""
        write_gexf(self.to_networkx(projection), path)
