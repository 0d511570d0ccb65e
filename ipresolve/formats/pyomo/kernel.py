"""Where the objects of `pyomo.kernel` differ from those of a ConcreteModel."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective, Param, SOSConstraint, Suffix, Var
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable

KERNEL_KINDS = {Var: IVariable, Constraint: IConstraint, Objective: IObjective, SOSConstraint: ISOS}
KERNEL_KINDS[Param] = IParameter


def is_kernel(item: Any) -> bool:
    return isinstance(item, ICategorizedObject)


def kind_of(item: Any) -> Any:
    """Its `ctype`, as a ConcreteModel would have it."""
    return next((own for own, its in KERNEL_KINDS.items() if item.ctype is its), item.ctype)


def holder_of(member: Any) -> Any:
    """Its component, if it has one."""
    try:
        return member.parent_component()
    except AttributeError:
        return None


def model_of(item: Any) -> Any:
    if not is_kernel(item):
        return item.model()
    while item.parent is not None:
        item = item.parent
    return item


def members_of(block: Any, kind: Any, active: bool | None = None) -> Iterator[Any]:
    """With those of the blocks within it."""
    if is_kernel(block):
        return block.components(KERNEL_KINDS[kind], active=active)
    return block.component_data_objects(kind, active=active)


def weighted_members(sos: Any) -> list[tuple[Any, Any]]:
    return list(sos.items() if is_kernel(sos) else sos.get_items())


def kernel_suffixes(block: Any) -> list[Any]:
    return [_KernelSuffix(suffix) for suffix in block.components(ISuffix, active=True)]


class _KernelSuffix:
    """With the methods of a `Suffix`."""

    def __init__(self, suffix: Any) -> None:
        self._suffix = suffix

    def __getattr__(self, name: str) -> Any:
        return getattr(self._suffix, name)

    def __len__(self) -> int:
        return len(self._suffix)

    def __setitem__(self, key: Any, entry: Any) -> None:
        self._suffix[key] = entry

    def export_enabled(self) -> bool:
        return bool(self.direction & Suffix.EXPORT)

    def import_enabled(self) -> bool:
        return bool(self.direction & Suffix.IMPORT)

    def parent_block(self) -> Any:
        return self._suffix.parent
