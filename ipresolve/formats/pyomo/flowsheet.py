"""Hints from a Pyomo flowsheet: similar variables, default values, units and streams."""

import contextlib
from collections import Counter
from collections.abc import Hashable
from numbers import Real

import numpy as np
from pyomo.core import Var
from pyomo.core.base import NumericValue, VarData
from pyomo.core.base.initializer import ConstantInitializer, ItemInitializer
from pyomo.dae import ContinuousSet

from ipresolve.formats.pyomo.kernel import is_kernel
from ipresolve.problem.graph import Indices, Mask, as_indices, indices


def kinds_of(variables: list[VarData]) -> Indices:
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


def declarations(variables: list[VarData]) -> tuple[Mask, Indices]:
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
