"""Finding a model's components: the active ones, and those that a user passes or names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.core import Block, Constraint, Objective, Param, SOSConstraint, Suffix, Var
from pyomo.core.base import BlockData, ConstraintData, ObjectiveData, SOSConstraintData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.component_namer import index_repr
from pyomo.core.kernel.block import IBlock
from pyomo.network import Port

from ipresolve.formats.pyomo import objects
from ipresolve.formats.pyomo.objects import Model, Part, is_component, is_kernel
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
            members += objects.members_of(model, kind, active=True)
        found.suffixes = objects.kernel_suffixes(model)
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
        kind = objects.kind_of(item) if is_component(item) else None
        if kind is None:
            if isinstance(item, str) or not hasattr(item, "__iter__"):
                raise TypeError(f"{takes}, not {item!r}")
            pending += reversed(list(item))
        elif isinstance(item, (BlockData, IBlock)):
            for wanted in kinds:
                members = objects.members_of(item, wanted, active=wanted is Constraint or None)
                yield from (member for member in members if hasattr(member, "ctype"))
        elif kind is Param and not getattr(objects.holder_of(item), "mutable", True):
            raise TypeError(f"{takes}, and {item.name} was not declared with mutable=True")
        elif _is_container(item):
            pending += reversed(list(item.children() if is_kernel(item) else item.values()))
        elif kind in kinds or (Var in kinds and objects.is_single_variable(item)):
            yield item
        else:
            raise TypeError(f"{takes}, not the {kind.__name__} {item.name}")


def _is_container(item: Part) -> bool:
    if is_kernel(item):
        return item._is_container and not isinstance(item, IBlock)
    return item.is_indexed()


_MAX_NAME_LENGTH = 1_000
# Pyomo's parser would unpickle such an index, and so run it.
_PICKLED_INDEX = re.compile(r"""\|b?['"]""")
_NO_QUOTES = str.maketrans("", "", "'\"")


def find_by_name(model: Model, name: str) -> Any:
    """Return the component with this name, relative to the block or in full, or None."""
    if is_kernel(model):
        items = objects.model_of(model).components()
        return next((item for item in items if item.name == name), None)
    if len(name) > _MAX_NAME_LENGTH or _PICKLED_INDEX.search(name):
        return None
    for block in (model, objects.model_of(model)):
        try:
            found = block.find_component(name)
        except Exception:  # Pyomo's parser refuses other text in many ways.
            continue
        if found is not None and found is not block:
            return found
    return None


class Headings:
    """The variables and parameters that a table's headings stand for."""

    def __init__(self, model: Model) -> None:
        self._model, self._known = model, dict[str, list[Part]]()

    def is_name(self, heading: str) -> bool:
        return bool(self.matches(heading))

    def matches(self, heading: str) -> list[Part]:
        """Return the exact match, or else all that differ from it only in case or quotes."""
        if heading not in self._known:
            self._known[heading] = self._exact_matches(heading) or self._loose_matches(heading)
        return self._known[heading]

    def fault(self, heading: str) -> str:
        """Return why the heading doesn't name exactly one component, or "" if it does."""
        if len(matches := self.matches(heading)) == 1:
            return ""
        if names := [item.name for item in matches]:
            return f"{heading!r} may be {' or '.join(names)}; spell it as the model does"
        return (
            f"the model has no variable or parameter {heading!r}, "
            "and only a column of text may have another heading"
        )

    def _exact_matches(self, heading: str) -> list[Part]:
        """Look up a name, also without the apostrophe that marks text in a spreadsheet."""
        for name in dict.fromkeys([heading, heading.removeprefix("'")]):
            item = find_by_name(self._model, name)
            if hasattr(item, "ctype") and objects.kind_of(item) in (Var, Param):
                return [item]
        return []

    def _loose_matches(self, heading: str) -> list[Part]:
        found = list(self._holders.get(_normalized(heading), []))
        stem, bracket, index = heading.rpartition("[")
        for holder in self._holders.get(_normalized(stem), []):
            if not is_kernel(holder) and holder.is_indexed():
                wanted = _normalized(bracket + index)
                found += self._exact_matches(holder.name + bracket + index) or [
                    holder[key] for key in holder if _normalized(index_repr(key)) == wanted
                ]
        return list({id(item): item for item in found if hasattr(item, "ctype")}.values())

    @cached_property
    def _holders(self) -> dict[str, list[Part]]:
        """Index whole components by name, as naming each member of a large model is slow."""
        holders: dict[str, list[Part]] = {}
        for name, holder in _whole_components(objects.model_of(self._model)):
            for spelling in dict.fromkeys([name, name.removeprefix(f"{self._model.name}.")]):
                holders.setdefault(_normalized(spelling), []).append(holder)
        return holders


def _whole_components(model: Model) -> Iterator[tuple[str, Part]]:
    """Yield the variables and parameters with their names, including their names in ports."""
    if is_kernel(model):
        for kind in (Var, Param):
            yield from ((item.name, item) for item in objects.members_of(model, kind))
        return
    yield from ((item.name, item) for item in model.component_objects((Var, Param)))
    for port in model.component_data_objects(Port):
        for key, item in port.vars.items():
            if getattr(item, "ctype", None) in (Var, Param):
                yield f"{port.name}.{key}", item


def _normalized(name: str) -> str:
    return name.translate(_NO_QUOTES).casefold()
