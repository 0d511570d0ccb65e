"""A traced proof as sentences in order, with repetitive runs folded."""

import re
from typing import Any

from ipresolve.explain.case import Case
from ipresolve.explain.outline import Item
from ipresolve.explain.phrases import DOMAINS, finite, listing, number
from ipresolve.explain.trace import Deduction, StepKind
from ipresolve.problem.log import LOWER

_LONGEST_CYCLE, _SHORTEST_RUN = 12, 13
_INDEX = re.compile(r"\[[^\[\]]*\]")
_ARGUMENTS = {
    "monotonicity": "Taking a variable that always pulls the same way to its ends in {}",
    "shaving": "Trying the ranges a slice at a time in {}",
    "interval Newton": "Solving {} together, by Newton's method on ranges",
    "linear relaxation": "Adding up multiples of {}, with any curves bounded by straight lines",
}


def in_order(failure: Deduction) -> list[Deduction]:
    """Depth first, so that each chain is told without a break."""
    order, seen, stack = [], {failure}, [(failure, iter(failure.needs))]
    while stack:
        need = next(stack[-1][1], None)
        if need is None:
            order.append(stack.pop()[0])
        elif need not in seen and need.kind is not StepKind.GIVEN:
            seen.add(need)
            stack.append((need, iter(need.needs)))
    return order


def describe(case: Case, step: Deduction) -> dict[str, Any]:
    rows = [case.rows[row].name for row in step.rows]
    uses = _premises(case, step)
    variable = None if step.kind is StepKind.FAILURE else case.variables[step.variable].name
    return {
        "kind": step.kind.value,
        "technique": step.technique,
        "constraints": rows,
        "uses": uses,
        "variable": variable,
        "side": ("lower", "upper")[step.side] if step.kind is StepKind.BOUND else None,
        "value": finite(step.value),
        "text": _sentence(case, step, rows, uses),
    }


def _premises(case: Case, step: Deduction) -> list[str]:
    bounds = {
        (need.variable, need.side): need
        for need in step.needs
        if need.kind is not StepKind.DEFINITION
    }
    premises = []
    for (variable, side), need in bounds.items():
        other = bounds.get((variable, 1 - side))
        is_point = other is not None and number(other.value) == number(need.value)
        premises.append(_fact(case, variable, "=" if is_point else _sign(need), need.value))
    for variable in (v for row in step.rows for v in case.variables_by_row[row]):
        if (own := case.raw.variables[variable])["fixed"]:
            premises.append(_fact(case, variable, "=", own["start"]))
    defined = [
        case.variables[need.variable].name
        for need in step.needs
        if need.kind is StepKind.DEFINITION
    ]
    return list(dict.fromkeys(premises + [f"{name} substituted" for name in defined]))


def _sign(step: Deduction) -> str:
    return ">=" if step.side == LOWER else "<="


def _fact(case: Case, variable: int, sign: str, value: float) -> str:
    name, units, _ = case.variables[variable]
    return f"{name} {sign} {number(value, units)}"


def _conclusion(case: Case, step: Deduction) -> str:
    if step.kind is StepKind.DEFINITION:
        return f"a formula for {case.variables[step.variable].name}"
    return _fact(case, step.variable, _sign(step), step.value)


def _sentence(case: Case, step: Deduction, rows: list[str], uses: list[str]) -> str:
    is_whole = step.kind is StepKind.BOUND and case.raw.variables[step.variable]["integer"]
    subject = listing(rows) or ("Rounding" if is_whole else "Substitution")
    subject += f", with {listing(uses)}," if uses else ""
    if step.technique in _ARGUMENTS:
        outcome = "a contradiction" if step.kind is StepKind.FAILURE else _conclusion(case, step)
        given = f", using {listing(uses)}," if uses else "," * ("," in _ARGUMENTS[step.technique])
        argument = _ARGUMENTS[step.technique].format(listing(rows) or "the bounds")
        return f"{argument}{given} gives {outcome}."
    if step.kind is StepKind.FAILURE:
        return f"{subject} {'can' if rows else 'shows that they can'}'t hold."
    reason = ", as it is a whole number" if is_whole else ""
    if step.domain in DOMAINS:
        reason = ", as {} must be {}".format(*DOMAINS[step.domain])
    return f"{subject} give{'s' * (len(rows) < 2)} {_conclusion(case, step)}{reason}."


def folded(case: Case, steps: list[Deduction], sentences: list[str]) -> list[Item]:
    """A row's formula goes with its first step. A run that repeats its rows' names is one item."""
    keys = [tuple(_INDEX.sub("", case.rows[row].name) for row in step.rows) for step in steps]
    items, shown, first = [], set[tuple[str, ...]](), 0
    while first < len(steps):
        end = max(_end_of_run(keys, first, cycle) for cycle in range(1, _LONGEST_CYCLE + 1))
        run = steps[first:end]
        if len(run) >= _SHORTEST_RUN:
            ends = [
                listing([case.rows[row].name for row in step.rows]) for step in (run[0], run[-1])
            ]
            summary = f"{len(run):,} steps, from {ends[0]} to {ends[1]}, "
            summary += f"give {_conclusion(case, run[-1])}."
            parts = [Item(sentence) for sentence in sentences[first:end]]
            items.append(Item(summary, _formulas(case, run[0]), parts))
        else:
            end, rows = first + 1, tuple(case.rows[row].name for row in steps[first].rows)
            items.append(
                Item(sentences[first], [] if rows in shown else _formulas(case, steps[first]))
            )
            shown.add(rows)
        first = end
    return items


def _end_of_run(keys: list[tuple[str, ...]], first: int, cycle: int) -> int:
    """The failure, which is last, is never folded."""
    end = first + cycle
    while end < len(keys) - 1 and keys[end] == keys[end - cycle]:
        end += 1
    return end if end - first >= 3 * cycle else first


def _formulas(case: Case, step: Deduction) -> list[str]:
    return [case.relation(row) for row in step.rows[:4]]
