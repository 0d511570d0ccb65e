"""Linear combinations of nodes, such as the bodies of rows, and expanding the sums among them."""

from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Mask, edges_of


class Terms(NamedTuple):
    body: Indices
    node: Indices
    weight: Floats

    def only(self, chosen: Mask | Indices) -> "Terms":
        return Terms(self.body[chosen], self.node[chosen], self.weight[chosen])

    def collected(self) -> "Terms":
        """Add up like terms, and sort them by body and node."""
        keys, inverse = np.unique(self.body.astype(np.int64) << 32 | self.node, return_inverse=True)
        weights = np.bincount(inverse, self.weight, len(keys)).astype(float)
        return Terms(keys >> 32, keys & 0xFFFFFFFF, weights)

    def opened(self, graph: ExpressionGraph) -> "Terms":
        """Replace each node, which must be a sum, by its terms, without its offset."""
        parent, positions = edges_of(graph, self.node)
        weights = self.weight[parent] * graph.edges["weight"][positions]
        return Terms(self.body[parent], graph.edges["child"][positions], weights)

    def offsets(self, graph: ExpressionGraph, count: int) -> Floats:
        """Return for each body the constant that `opened` leaves out."""
        amounts = self.weight * graph.nodes["value"][self.node]
        return np.bincount(self.body, amounts, count).astype(float)


def concatenate_terms(parts: list[Terms]) -> Terms:
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))
