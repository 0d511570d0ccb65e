"""A graph's nodes in parts."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.constraint import Constraint, ConstraintData

from ipresolve.api.keywords import checked_count
from ipresolve.api.portrayal import Portrayal
from ipresolve.explain.phrases import counted, listing
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.network import Network
from ipresolve.formats.pyomo.nodes import names_of
from ipresolve.problem.graph import Floats, Indices, Mask, indices
from ipresolve.structure.hypergraph import BORDER, spanning
from ipresolve.structure.partition import UNKNOWN, completed, partition
from ipresolve.structure.partitioners import OBJECTIVES, Goal

if TYPE_CHECKING:
    from ipresolve.api.graph import Graph

_MOST_SIZES = 16


class Partition(Portrayal):
    """What `Graph.partition` returns. Its `len` counts the parts. `print` it for a summary."""

    _parts: Indices

    def __init__(self, graph: "Graph", parts: Indices) -> None:
        super().__init__(graph._network, parts)
        self._graph, own = graph, parts >= 0
        sizes = np.bincount(parts[own], self._network.sizes[own])
        self.sizes: list[int] = sizes.astype(int).tolist()
        """The number of variables in each part."""
        self.imbalance: float = float(sizes.max() / sizes.mean() - 1) if sizes.any() else 0.0
        """By what share the largest part exceeds the mean."""

    def __len__(self) -> int:
        return len(self.sizes)

    def part_of(self, item: Any) -> int | None:
        """That of a variable or a node, from 0. It is `None` on the border and if it is fixed."""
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
    def subgraphs(self) -> "list[Graph]":
        """One for each part."""
        parts = (self._network.only(self._parts == part) for part in range(len(self)))
        return list(map(type(self._graph), parts))

    def aggregate(self) -> "Graph":
        """A graph whose nodes are the parts, by their numbers, and then the border's nodes."""
        labels, border = self._parts.copy(), self.border
        labels[labels == BORDER] = len(self) + np.arange(len(border))
        return type(self._graph)(self._network.merged([*range(len(self)), *border], labels))

    @cached_property
    def _spans(self) -> Mask:
        return spanning(self._network.rows, self._parts)

    def __str__(self) -> str:
        sizes = ", ".join(f"{size:,}" for size in self.sizes)
        if len(self) > _MOST_SIZES:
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
        return f"<Partition of {self._network.model.name}: {parts}, {links}>"


def divided(network: Network, goal: Goal, node_weights: Any, edge_weights: Any) -> Indices:
    if not (isinstance(goal.imbalance, Real) and 0 <= goal.imbalance < np.inf):
        raise ValueError(f"imbalance must be a share of at least 0, not {goal.imbalance!r}")
    if goal.objective not in OBJECTIVES:
        raise ValueError(f"objective must be 'cut' or 'connectivity', not {goal.objective!r}")
    if goal.count > len(network.nodes):
        raise ValueError(f"{counted(len(network.nodes), 'node')} can't make {goal.count:,} parts")
    goal = goal._replace(seed=checked_count(goal.seed, "seed", 0) % 2**31)
    sizes = _node_weights(network, node_weights)
    return partition(network.rows, sizes, _row_weights(network, edge_weights), goal)


def assigned(network: Network, assignment: Any) -> Indices:
    """Whole numbers keep their order, and other names of parts are numbered as they come."""
    pairs = list(_pairs(assignment, "parts"))
    names = list(dict.fromkeys(part for _, part in pairs if part is not None))
    names = sorted(names) if all(isinstance(name, Integral) for name in names) else names
    numbers = {name: number for number, name in enumerate(names)} | {None: BORDER}
    labels = indices(len(network.nodes), UNKNOWN)
    for node, part in pairs:
        places = network.find(node)
        if not np.isin(labels[places], [UNKNOWN, numbers[part]]).all():
            raise ValueError(f"parts puts {names_of([node])[0]} into two parts")
        labels[places] = numbers[part]
    # Beside blocks or a set's members, a loose variable follows its neighbours.
    is_loose = np.array([id(node) in network.variable_index for node in network.nodes], bool)
    is_missing = (labels == UNKNOWN) & (network.sizes > 0) & (~is_loose | is_loose.all())
    if is_missing.any() or not (labels >= 0).any():
        missing = listing(names_of(list(compress(network.nodes, is_missing))))
        raise ValueError(f"parts gives no part to {missing or 'any node'}")
    labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    return completed(network.rows, labels)


def _pairs(given: Any, keyword: str) -> Iterator[tuple[Any, Any]]:
    for pair in given.items() if hasattr(given, "items") else given:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(f"{keyword} takes a mapping or pairs, and {pair!r} is no pair")
        yield pair[0], pair[1]


def _node_weights(network: Network, given: Any) -> Floats:
    weights = network.sizes.astype(float)
    if hasattr(given, "items"):
        for node, weight in given.items():
            weights[network.find(node)] = _numbers([weight], 1, "node_weights")
    elif given is not None:
        weights = _numbers(given, len(weights), "node_weights")
    return weights


def _row_weights(network: Network, given: Any) -> Floats:
    weights, edges = np.ones(network.rows.shape[0]), network.edges
    if hasattr(given, "items"):
        rows = {id(constraint): row for row, constraint in enumerate(network.constraints)}
        for item, weight in given.items():
            own = (
                rows.get(id(each)) for each in named_components(item, "edge_weights", (Constraint,))
            )
            weights[[row for row in own if row is not None]] = _numbers([weight], 1, "edge_weights")
    elif given is not None:
        shares = _numbers(given, edges.pattern.shape[0], "edge_weights") / edges.weights()
        weights = np.append(shares, 1.0)[edges.of_rows]
    return weights


def _numbers(given: Any, count: int, keyword: str) -> Floats:
    items = list(given) if isinstance(given, Iterable) else [given]
    for item in items:
        if not (isinstance(item, Real) and 0 <= float(item) < np.inf):
            raise ValueError(f"{keyword} must be finite numbers of at least 0, not {item!r}")
    if len(items) != count:
        raise ValueError(f"{keyword} must have {counted(count, 'number')}, not {len(items):,}")
    return np.array(items, float)
