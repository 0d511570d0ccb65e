"""The units of a flowsheet, and the arcs between them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base import BlockData
from pyomo.core.expr.visitor import identify_variables
from pyomo.network import Arc, Port

from ipresolve.formats.pyomo.kernel import Model, is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import NONE, Indices, Mask, as_indices, indices
from ipresolve.structure.cycles import back_edges


class Streams(NamedTuple):
    is_carried: Mask  # by variable: whether a port has it
    homes: Indices  # by variable: the block that declares it
    units: Indices  # by variable: the nearest block around it that has a port
    targets: Indices  # by row: the variable that it sets at the end of an arc, or NONE


def streams_of(source: Source) -> Streams | None:
    """Return the flowsheet's streams, or None if the model has no ports."""
    ports = [p for block in _blocks(source.model) for p in block.component_data_objects(Port)]
    if not ports:
        return None
    carried = {id(member) for port in ports for member in port.iter_vars(expr_vars=False)}
    units = {id(port.parent_block()): place for place, port in enumerate(ports)}

    def unit_of(block: BlockData | None) -> int:
        if block is not None and id(block) not in units:
            units[id(block)] = unit_of(block.parent_block())
        return NONE if block is None else units[id(block)]

    homes = [variable.parent_block() for variable in source.variables]
    return Streams(
        np.array([id(variable) in carried for variable in source.variables], bool),
        as_indices(np.unique(list(map(id, homes)), return_inverse=True)[1]),
        as_indices(list(map(unit_of, homes))),
        _targets(source, list(_expanded_arcs(source.model))),
    )


def carried_back(source: Source) -> Indices:
    """Return by row the variable that it sets at the end of a recycle's arc, or NONE."""
    arcs = list(_expanded_arcs(source.model))
    units = [(id(arc.source.parent_block()), id(arc.destination.parent_block())) for arc in arcs]
    return _targets(source, [arcs[place] for place in back_edges(units)])


def _targets(source: Source, arcs: list[Arc]) -> Indices:
    targets = indices(len(source.components.constraints))
    rows = {id(row): place for place, row in enumerate(source.components.constraints) if arcs}
    for arc in arcs:
        inlet = set(map(id, arc.destination.iter_vars(fixed=False)))
        for row in arc.expanded_block.component_data_objects(Constraint, active=True):
            ends = [variable for variable in identify_variables(row.expr) if id(variable) in inlet]
            if len(ends) == 1 and id(row) in rows:
                targets[rows[id(row)]] = source.variable_index[id(ends[0])]
    return targets


def _expanded_arcs(model: Model) -> Iterator[Arc]:
    for block in _blocks(model):
        for arc in block.component_data_objects(Arc):
            if arc.directed and arc.expanded_block is not None and arc.expanded_block.active:
                yield arc


def _blocks(model: Model) -> Iterable[BlockData]:
    return [] if is_kernel(model) else model.values() if model.is_indexed() else [model]
