"""Finding a model's components by the names that people type."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pyomo.core import Param, Var
from pyomo.core.base.component_namer import index_repr
from pyomo.network import Port

from ipresolve.formats.pyomo.kernel import Model, Part, is_kernel, kind_of, members_of, model_of

_LONGEST_NAME = 1_000
_PICKLE = re.compile(r"""\|b?['"]""")  # Pyomo's parser would load such an index, and so run it.
_NO_QUOTES = str.maketrans("", "", "'\"")


def named(model: Model, name: str) -> Any:
    """By its name in the block, or its full one. None if there is none."""
    if is_kernel(model):
        return next((own for own in model_of(model).components() if own.name == name), None)
    if len(name) > _LONGEST_NAME or _PICKLE.search(name):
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
        """The one of just that name, or else all that differ from it in case or quotes alone."""
        if heading not in self._known:
            self._known[heading] = self._exactly(heading) or self._loosely(heading)
        return self._known[heading]

    def fault(self, heading: str) -> str:
        """Why it doesn't stand for just one. Nothing if it does."""
        if len(matches := self.matches(heading)) == 1:
            return ""
        if names := [own.name for own in matches]:
            return f"{heading!r} may be {' or '.join(names)}; spell it as the model does"
        return (
            f"the model has no variable or parameter {heading!r}, "
            "and only a column of text may have another heading"
        )

    def _exactly(self, heading: str) -> list[Part]:
        """An apostrophe begins a name that Pyomo quotes, or marks text in a spreadsheet."""
        for name in dict.fromkeys([heading, heading.removeprefix("'")]):
            item = named(self._model, name)
            if hasattr(item, "ctype") and kind_of(item) in (Var, Param):
                return [item]
        return []

    def _loosely(self, heading: str) -> list[Part]:
        found = list(self._holders.get(_folded(heading), []))
        stem, bracket, index = heading.rpartition("[")
        for holder in self._holders.get(_folded(stem), []):
            if not is_kernel(holder) and holder.is_indexed():
                wanted = _folded(bracket + index)
                found += self._exactly(holder.name + bracket + index) or [
                    holder[key] for key in holder if _folded(index_repr(key)) == wanted
                ]
        return list({id(own): own for own in found if hasattr(own, "ctype")}.values())

    @cached_property
    def _holders(self) -> dict[str, list[Part]]:
        """Whole components, as naming each member of a large model takes long."""
        holders: dict[str, list[Part]] = {}
        for name, holder in _whole_components(model_of(self._model)):
            for own in dict.fromkeys([name, name.removeprefix(f"{self._model.name}.")]):
                holders.setdefault(_folded(own), []).append(holder)
        return holders


def _whole_components(model: Model) -> Iterator[tuple[str, Part]]:
    """The variables and parameters with their names, also those that ports give them."""
    if is_kernel(model):
        yield from ((own.name, own) for kind in (Var, Param) for own in members_of(model, kind))
        return
    yield from ((own.name, own) for own in model.component_objects((Var, Param)))
    for port in model.component_data_objects(Port):
        for key, own in port.vars.items():
            if getattr(own, "ctype", None) in (Var, Param):
                yield f"{port.name}.{key}", own


def _folded(name: str) -> str:
    return name.translate(_NO_QUOTES).casefold()
