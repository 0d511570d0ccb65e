"""What a Pyomo model tells beyond its equations: recycles, like variables, chosen values."""

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterator
from numbers import Real

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base import NumericValue, VarData
from pyomo.core.base.initializer import ConstantInitializer, ItemInitializer
from pyomo.core.expr.visitor import identify_variables
from pyomo.network import Arc

from ipresolve.formats.pyomo.kernel import Model, is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import Indices, Mask, as_indices, indices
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


def _expanded_arcs(model: Model) -> Iterator[Arc]:
    for block in [] if is_kernel(model) else model.values() if model.is_indexed() else [model]:
        for arc in block.component_data_objects(Arc):
            if arc.directed and arc.expanded_block is not None and arc.expanded_block.active:
                yield arc


def kinds_of(variables: list[VarData]) -> Indices:
    """Alike are those with one name and index in blocks of one class, as two streams' pressures."""
    found: dict[tuple[type, str, Hashable], int] = {}
    kinds = indices(len(variables))
    for place, variable in enumerate(variables):
        if family := _family(variable):
            kinds[place] = found.setdefault((*family, variable.index()), len(found))
    return kinds


def declarations(variables: list[VarData]) -> tuple[Mask, Indices]:
    """Whether each still has the value that it was declared with, and how many share its name."""
    families = [_family(variable) for variable in variables]
    sizes = Counter(families)
    is_default = np.array([not is_kernel(own) and _is_as_declared(own) for own in variables], bool)
    return is_default, as_indices([sizes[family] for family in families])


def _family(variable: VarData) -> tuple[type, str] | None:
    component = None if is_kernel(variable) else variable.parent_component()
    return None if component is None else (type(component.parent_block()), component.local_name)


def _is_as_declared(variable: VarData) -> bool:
    """A rule is not called again, as it may do anything. Its value counts as a mere guess."""
    rule = getattr(variable.parent_component(), "_rule_init", None)
    if isinstance(rule, ConstantInitializer):
        return _is_number(rule.val, variable.value)
    if isinstance(rule, ItemInitializer):
        with contextlib.suppress(LookupError):
            return _is_number(rule(None, variable.index()), variable.value)
        return False
    return rule is not None


def _is_number(declared: object, value: float | None) -> bool:
    if isinstance(declared, NumericValue):  # It has units, or is a parameter.
        declared = declared(exception=False)
    return isinstance(declared, Real) and bool(declared == value)
