"""Finding a model's components: the active ones, and those that a user passes or names."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Objective, Param, SOSConstraint, Suffix, Var
from pyomo.core.base import BlockData, ConstraintData, ObjectiveData, SOSConstraintData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock

from ipresolve.formats.pyomo.kernel import (
    Model,
    Part,
    holder_of,
    is_component,
    is_kernel,
    kernel_suffixes,
    kind_of,
    members_of,
)
from ipresolve.runtime.errors import ModelError

_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
}


@dataclass
class Components:
    constraints: list[ConstraintData] = field(default_factory=list)
    objectives: list[ObjectiveData] = field(default_factory=list)
    sos: list[SOSConstraintData] = field(default_factory=list)
    suffixes: list[Suffix] = field(default_factory=list)  # outer blocks' first
    blocks: list[BlockData] = field(default_factory=list)  # none of the kernel's


def active_components(model: Model) -> Components:
    found = Components()
    lists = {Constraint: found.constraints, Objective: found.objectives, SOSConstraint: found.sos}
    if isinstance(model, IBlock):
        _check_active(model)
        for kind, members in lists.items():
            members += members_of(model, kind, active=True)
        found.suffixes = kernel_suffixes(model)
        return found
    blocks = found.blocks = _top_blocks(model)
    seen = set(map(id, blocks))
    has_references = False
    for block in blocks:
        for component in block.component_map(active=True).values():
            kind = component.ctype
            if kind is Suffix:
                found.suffixes.append(component)
            if not isinstance(component, ActiveComponent) or kind is Suffix:
                continue
            entries = component.values() if hasattr(component, "values") else [component]
            active = [data for data in entries if data.active]
            if kind in lists:
                lists[kind] += active
                has_references |= component.is_reference()
            elif kind is Block:
                fresh = {id(data): data for data in active if id(data) not in seen}
                seen.update(fresh)
                blocks += fresh.values()
            elif active:
                raise ModelError(_unsupported_message(active[0], kind.__name__))
    if has_references:
        for members in lists.values():
            members[:] = {id(data): data for data in members}.values()
    return found


def _top_blocks(model: Model) -> list[BlockData]:
    if not isinstance(model, (Block, BlockData)):
        raise TypeError(f"expected a Pyomo model or block, not {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise ModelError(f"{model.name} is abstract; pass the result of its create_instance()")
    _check_active(model)
    return [block for block in model.values() if block.active] if model.is_indexed() else [model]


def _check_active(model: Model) -> None:
    if not model.active:
        raise ModelError(f"block {model.name} is deactivated; activate it first")


def _unsupported_message(component: Part, kind: str) -> str:
    remedy = "transform or deactivate it first"
    if kind in _TRANSFORMATIONS:
        example = _TRANSFORMATIONS[kind]
        remedy = f"apply a transformation such as {example!r} first, or deactivate it"
    return f"{component.name} is an active {kind}, which no algebraic solver takes; {remedy}"


def named_components(given: Any, keyword: str, kinds: tuple[type, ...]) -> Iterator[Part]:
    """Yield the single components of these kinds in a component, a block or a list of them."""
    pending = [given]
    nouns = {Var: "variables", Param: "mutable parameters", Constraint: "constraints"}
    takes = f"{keyword} takes {', '.join(nouns[kind] for kind in kinds)} and blocks"
    while pending:
        item = pending.pop()
        kind = kind_of(item) if is_component(item) else None
        if kind is None:
            if isinstance(item, str) or not hasattr(item, "__iter__"):
                raise TypeError(f"{takes}, not {item!r}")
            pending += reversed(list(item))
        elif isinstance(item, (BlockData, IBlock)):
            for wanted in kinds:
                members = members_of(item, wanted, active=wanted is Constraint or None)
                yield from (member for member in members if hasattr(member, "ctype"))
        elif kind is Param and not getattr(holder_of(item), "mutable", True):
            raise TypeError(f"{takes}, and {item.name} was not declared with mutable=True")
        elif _is_container(item):
            pending += reversed(list(item.children() if is_kernel(item) else item.values()))
        elif kind in kinds or (Var in kinds and getattr(item, "is_variable_type", bool)()):
            yield item
        else:
            raise TypeError(f"{takes}, not the {kind.__name__} {item.name}")


def _is_container(item: Part) -> bool:
    if is_kernel(item):
        return item._is_container and not isinstance(item, IBlock)
    return item.is_indexed()
