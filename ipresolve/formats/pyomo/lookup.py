"""Finding a model's components by the names that people type."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pyomo.core import Param, Var
from pyomo.core.base.component_namer import index_repr
from pyomo.network import Port

from ipresolve.formats.pyomo.kernel import Model, Part, is_kernel, kind_of, members_of, model_of

_MAX_NAME_LENGTH = 1_000
# Pyomo's parser would unpickle such an index, and so run it.
_PICKLED_INDEX = re.compile(r"""\|b?['"]""")
_NO_QUOTES = str.maketrans("", "", "'\"")


def named(model: Model, name: str) -> Any:
    """Return the component with this name, relative to the block or in full, or None."""
    if is_kernel(model):
        return next((item for item in model_of(model).components() if item.name == name), None)
    if len(name) > _MAX_NAME_LENGTH or _PICKLED_INDEX.search(name):
        return None
    for block in (model, model_of(model)):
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
            item = named(self._model, name)
            if hasattr(item, "ctype") and kind_of(item) in (Var, Param):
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
        for name, holder in _whole_components(model_of(self._model)):
            for spelling in dict.fromkeys([name, name.removeprefix(f"{self._model.name}.")]):
                holders.setdefault(_normalized(spelling), []).append(holder)
        return holders


def _whole_components(model: Model) -> Iterator[tuple[str, Part]]:
    """Yield the variables and parameters with their names, including their names in ports."""
    if is_kernel(model):
        yield from ((item.name, item) for kind in (Var, Param) for item in members_of(model, kind))
        return
    yield from ((item.name, item) for item in model.component_objects((Var, Param)))
    for port in model.component_data_objects(Port):
        for key, item in port.vars.items():
            if getattr(item, "ctype", None) in (Var, Param):
                yield f"{port.name}.{key}", item


def _normalized(name: str) -> str:
    return name.translate(_NO_QUOTES).casefold()
