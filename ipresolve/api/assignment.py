"""Assigning the nodes of a graph to parts, by a partitioner or as the user says."""

from collections.abc import Iterable
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
from pyomo.core.base import Constraint

from ipresolve.api.keywords import checked_count
from ipresolve.explain.phrases import counted, listing
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.network import Network, names_of
from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.structure.hypergraph import BORDER
from ipresolve.structure.partition import (
    OBJECTIVES,
    UNKNOWN,
    PartSpec,
    complete_partition,
    partition,
)


def partitioned_parts(
    network: Network, spec: PartSpec, node_weights: object, edge_weights: object
) -> Indices:
    if not (isinstance(spec.imbalance, Real) and 0 <= spec.imbalance < np.inf):
        raise ValueError(f"imbalance must be a share of at least 0, not {spec.imbalance!r}")
    if spec.objective not in OBJECTIVES:
        raise ValueError(f"objective must be 'cut' or 'connectivity', not {spec.objective!r}")
    if spec.count > len(network.nodes):
        raise ValueError(f"{counted(len(network.nodes), 'node')} can't make {spec.count:,} parts")
    spec = spec._replace(seed=checked_count(spec.seed, "seed", 0) % 2**31)
    sizes = _node_weights(network, node_weights)
    return partition(network.rows, sizes, _row_weights(network, edge_weights), spec)


def assigned_parts(network: Network, assignment: Any) -> Indices:
    """Return each node's part. Integers keep their order; other names are numbered as they come."""
    pairs = []
    for pair in assignment.items() if hasattr(assignment, "items") else assignment:
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(f"parts takes a mapping or pairs, and {pair!r} is no pair")
        pairs.append(tuple(pair))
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
    lacks_part = (labels == UNKNOWN) & (network.sizes > 0) & (~is_loose | is_loose.all())
    if lacks_part.any() or not (labels >= 0).any():
        missing = listing(names_of(list(compress(network.nodes, lacks_part))))
        raise ValueError(f"parts gives no part to {missing or 'any node'}")
    labels[labels >= 0] = np.unique(labels[labels >= 0], return_inverse=True)[1]
    return complete_partition(network.rows, labels)


def _node_weights(network: Network, given: object) -> Floats:
    weights = network.sizes.astype(float)
    if hasattr(given, "items"):
        for node, weight in given.items():
            weights[network.find(node)] = _checked_weights([weight], 1, "node_weights")
    elif given is not None:
        weights = _checked_weights(given, len(weights), "node_weights")
    return weights


def _row_weights(network: Network, given: object) -> Floats:
    weights, edges = np.ones(network.rows.shape[0]), network.edges
    if hasattr(given, "items"):
        rows = {id(constraint): row for row, constraint in enumerate(network.constraints)}
        for item, weight in given.items():
            constraints = named_components(item, "edge_weights", (Constraint,))
            chosen = [rows[key] for key in map(id, constraints) if key in rows]
            weights[chosen] = _checked_weights([weight], 1, "edge_weights")
    elif given is not None:
        shares = _checked_weights(given, edges.pattern.shape[0], "edge_weights") / edges.weights()
        weights = np.append(shares, 1.0)[edges.of_rows]
    return weights


def _checked_weights(given: object, count: int, keyword: str) -> Floats:
    items = list(given) if isinstance(given, Iterable) else [given]
    for item in items:
        if not (isinstance(item, Real) and 0 <= float(item) < np.inf):
            raise ValueError(f"{keyword} must be finite numbers of at least 0, not {item!r}")
    if len(items) != count:
        raise ValueError(f"{keyword} must have {counted(count, 'number')}, not {len(items):,}")
    return np.array(items, float)
