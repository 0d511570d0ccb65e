"""Carrying suffixes over to the reduced model, or to a file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import SOSConstraintData, VarData

from ipresolve.formats.origin import SCALING, SET_NUMBER, SET_WEIGHT, Kind, Suffix, inherited_scales
from ipresolve.formats.pyomo.components import Components
from ipresolve.formats.pyomo.names import Mirror
from ipresolve.formats.pyomo.numbers import reals
from ipresolve.formats.pyomo.objects import Part, holder_of, is_kernel, kind_of, weighted_members
from ipresolve.formats.warm_start import STARTS
from ipresolve.problem.graph import Floats, as_indices
from ipresolve.problem.problem import Problem
from ipresolve.runtime.errors import ModelError

Pairs = list[tuple[Part, Part]]  # an original, and its counterpart or None


def copy_suffixes(
    mirror: Mirror, suffixes: list[pyo.Suffix], problem: Problem, variables: Pairs, heirs: Pairs
) -> None:
    """Copy the suffixes to the new model, merging those of one name from all blocks.

    Those of starting multipliers are left empty, as presolve moves their entries about.
    """
    for name, group in _by_name(suffixes).items():
        direction = pyo.Suffix.LOCAL
        for suffix in group:
            direction |= suffix.direction
        copy = pyo.Suffix(direction=direction, datatype=group[0].datatype)
        mirror.add(mirror.model, name, copy, None)
        if direction == pyo.Suffix.IMPORT or name in STARTS:
            continue
        entries = _Entries(group)
        found = [entries.find(original) for original, _ in variables]
        if name == SCALING:
            scales = inherited_scales(problem, _numbers(name, found))
            found = np.where(np.isnan(scales), None, scales).tolist()  # type: ignore[call-overload]
        for (_, counterpart), entry in zip(variables, found, strict=True):
            if counterpart is not None and entry is not None:
                copy[counterpart] = entry
        for original, counterpart in heirs:
            # Only a scale means the same for a variable and for the row that holds its bounds.
            applies = name == SCALING or kind_of(original) is counterpart.ctype
            if applies and (entry := entries.find(original)) is not None:
                copy[counterpart] = entry


def suffixes_to_export(components: Components, members: dict[Kind, list[Part]]) -> list[Suffix]:
    """Return the suffixes that Pyomo would send to a solver, including those for SOS."""
    groups = _by_name([s for s in components.suffixes if s.export_enabled() and len(s)])
    found = []
    for name, group in groups.items():
        entries, is_whole = _Entries(group), all(s.datatype == pyo.Suffix.INT for s in group)
        for kind, listed in members.items():
            find = entries.find_direct if kind == Kind.PROBLEM else entries.find
            values = _numbers(name, list(map(find, listed)))
            given = np.flatnonzero(~np.isnan(values))
            found.append(Suffix(name, kind, given, values[given], is_whole))
    if components.sos and groups.keys() & {SET_NUMBER, SET_WEIGHT}:
        raise ModelError("use either SOSConstraint or the suffixes sosno and ref, not both")
    return [*found, *_sos_suffixes(components.sos, members[Kind.VARIABLE])]


def entries_for(name: str, suffixes: list[pyo.Suffix], listed: list[Part]) -> Floats:
    """Return each item's value in the suffixes of this name, or NaN."""
    entries = _Entries(_by_name(suffixes).get(name, []))
    return _numbers(name, list(map(entries.find, listed)))


def _numbers(name: str, entries: list[Any]) -> Floats:
    try:
        return reals(entries, np.nan)
    except (TypeError, ValueError):
        raise ModelError(f"the exported suffix {name} must hold only numbers") from None


def _sos_suffixes(sets: list[SOSConstraintData], variables: list[VarData]) -> Iterator[Suffix]:
    if not sets:
        return
    index = {id(variable): place for place, variable in enumerate(variables)}
    entries: dict[int, tuple[int, float]] = {}
    for number, sos in enumerate(sets, start=1):
        if sos.level not in (1, 2):
            raise ModelError(f"{sos.name} is of level {sos.level}; a .nl file has only 1 and 2")
        for variable, weight in weighted_members(sos):
            if index[id(variable)] in entries:
                raise ModelError(
                    f"{variable.name} is in {sos.name} and in another special ordered set, "
                    "which a .nl file can't express; give each set its own copy"
                )
            entries[index[id(variable)]] = number if sos.level == 1 else -number, pyo.value(weight)
    numbers, weights = np.array(list(entries.values()), float).reshape(-1, 2).T
    yield Suffix(SET_NUMBER, Kind.VARIABLE, as_indices(list(entries)), numbers, True)
    yield Suffix(SET_WEIGHT, Kind.VARIABLE, as_indices(list(entries)), weights)


def _by_name(suffixes: list[pyo.Suffix]) -> dict[str, list[pyo.Suffix]]:
    groups: dict[str, list[pyo.Suffix]] = {}
    for suffix in suffixes:
        groups.setdefault(suffix.local_name, []).append(suffix)
    return groups


class _Entries:
    """Suffix values. As in Pyomo, a member beats its component, an outer block an inner one."""

    def __init__(self, group: list[pyo.Suffix]) -> None:
        self.by_id: dict[int, Any] = {}
        self.defaults: dict[int, Any] = {}
        for suffix in reversed(group):
            for key, entry in suffix.items():
                if key is None:
                    self.defaults[id(suffix.parent_block())] = entry
                else:
                    self.by_id[id(key)] = entry

    def find_direct(self, data: Part) -> Any:
        return self.by_id.get(id(data))

    def find(self, data: Part) -> Any:
        for key in (id(data), id(holder_of(data))):
            if key in self.by_id:
                return self.by_id[key]
        block = data.parent_block() if self.defaults and not is_kernel(data) else None
        while block is not None and id(block) not in self.defaults:
            block = block.parent_block()
        return self.defaults.get(id(block))
