"""An initialisation in words."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.explain.phrases import counted, finite, listing, number
from ipresolve.explain.report import Chapter, Item, Report, Section
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.block import Block
from ipresolve.numerics.factors import bordered, factorize_damped
from ipresolve.problem.conditions import FROM_BOUNDS
from ipresolve.problem.graph import NONE, Floats, Indices, Records
from ipresolve.problem.names import Named, Names
from ipresolve.runtime.budget import WORK_PER_ROW, Budget, OutOfTime, time_left
from ipresolve.solving.cautions.messages import section_of
from ipresolve.solving.initialization.passes import Initialised

_MOST_NAMES, _MOST_LINES = 12, 5
_DIAGNOSTIC_EVALUATIONS = 2000
_MORE_TIME = "Allow more time. "
_ADVICE = (
    "Give rough values to a few of the block's variables, such as its flows and its split "
    "fractions. Or fix one of those in place of a specification that ties the block together, "
    "initialise, and change back."
)


class StartReport(Report):
    _title = "The initialisation"

    def __init__(self, start: Initialised, names: Names, summary: str) -> None:
        self._start, self._names, self._summary = start, names, summary

    def to_dict(self) -> dict[str, Any]:
        start, names = self._start, self._names
        signs = turned_negative(start.turned, names) if start.converged else ""
        with np.errstate(all="ignore"):
            return {
                "converged": start.converged,
                "summary": self._summary,
                "methods": list(_methods(start)),
                "held": list(_held(start, names)),
                "failure": _failure(start, names),
                "violation": f"{_violation(start, names)} {signs}".strip(),
                "structure": overdetermined_equations(start.original, names).strip(),
                "cautions": [concern.to_dict(names) for concern in start.concerns],
                "explanation": start.proof and start.proof.to_dict(),
            }

    def _chapters(self) -> list[Chapter]:
        found = self.to_dict()
        held = [Item(variable["text"]) for variable in found["held"]]
        sections = [
            section_of(self._start.concerns),
            Section("The methods", list(map(Item, found["methods"]))),
            Section(f"Held, and not solved for ({counted(len(held), 'variable')})", held),
            *(_failure_sections(found["failure"]) if found["failure"] else ()),
        ]
        chapter = Chapter(
            self._summary, sections, f"{found['violation']} {found['structure']}".strip()
        )
        if self._start.proof is None:
            return [chapter]
        first, *others = self._start.proof._chapters()
        opening = f"Presolve proves that there is no solution{self._premise()}. {first.opening}"
        return [chapter, first._replace(opening=opening), *others]

    def _premise(self) -> str:
        start = self._start
        used = np.intersect1d(start.held, start.proof._excerpt.variables if start.proof else [])
        if len(used) == 0:
            return ""
        held = listing(
            [variable["text"] for variable in _held(replace(start, held=used), self._names)]
        )
        return f" with these held values, though the model may have one with others: {held}"


def _failure_sections(failure: dict[str, Any]) -> list[Section]:
    members = [
        Item(f"Its variables: {listing(failure['variables'], _MOST_NAMES)}"),
        Item(f"Its equations: {listing(failure['constraints'], _MOST_NAMES)}"),
    ]
    residuals = list(map(Item, failure["residuals"]))
    return [
        Section(failure["text"], members),
        Section("At the closest point, the worst residuals are", residuals),
        Section("In the way", list(map(Item, failure["in_the_way"]))),
        Section("What may help", [Item(failure["advice"])] if failure["advice"] else []),
    ]


def _condition_named(condition: Records, names: Names) -> Named:
    """Name a condition's row, or the eliminated variable from whose bounds it has come."""
    if condition["kind"] == FROM_BOUNDS or condition["row"] == NONE:
        return names.variable(int(condition["variable"]))
    return names.row(int(condition["row"]))


def _methods(start: Initialised) -> Iterator[str]:
    square, widths = start.sequence.square, defaultdict(list)
    problem, blocks = square.reduced.problem, square.system.blocks
    if count := np.count_nonzero(~problem.survives & ~problem.variables["fixed"]):
        yield f"{counted(int(count), 'variable')} by formulas from presolve"
    for method, width in zip(start.sequence.methods, blocks["end"] - blocks["first"], strict=True):
        widths[method].append(int(width))
    for method, sizes in sorted(widths.items(), key=lambda item: item[0] is None):
        size = counted(max(sizes), "equation")
        size = f"up to {size}" if min(sizes) < max(sizes) else size
        yield f"{counted(len(sizes), 'block')} of {size} {f'by {method}' if method else 'unsolved'}"


def _held(start: Initialised, names: Names) -> Iterator[dict[str, Any]]:
    for index in start.held.tolist():
        (name, units, _), value = names.variable(index), start.original.variables["start"][index]
        text = f"{name} at {number(value, units)}"
        yield {"variable": name, "value": finite(value), "text": text}


def _failure(start: Initialised, names: Names) -> dict[str, Any] | None:
    """Describe the first block without a root."""
    if not start.sequence.failures:
        return None
    place, result = next(iter(start.sequence.failures.items()))
    block, table = start.sequence.square.block(place), start.sequence.square.reduced.conditions
    block.budget = Budget()
    rows = [_condition_named(row, names).name for row in table[block.pairs["row"]]]
    what = f"block {place + 1:,}, of {counted(block.width, 'equation')}"
    tried = f", by {listing(result.tried, _MOST_NAMES)}" if result.tried else ""
    is_late = start.sequence.is_out_of_time
    return {
        "text": f"{'The time ran out in' if is_late else 'No root was found for'} {what}{tried}",
        "advice": (_MORE_TIME if is_late else "") + ("" if start.proof else _ADVICE),
        "variables": [names.variable(index).name for index in block.variables.tolist()],
        "constraints": rows,
        "residuals": list(_residuals(block, result.point, rows)),
        "in_the_way": list(_bounds_in_the_way(start, block, result.point, names))[:_MOST_LINES],
    }


def _residuals(block: Block, point: Floats, rows: list[str]) -> Iterator[str]:
    violations, residuals = block.relative_violations(point), block.residuals(point)
    for row in np.argsort(-violations)[: min(_MOST_LINES, (violations > 1).sum())]:
        residual = abs(residuals[row])
        yield f"{rows[row]} " + (
            f"misses by {residual:.3g}" if residual < np.inf else "is undefined"
        )


def _bounds_in_the_way(
    start: Initialised, block: Block, point: Floats, names: Names
) -> Iterator[str]:
    """Yield the bounds that Newton's next step would cross, and those that the point is past."""
    # A large block would take long, and an external function may crash beyond its bounds.
    is_safe = block.is_small and not block.has_calls
    if is_safe and (beyond := list(_bounds_that_cut_off_a_root(start, block, names))):
        yield from beyond
        return
    linear, declared = block.at(point), start.original.variables[block.variables]
    solve = factorize_damped(bordered(block), linear.entries, 1e-6)
    target = point + solve(-linear.residuals) * linear.scales if solve else point
    for side, bounds, way in ("lower", block.lower, -1), ("upper", block.upper, 1):
        is_near = abs(point - bounds) <= 0.1 * np.maximum(abs(target - point), 0)
        for place in np.flatnonzero(
            is_near & (way * (target - bounds) > Tolerances.feasibility * linear.scales)
        ):
            name, units, _ = names.variable(int(block.variables[place]))
            kind = side if bounds[place] == declared[side][place] else f"proven {side}"
            yield f"{name} is at its {kind} bound {number(bounds[place], units)}"
    block.evaluate_stage(point)
    table = start.sequence.square.reduced.conditions
    table = table[block.system.stages[table["node"]] == block.number]
    values = block.workspace.values[table["node"]]
    is_out = (values < table["lower"]) | (values > table["upper"])
    for condition in table[is_out & (table["lower"] < table["upper"])][:_MOST_LINES]:
        what = "leaves its bounds" if condition["kind"] == FROM_BOUNDS else "is violated"
        yield f"{_condition_named(condition, names).name} {what}"


def obstacle_of(start: Initialised, names: Names) -> str:
    """Return in a sentence or two where a failed initialisation has stopped."""
    with np.errstate(all="ignore"):
        if (failure := _failure(start, names)) is None:
            return ""
    block = f"the block of {listing(failure['variables'])}"
    verb = "stopped in" if start.sequence.is_out_of_time else "found no root for"
    text = f"The initialisation {verb} {block}."
    if obstacles := failure["in_the_way"] or failure["residuals"]:
        text += f" There, {listing(obstacles[:2])}."
    return text


def _bounds_that_cut_off_a_root(start: Initialised, block: Block, names: Names) -> Iterator[str]:
    """Seek a root as if there were no bounds, and yield the declared ones that it is beyond."""
    anywhere, declared = np.full(block.width, np.inf), start.original.variables[block.variables]
    unbounded = block.within(-anywhere, anywhere)
    unbounded.budget = time_left(_DIAGNOSTIC_EVALUATIONS * WORK_PER_ROW * block.width)
    with suppress(OutOfTime):
        ladder = replace(start.sequence.ladder, inner_solver=None)
        method, root, *_ = ladder.climb(start.sequence.square, unbounded)
        if method is None:
            return
        for side, way in ("lower", -1), ("upper", 1):
            for place in np.flatnonzero(way * (root - declared[side]) > 0):
                name, units, _ = names.variable(int(block.variables[place]))
                bound = f"its {side} bound {number(declared[side][place], units)}"
                yield f"a root needs {name} at {number(root[place], units)}, beyond {bound}"


def turned_negative(variables: Indices, names: Names) -> str:
    if len(variables) == 0:
        return ""
    turned = listing([names.variable(index).name for index in variables.tolist()])
    return f"Against their starts, these are negative: {turned}. Bound any that can't be."


def _violation(start: Initialised, names: Names) -> str:
    if (violation := start.violation if start.converged else start.equation_violation) is None:
        return ""
    what = violation.in_words(start.raw, names)
    lead = "The equations hold" if start.converged else "Each block is solved"
    return f"{lead}, but the point violates {what} by {violation.amount:.3g} of its size."
