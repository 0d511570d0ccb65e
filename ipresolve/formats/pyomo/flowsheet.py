"""Which of a Pyomo model's variables are alike, and which values someone has chosen."""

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
    """Alike are those with one name and index in blocks of one class, as two streams' pressures.

    A time or a place in the index makes no difference.
    """
    found: dict[tuple[type, str, Hashable], int] = {}
    kinds, along = indices(len(variables)), dict[int, list[int]]()
    for place, variable in enumerate(variables):
        if family := _family(variable):
            index, component = variable.index(), variable.parent_component()
            if id(component) not in along:
                along[id(component)] = _continuous_places(component)
            if skipped := along[id(component)]:
                parts = index if isinstance(index, tuple) else (index,)
                index = tuple(part for at, part in enumerate(parts) if at not in skipped)
            kinds[place] = found.setdefault((*family, index), len(found))
    return kinds


def _continuous_places(component: Var) -> list[int]:
    found, place = [], 0
    for factor in component.index_set().subsets() if component.is_indexed() else ():
        if not isinstance(factor.dimen, int):
            break
        found += [place] * isinstance(factor, ContinuousSet)
        place += factor.dimen
    return found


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
