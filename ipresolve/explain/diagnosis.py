"""The report on a model that isn't proven infeasible."""

import copy
from typing import Any

import numpy as np

from ipresolve.explain.findings import (
    domain_risks,
    duplicate_rows,
    forced_variables,
    redundant_rows,
    stray_starts,
)
from ipresolve.explain.outline import Chapter, Drawing, Item, Section
from ipresolve.explain.phrases import counted, listing
from ipresolve.explain.report import Report
from ipresolve.problem.equations import declared_equations
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.structure.determination import CoarseBlock, overdetermined, underdetermined

_OPENING = "Presolve found no contradiction. That does not show that a solution exists."
_SECTIONS = {
    "forced_to_bound": (
        "Variables forced onto a bound",
        "An interior-point solver has no room to move there. Fix them, or widen the bound.",
    ),
    "redundant": ("Redundant constraints", "The bounds and the other constraints imply them."),
    "duplicates": ("Duplicate constraints", "Some may be so only after substitution."),
    "domain_risks": (
        "Operators that may be evaluated outside their domain",
        "The ranges are those of your bounds, which is all that a solver keeps to as it searches.",
    ),
    "starts_outside_bounds": ("Starting values outside the proven bounds", ""),
}
_PARTS = {
    "overdetermined": ("Over-determined equations", "Too many things are fixed or said twice."),
    "underdetermined": (
        "Under-determined equations",
        "That is as it should be for the degrees of freedom of an optimisation.",
    ),
}


class Diagnosis(Report):
    """What presolve learned that may help a solver, or point to a mistake."""

    _title = "What presolve learned"

    def __init__(self, original: Problem, reduced: Reduced, names: Names, tolerance: float) -> None:
        self._found: dict[str, Any] = {
            "summary": _OPENING,
            "forced_to_bound": list(forced_variables(reduced, names)),
            "redundant": list(redundant_rows(reduced, names)),
            "duplicates": list(duplicate_rows(reduced, names)),
            "domain_risks": list(domain_risks(original, names)),
            "starts_outside_bounds": list(stray_starts(original, reduced, names, tolerance)),
        }
        rows, pattern = declared_equations(original)

        def named(part: CoarseBlock) -> dict[str, list[str]]:
            columns = np.intersect1d(part.columns, pattern.columns)
            return {
                "constraints": [names.row(row).name for row in rows[part.rows].tolist()],
                "variables": [names.variable(column).name for column in columns.tolist()],
            }

        over = overdetermined(pattern)
        self._found |= {
            "overdetermined": named(over),
            "underdetermined": named(underdetermined(pattern)),
        }
        links = {
            names.row(rows[row]).name: [
                names.variable(column).name for column in pattern.take(np.array([row])).columns[:99]
            ]
            for row in over.rows[:99].tolist()
        }
        self._drawing = Drawing(
            links, set(), set(), "The over-determined equations and their variables."
        )

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._found)

    def __repr__(self) -> str:
        return str(self)

    def _chapters(self) -> list[Chapter]:
        sections = [
            Section(f"{heading} ({len(found):,})", [Item(f["text"]) for f in found], note, most=6)
            for key, (heading, note) in _SECTIONS.items()
            if (found := self._found[key])
        ]
        for key, (heading, note) in _PARTS.items():
            rows, variables = self._found[key]["constraints"], self._found[key]["variables"]
            if rows:
                size = f"{counted(len(rows), 'equation')} in {counted(len(variables), 'variable')}"
                items = [_names("equations", rows), _names("variables", variables)]
                sections.append(Section(f"{heading} ({size})", items, note))
        return [
            Chapter(_OPENING, sections, "" if sections else "Nothing stands out.", self._drawing)
        ]


def _names(kind: str, names: list[str]) -> Item:
    parts = list(map(Item, names)) if len(names) > 7 else []
    return Item(f"{kind}: {listing(names, 6) or 'none'}", parts=parts)
