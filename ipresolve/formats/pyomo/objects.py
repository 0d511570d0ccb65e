"""What to ask of any of Pyomo's objects, whether of a ConcreteModel or of `pyomo.kernel`."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from pyomo.core import Constraint, Objective, Param, SOSConstraint, Suffix, Var
from pyomo.core.base import BlockData, NumericValue, SOSConstraintData, VarData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable

Model: TypeAlias = BlockData | IBlock
Part: TypeAlias = Component | ComponentData | ICategorizedObject
Selection: TypeAlias = Part | Iterable[Part] | None

KERNEL_KINDS = {Var: IVariable, Constraint: IConstraint, Objective: IObjective, SOSConstraint: ISOS}
KERNEL_KINDS[Param] = IParameter


def is_kernel(item: object) -> bool:
    return isinstance(item, ICategorizedObject)


def is_component(item: object) -> bool:
    return hasattr(item, "parent_block") or is_kernel(item)


def is_indexed(item: object) -> bool:
    return hasattr(item, "is_indexed") and item.is_indexed()


def is_single_variable(item: object) -> bool:
    return hasattr(item, "is_variable_type") and item.is_variable_type()


def kind_of(item: Part) -> type:
    """Return the item's `ctype`, as a ConcreteModel would have it."""
    return next((kind for kind, ctype in KERNEL_KINDS.items() if item.ctype is ctype), item.ctype)


def holder_of(member: Part) -> Any:
    """Return the member's parent component, or None."""
    try:
        return member.parent_component()
    except AttributeError:
        return None


def model_of(item: Part) -> Model:
    if not is_kernel(item):
        return item.model()
    while item.parent is not None:
        item = item.parent
    return item


def require_same_model(model: Model, item: Part, keyword: str) -> None:
    if model_of(item) is not model_of(model):
        raise ValueError(f"{keyword} names {item.name}, which belongs to another model")


def members_of(block: Model, kind: type, active: bool | None = None) -> Iterator[Part]:
    """Iterate over the members of one kind in the block and its sub-blocks."""
    if is_kernel(block):
        return block.components(KERNEL_KINDS[kind], active=active)
    return block.component_data_objects(kind, active=active)


def weighted_members(sos: SOSConstraintData) -> list[tuple[VarData, NumericValue]]:
    return list(sos.items() if is_kernel(sos) else sos.get_items())


def kernel_suffixes(block: Model) -> list[Suffix]:
    return [_KernelSuffix(suffix) for suffix in block.components(ISuffix, active=True)]


class _KernelSuffix:
    """A kernel suffix, adapted to the methods of a `Suffix`."""

    def __init__(self, suffix: ISuffix) -> None:
        self._suffix = suffix

    def __getattr__(self, name: str) -> Any:
        return getattr(self._suffix, name)

    def __len__(self) -> int:
        return len(self._suffix)

    def __setitem__(self, key: Part, entry: object) -> None:
        self._suffix[key] = entry

    def export_enabled(self) -> bool:
        return bool(self.direction & Suffix.EXPORT)

    def import_enabled(self) -> bool:
        return bool(self.direction & Suffix.IMPORT)

    def parent_block(self) -> IBlock:
        return self._suffix.parent
