"""What a Pyomo model tells beyond its equations: recycles, like variables, chosen values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables
from pyomo.network import Arc

from ipresolve.formats.pyomo.kernel import is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import Indices, Mask, indices
from ipresolve.structure.cycles import back_edges


def carried_back(source: Source) -> Indices:
    """By row: the variable that it sets at the end of an arc which closes a recycle, or NONE."""
    carried, arcs = indices(len(source.components.constraints)), list(_expanded_arcs(source.model))
    units = [(id(arc.source.parent_block()), id(arc.destination.parent_block())) for arc in arcs]
    torn = [arcs[place] for place in back_edges(units)]
    rows = {id(row): place for place, row in enumerate(source.components.constraints) if torn}
    for arc in torn:
        inlet = set(map(id, arc.destination.iter_vars(fixed=False)))
        for row in arc.expanded_block.component_data_objects(Constraint, active=True):
            ends = [variable for variable in identify_variables(row.expr) if id(variable) in inlet]
            if len(ends) == 1 and id(row) in rows:
                carried[rows[id(row)]] = source.variable_index[id(ends[0])]
    return carried


def _expanded_arcs(model: Any) -> Iterator[Any]:
    for block in [] if is_kernel(model) else model.values() if model.is_indexed() else [model]:
        for arc in block.component_data_objects(Arc):
            if arc.directed and arc.expanded_block is not None and arc.expanded_block.active:
                yield arc


def kinds_of(variables: list[Any]) -> Indices:
    """Alike are those with one name and index in blocks of one class, as two streams' pressures."""
    found: dict[tuple[type, str, Any], int] = {}
    kinds = indices(len(variables))
    for place, variable in enumerate(variables):
        if not is_kernel(variable) and (component := variable.parent_component()) is not None:
            key = type(component.parent_block()), component.local_name, variable.index()
            kinds[place] = found.setdefault(key, len(found))
    return kinds


def has_default(variables: list[Any]) -> Mask:
    """Which of them still have the one value that their whole component was declared with."""
    found = np.zeros(len(variables), bool)
    for place, variable in enumerate(variables):
        rule = (
            None
            if is_kernel(variable)
            else getattr(variable.parent_component(), "_rule_init", None)
        )
        default = getattr(rule, "val", None)
        found[place] = isinstance(default, (int, float)) and default == variable.value
    return found
