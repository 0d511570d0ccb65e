"""What presolve learned about a model that it didn't prove infeasible."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ipresolve.explain.formula import Printer
from ipresolve.explain.phrases import DOMAINS, digits_apart, extent, facing, finite, number
from ipresolve.interval.operators import Op
from ipresolve.presolve.reduce.redundant import ranges_in_bounds
from ipresolve.problem.graph import NONE, as_indices, owners
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem, margin
from ipresolve.problem.reduced import Reduced

Finding = dict[str, Any]


def forced_variables(reduced: Reduced, names: Names) -> Iterator[Finding]:
    problem = reduced.problem
    variables = problem.variables
    is_free = ~variables["fixed"] & (variables["lower"] < variables["upper"])
    for side, other, sign in (("lower", "upper", 1), ("upper", "lower", -1)):
        bound, proven = variables[side], variables[f"proven_{other}"]
        with np.errstate(invalid="ignore"):
            # A narrow range next to zero is no single value, so only the bound's size counts.
            near = 1e-12 * np.abs(bound) + 10 * margin(bound, problem.slack)
            forced = is_free & np.isfinite(bound) & (sign * (proven - bound) <= near)
        for index in np.flatnonzero(forced).tolist():
            name, units, _ = names.variable(index)
            row = next(
                (r for r in variables[index][[f"{other}_row", "row"]].item() if r != NONE), NONE
            )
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


def redundant_rows(reduced: Reduced, names: Names) -> Iterator[Finding]:
    for row in np.sort(reduced.redundant).tolist():
        name = names.row(row).name
        yield {"constraint": name, "text": name}


def duplicate_rows(reduced: Reduced, names: Names) -> Iterator[Finding]:
    leaders = reduced.problem.rows["leader"]
    for row in np.flatnonzero(leaders != NONE).tolist():
        name, leader = names.row(row).name, names.row(leaders[row]).name
        yield {
            "constraint": name,
            "duplicate_of": leader,
            "text": f"{name} is a multiple of {leader}",
        }


def domain_risks(original: Problem, names: Names) -> Iterator[Finding]:
    """Solvers keep to the declared bounds as they search, but not to the rows."""
    variables, graph, row_count = original.variables, original.graph, len(original.rows)
    lower, upper = (
        np.where(variables["fixed"], variables["start"], variables[side])
        for side in ("lower", "upper")
    )
    box = ranges_in_bounds(original, lower, upper)
    owner = owners(graph, as_indices(original.rows["node"], original.objectives))
    printer = Printer(
        graph, lambda index: names.variable(index).name, names.expression, original.opaques
    )
    for node in np.flatnonzero(box["partial"] & (owner != NONE)).tolist():
        op, _, first, end, *_ = graph.nodes[node].item()
        argument = int(graph.edges[end - 1 if op == Op.DIVIDE else first]["child"])
        place, reach = int(owner[node]), box[argument][["lower", "upper"]].item()
        name = (names.row(place) if place < row_count else names.objective(place - row_count)).name
        what, allowed = DOMAINS[op]
        yield {
            "constraint": name,
            "operator": Op(op).name.lower(),
            "argument": printer.text(argument),
            "range": list(map(finite, reach)),
            "text": f"in {name}, {what} must be {allowed}, "
            f"and {printer.text(argument)} is {extent(reach)}",
        }


def stray_starts(
    original: Problem, reduced: Reduced, names: Names, tolerance: float
) -> Iterator[Finding]:
    start, variables = original.variables["start"], reduced.problem.variables
    lower = variables["proven_lower"]
    upper = variables["proven_upper"]
    slack = margin(start, tolerance)
    for index in np.flatnonzero((start < lower - slack) | (start > upper + slack)).tolist():
        (name, units, _), value = names.variable(index), float(start[index])
        proven = float(lower[index]), float(upper[index])
        digits = digits_apart(value, min(max(value, proven[0]), proven[1]))
        allowed = extent(facing(proven, (value, value)), units, digits)
        yield {
            "variable": name,
            "value": finite(value),
            "bounds": list(map(finite, proven)),
            "text": f"{name} starts at {number(value, units, digits)}, but must be {allowed}",
        }
