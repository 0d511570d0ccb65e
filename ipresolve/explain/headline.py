"""The first sentence of a report: which row can't hold, what it needs, and what it can reach."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.explain.conflict import Case
from ipresolve.explain.phrases import DOMAINS, digits_apart, facing, listing, number, range_text
from ipresolve.explain.trace import StepKind
from ipresolve.interval.arithmetic import ENTIRE, Interval
from ipresolve.interval.operators import Op
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.problem.conditions import FROM_BOUNDS, conditions
from ipresolve.problem.graph import NONE, indices
from ipresolve.problem.log import LOWER, Round


class Headline(NamedTuple):
    row: int  # or NONE, if the conflict is in one variable's declaration
    sentence: str


def headline(case: Case) -> Headline:
    if not case.rows:
        return Headline(NONE, _variable_conflict(case))
    row = next((step.rows[0] for step in case.steps if step.rows), 0)
    history = case.proof.problem.history
    reason = _unreachable_sides_reason(case, row)
    if reason is None and history and isinstance(history[-1], Round) and history[-1].failed:
        reason = _empty_range_reason(case, row, history[-1])
    if reason is None:
        others = listing([other.name for other in case.rows if other is not case.rows[row]])
        reason = f"it needs {case.relation(row)}, which contradicts {others or 'the bounds'}"
    return Headline(row, f"Constraint {case.rows[row].name} can't hold: {reason}.")


def _variable_conflict(case: Case) -> str:
    record, (name, units, _) = case.raw.variables[0], case.variables[0]
    lower, upper, value = (float(record[field]) for field in ("lower", "upper", "start"))
    if record["fixed"]:
        digits = digits_apart(value, min(max(value, lower), upper))
        allowed = range_text(facing((lower, upper), (value, value)), units, digits)
        rule = "it must be a whole number" if lower <= value <= upper else f"it must be {allowed}"
        return f"Variable {name} is fixed at {number(value, units, digits)}, but {rule}."
    low, high = (number(end, units, digits_apart(lower, upper)) for end in (lower, upper))
    if lower > upper:
        return f"Variable {name} has the lower bound {low}, above its upper bound {high}."
    return f"Variable {name} must be a whole number, and there is none from {low} to {high}."


def _unreachable_sides_reason(case: Case, row: int) -> str | None:
    """Give the reason if the row, as written, can't be satisfied in the proof's last bounds."""
    variables, record = case.raw.variables, case.raw.rows[row]
    ends = np.where(variables["fixed"], variables["start"], [[-np.inf], [np.inf]])
    for need in case.steps[0].needs:
        if need.kind is not StepKind.DEFINITION:
            tighter = max if need.side == LOWER else min
            ends[need.side, need.variable] = tighter(ends[need.side, need.variable], need.value)
    table = conditions(FROM_BOUNDS, variables["node"], ends[0], ends[1], indices(len(variables)))
    box, failed = propagate(case.raw.graph, table, PropagationLimits(0))[:2]
    if failed != NONE:
        return None
    printer = case.printer(row)
    node = int(record["node"])
    needed = record[["lower", "upper"]].item()
    sides = printer.sides(node, *needed)
    left = sides[0] if sides else node
    reach = box[left][["lower", "upper"]].item()
    if sides:
        needed = needed[0] + box[sides[1]]["lower"], float(box[sides[1]]["upper"])
    if max(reach[0], needed[0]) <= min(reach[1], needed[1]):
        return None
    digits = digits_apart(max(reach[0], needed[0]), min(reach[1], needed[1]))
    text = _side_text(case, row, left, "the left side", facing(reach, needed), digits)
    if sides and case.raw.graph.nodes[sides[1]]["op"] != Op.CONSTANT:
        right = _side_text(case, row, sides[1], "the right side", facing(needed, reach), digits)
        text += f" and {right}"
    return f"it needs {case.relation(row, digits)}, but {text}"


def _side_text(case: Case, row: int, node: int, otherwise: str, x: Interval, digits: int) -> str:
    text = case.printer(row).text(node)
    units = case.variables[node].units if node < len(case.variables) else ""
    return f"{text if len(text) <= 30 else otherwise} is {range_text(x, units, digits)}"


def _empty_range_reason(case: Case, row: int, last: Round) -> str | None:
    """Give the reason from the node whose range became empty in propagation."""
    value, node, side, source, _, _ = last.log.events[last.log.used[0] - 1].item()
    if math.isinf(value):
        return _undefined_reason(case, row, last, node, source)
    record, text = last.graph.nodes[node], case.printer(row, last.graph).text(node)
    table = last.conditions
    if record["op"] == Op.CONSTANT and node in table["node"][table["row"] == row]:
        return _constant_body_reason(case, row, record["value"])
    lower, upper = _last_range(last, node)
    is_variable, digits = record["op"] == Op.VARIABLE, digits_apart(lower, upper)
    units = case.variables[node].units if is_variable else ""
    least, most = (range_text(x, units, digits) for x in ((lower, math.inf), (-math.inf, upper)))
    if is_variable and case.raw.variables[node]["integer"]:
        return f"it needs {case.relation(row)}, so the whole number {text} is {least} and {most}"
    # A node's own revision gives what it can reach, and any other what is needed of it.
    needed, reach = (least, most) if (side == LOWER) != (source == node) else (most, least)
    return f"it needs {text} to be {needed}, but that is {reach}"


def _constant_body_reason(case: Case, row: int, value: float) -> str:
    node, lower, upper = case.raw.rows[row][["node", "lower", "upper"]].item()
    opening = f"it needs {case.relation(row)}, but"
    if case.printer(row).sides(node, lower, upper):
        direction = "above" if value > 0 else "below"
        return f"{opening} the left side is {number(abs(value))} {direction} the right"
    return f"{opening} {case.printer(row).text(node)} comes to {number(value)}"


def _undefined_reason(case: Case, row: int, last: Round, node: int, source: int) -> str | None:
    op, _, first, end, *_ = last.graph.nodes[source].item()
    text = case.printer(row, last.graph).text(source)
    if node != source:
        return f"it needs {text} to be {range_text(_last_range(last, source))}, and it never is"
    if op not in DOMAINS:
        return None
    argument = int(last.graph.edges[end - 1 if op == Op.DIVIDE else first]["child"])
    x = facing(_last_range(last, argument), (1.0, 1.0) if op == Op.ACOSH else (0.0, 0.0))
    what, allowed = DOMAINS[op]
    return f"in {text}, {what} is {range_text(x)}, and must be {allowed}"


def _last_range(last: Round, node: int) -> Interval:
    lower, upper = (
        missing if event == NONE else float(last.log.events[event]["value"])
        for event, missing in zip(last.log.latest[2 * node : 2 * node + 2], ENTIRE, strict=True)
    )
    return lower, upper
