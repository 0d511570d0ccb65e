"""Carrying suffixes over to the reduced model."""

from typing import Any

import numpy as np
from pyomo.core import Suffix

from ipresolve.formats.pyomo_names import Mirror
from ipresolve.formats.pyomo_source import Source
from ipresolve.problem.graph import NONE, as_lines
from ipresolve.problem.problem import Problem

_SCALING = "scaling_factor"


def copy_suffixes(
    mirror: Mirror,
    source: Source,
    problem: Problem,
    variables: list[Any],
    heirs: list[tuple[Any, Any]],
) -> None:
    """Suffixes of one name, in whichever blocks, become one on the model."""
    groups: dict[str, list[Any]] = {}
    for suffix in source.components.suffixes:
        groups.setdefault(suffix.local_name, []).append(suffix)
    survivors = [
        pair for pair in zip(source.variables, variables, strict=True) if pair[1] is not None
    ]
    for name, group in groups.items():
        direction = Suffix.LOCAL
        for suffix in group:
            direction |= suffix.direction
        copy = Suffix(direction=direction, datatype=group[0].datatype)
        mirror.add(mirror.model, name, copy, None)
        if direction == Suffix.IMPORT:
            continue
        entries = _Entries(group)
        # Only a scale means the same for a variable and for the row that holds its bounds.
        pairs = [(old, new) for old, new in heirs if name == _SCALING or old.ctype is new.ctype]
        for original, counterpart in survivors + pairs:
            if (entry := entries.find(original)) is not None:
                copy[counterpart] = entry
        if name == _SCALING:
            _inherit_scales(copy, entries, source, problem, variables)


class _Entries:
    """As in Pyomo: a member's own entry beats its component's, and an outer block's an inner's."""

    def __init__(self, group: list[Any]) -> None:
        self.by_id: dict[int, Any] = {}
        self.defaults: dict[int, Any] = {}
        for suffix in reversed(group):
            for key, entry in suffix.items():
                if key is None:
                    self.defaults[id(suffix.parent_block())] = entry
                else:
                    self.by_id[id(key)] = entry

    def find(self, data: Any) -> Any:
        for key in (id(data), id(data.parent_component())):
            if key in self.by_id:
                return self.by_id[key]
        block = data.parent_block() if self.defaults else None
        while block is not None and id(block) not in self.defaults:
            block = block.parent_block()
        return self.defaults.get(id(block))


def _inherit_scales(
    scales: Any, entries: _Entries, source: Source, problem: Problem, variables: list[Any]
) -> None:
    """A survivor without a scale takes one from a variable that was merged into it."""
    lines = as_lines(problem.graph, problem.variables["node"])
    for merged in np.flatnonzero((lines.variable != NONE) & ~problem.survives).tolist():
        survivor = variables[lines.variable[merged]]
        if survivor not in scales and (scale := entries.find(source.variables[merged])) is not None:
            scales[survivor] = scale * abs(float(lines.slope[merged]))
