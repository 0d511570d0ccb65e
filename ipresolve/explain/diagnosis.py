"""The report on what presolve learned about a model that it didn't prove infeasible."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from ipresolve.explain import phrases
from ipresolve.explain.formula import Printer
from ipresolve.explain.phrases import counted, finite, number
from ipresolve.explain.report import Chapter, Drawing, Item, Report, Section
from ipresolve.interval.operators import Op
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.problem.graph import NONE, as_indices, owners
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem, margin
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import declared_equations
from ipresolve.structure.matching import CoarseBlock, overdetermined, underdetermined

_SUMMARY = "Presolve found no contradiction. That does not show that a solution exists."
_FINDING_SECTIONS = {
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
_STRUCTURE_SECTIONS = {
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
        redundant = (names.row(row).name for row in np.sort(reduced.redundant).tolist())
        self._found: dict[str, Any] = {
            "summary": _SUMMARY,
            "forced_to_bound": list(_forced_variables(reduced, names)),
            "redundant": [{"constraint": name, "text": name} for name in redundant],
            "duplicates": list(_duplicate_rows(reduced, names)),
            "domain_risks": list(_domain_risks(original, names)),
            "starts_outside_bounds": list(_excluded_starts(original, reduced, names, tolerance)),
        }
        rows, pattern = declared_equations(original)

        def named(part: CoarseBlock) -> dict[str, list[str]]:
            columns = np.intersect1d(part.columns, pattern.columns)
            return {
                "constraints": [names.row(row).name for row in rows[part.rows].tolist()],
                "variables": [names.variable(column).name for column in columns.tolist()],
            }

        over = overdetermined(pattern)
        self._found["overdetermined"] = named(over)
        self._found["underdetermined"] = named(underdetermined(pattern))
        links = {}
        for row in over.rows[:99].tolist():
            columns = pattern.take(np.array([row])).columns[:99]
            links[names.row(rows[row]).name] = [names.variable(column).name for column in columns]
        caption = "The over-determined equations and their variables."
        self._drawing = Drawing(links, set(), set(), caption)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._found)

    def _chapters(self) -> list[Chapter]:
        sections = [
            Section(f"{heading} ({len(found):,})", [Item(f["text"]) for f in found], note, most=6)
            for key, (heading, note) in _FINDING_SECTIONS.items()
            if (found := self._found[key])
        ]
        for key, (heading, note) in _STRUCTURE_SECTIONS.items():
            rows, variables = self._found[key]["constraints"], self._found[key]["variables"]
            if rows:
                size = f"{counted(len(rows), 'equation')} in {counted(len(variables), 'variable')}"
                items = [_names_item("equations", rows), _names_item("variables", variables)]
                sections.append(Section(f"{heading} ({size})", items, note))
        closing = "" if sections else "Nothing stands out."
        return [Chapter(_SUMMARY, sections, closing, self._drawing)]


def _names_item(kind: str, names: list[str]) -> Item:
    parts = list(map(Item, names)) if len(names) > 7 else []
    return Item(f"{kind}: {phrases.listing(names, 6) or 'none'}", parts=parts)


Finding = dict[str, Any]


def _forced_variables(reduced: Reduced, names: Names) -> Iterator[Finding]:
    problem = reduced.problem
    variables = problem.variables
    is_free = ~variables["fixed"] & (variables["lower"] < variables["upper"])
    for side, other, sign in (("lower", "upper", 1), ("upper", "lower", -1)):
        bound, proven = variables[side], variables[f"proven_{other}"]
        with np.errstate(invalid="ignore"):
            # A narrow range next to zero is no single value, so only the bound's size counts.
            tolerance = 1e-12 * np.abs(bound) + 10 * margin(bound, problem.slack)
            forced = is_free & np.isfinite(bound) & (sign * (proven - bound) <= tolerance)
        for index in np.flatnonzero(forced).tolist():
            name, units, _ = names.variable(index)
            rows = variables[index][[f"{other}_row", "row"]].item()
            row = next((row for row in rows if row != NONE), NONE)
            cause = None if row == NONE else names.row(row).name
            text = f"{name} can only be {number(bound[index], units)}, its {side} bound"
            text += f", because of {cause}" if cause else ""
            yield {
                "variable": name,
                "side": side,
                "value": float(bound[index]),
                "constraint": cause,
                "text": text,
            }


def _duplicate_rows(reduced: Reduced, names: Names) -> Iterator[Finding]:
    leaders = reduced.problem.rows["leader"]
    for row in np.flatnonzero(leaders != NONE).tolist():
        name, leader = names.row(row).name, names.row(leaders[row]).name
        text = f"{name} is a multiple of {leader}"
        yield {"constraint": name, "duplicate_of": leader, "text": text}


def _domain_risks(original: Problem, names: Names) -> Iterator[Finding]:
    """Yield operators that may be undefined within the bounds, as iterates may violate rows."""
    graph, row_count = original.graph, len(original.rows)
    box = ranges_in_bounds(original, *original.declared_bounds())
    owner = owners(graph, as_indices(original.rows["node"], original.objectives))
    printer = Printer(graph, lambda i: names.variable(i).name, names.expression, original.opaques)
    for node in np.flatnonzero(box["partial"] & (owner != NONE)).tolist():
        op, _, first, end, *_ = graph.nodes[node].item()
        argument = int(graph.edges[end - 1 if op == Op.DIVIDE else first]["child"])
        place, argument_range = int(owner[node]), box[argument][["lower", "upper"]].item()
        name = (names.row(place) if place < row_count else names.objective(place - row_count)).name
        what, allowed = phrases.DOMAINS[op]
        yield {
            "constraint": name,
            "operator": Op(op).name.lower(),
            "argument": printer.text(argument),
            "range": list(map(finite, argument_range)),
            "text": f"in {name}, {what} must be {allowed}, "
            f"and {printer.text(argument)} is {phrases.range_text(argument_range)}",
        }


def _excluded_starts(
    original: Problem, reduced: Reduced, names: Names, tolerance: float
) -> Iterator[Finding]:
    start, variables = original.variables["start"], reduced.problem.variables
    lower, upper = variables["proven_lower"], variables["proven_upper"]
    slack = margin(start, tolerance)
    for index in np.flatnonzero((start < lower - slack) | (start > upper + slack)).tolist():
        (name, units, _), value = names.variable(index), float(start[index])
        proven = float(lower[index]), float(upper[index])
        digits = phrases.digits_apart(value, min(max(value, proven[0]), proven[1]))
        allowed = phrases.range_text(phrases.facing(proven, (value, value)), units, digits)
        yield {
            "variable": name,
            "value": finite(value),
            "bounds": list(map(finite, proven)),
            "text": f"{name} starts at {number(value, units, digits)}, but must be {allowed}",
        }
