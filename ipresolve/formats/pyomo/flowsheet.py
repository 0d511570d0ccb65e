"""Hints from a Pyomo flowsheet: similar variables, default values, units and streams."""

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from numbers import Real
from typing import NamedTuple

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base import BlockData, NumericValue, VarData
from pyomo.core.base.initializer import ConstantInitializer, ItemInitializer
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet
from pyomo.network import Arc, Port

from ipresolve.formats.pyomo.objects import Model, is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import NONE, Indices, Mask, as_indices, indices
from ipresolve.structure.cycles import back_edges


def similarity_classes(variables: list[VarData]) -> Indices:
    """Number the variables so that similar ones, such as two streams' pressures, are equal.

    Similar ones have the same name and index, apart from time or position, in blocks of one class.
    """
    found: dict[tuple[type, str, Hashable], int] = {}
    kinds, continuous = indices(len(variables)), dict[int, list[int]]()
    for place, variable in enumerate(variables):
        if family := _family(variable):
            index, component = variable.index(), variable.parent_component()
            if id(component) not in continuous:
                continuous[id(component)] = _continuous_places(component)
            if skipped := continuous[id(component)]:
                parts = index if isinstance(index, tuple) else (index,)
                index = tuple(part for at, part in enumerate(parts) if at not in skipped)
            kinds[place] = found.setdefault((*family, index), len(found))
    return kinds


def _continuous_places(component: Var) -> list[int]:
    found, place = [], 0
    for factor in component.index_set().subsets() if component.is_indexed() else ():
        if not isinstance(factor.dimen, int):
            break
        if isinstance(factor, ContinuousSet):
            found.append(place)
        place += factor.dimen
    return found


def default_value_flags(variables: list[VarData]) -> tuple[Mask, Indices]:
    """Return whether each variable still has its declared value, and how many share its name."""
    families = [_family(variable) for variable in variables]
    sizes = Counter(families)
    is_default = np.array([not is_kernel(v) and _is_as_declared(v) for v in variables], bool)
    return is_default, as_indices([sizes[family] for family in families])


def _family(variable: VarData) -> tuple[type, str] | None:
    component = None if is_kernel(variable) else variable.parent_component()
    return None if component is None else (type(component.parent_block()), component.local_name)


def _is_as_declared(variable: VarData) -> bool:
    """Compare with the declared value. A rule may do anything, so is assumed to match."""
    rule = getattr(variable.parent_component(), "_rule_init", None)
    if isinstance(rule, ConstantInitializer):
        return _equals_declared(rule.val, variable.value)
    if isinstance(rule, ItemInitializer):
        with contextlib.suppress(LookupError):
            return _equals_declared(rule(None, variable.index()), variable.value)
        return False
    return rule is not None


def _equals_declared(declared: object, value: float | None) -> bool:
    if isinstance(declared, NumericValue):  # It has units, or is a parameter.
        declared = declared(exception=False)
    return isinstance(declared, Real) and bool(declared == value)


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


def recycle_targets(source: Source) -> Indices:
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
