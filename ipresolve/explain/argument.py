"""A traced proof as sentences in order, with repetitive runs folded."""

import re
from typing import Any

from ipresolve.explain.conflict import Case
from ipresolve.explain.phrases import DOMAINS, finite, listing, number
from ipresolve.explain.report import Item
from ipresolve.explain.trace import Deduction, StepKind
from ipresolve.problem.log import LOWER

_MAX_FOLDED_PERIOD, _MIN_FOLDED_STEPS = 12, 13
_BRACKETED_INDEX = re.compile(r"\[[^\[\]]*\]")
_TECHNIQUE_PHRASES = {
    "monotonicity": "Taking a variable that always pulls the same way to its ends in {}",
    "shaving": "Trying the ranges a slice at a time in {}",
    "interval Newton": "Solving {} together, by Newton's method on ranges",
    "linear relaxation": "Adding up multiples of {}, with any curves bounded by straight lines",
}


def steps_in_order(failure: Deduction) -> list[Deduction]:
    """Return the steps that lead to the failure, depth first so that each chain is unbroken."""
    order, seen, stack = [], {failure}, [(failure, iter(failure.needs))]
    while stack:
        need = next(stack[-1][1], None)
        if need is None:
            order.append(stack.pop()[0])
        elif need not in seen and need.kind is not StepKind.GIVEN:
            seen.add(need)
            stack.append((need, iter(need.needs)))
    return order


def describe_step(case: Case, step: Deduction) -> dict[str, Any]:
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
    definitions = [need for need in step.needs if need.kind is StepKind.DEFINITION]
    bounds = {(n.variable, n.side): n for n in step.needs if n.kind is not StepKind.DEFINITION}
    premises = []
    for (variable, side), need in bounds.items():
        other = bounds.get((variable, 1 - side))
        is_point = other is not None and number(other.value) == number(need.value)
        premises.append(_fact(case, variable, "=" if is_point else _sign(need), need.value))
    for variable in (v for row in step.rows for v in case.variables_by_row[row]):
        if (record := case.raw.variables[variable])["fixed"]:
            premises.append(_fact(case, variable, "=", record["start"]))
    premises += [f"{case.variables[need.variable].name} substituted" for need in definitions]
    return list(dict.fromkeys(premises))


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
    is_integer = step.kind is StepKind.BOUND and case.raw.variables[step.variable]["integer"]
    subject = listing(rows) or ("Rounding" if is_integer else "Substitution")
    subject += f", with {listing(uses)}," if uses else ""
    if step.technique in _TECHNIQUE_PHRASES:
        outcome = "a contradiction" if step.kind is StepKind.FAILURE else _conclusion(case, step)
        closing_comma = "," if "," in _TECHNIQUE_PHRASES[step.technique] else ""
        given = f", using {listing(uses)}," if uses else closing_comma
        argument = _TECHNIQUE_PHRASES[step.technique].format(listing(rows) or "the bounds")
        return f"{argument}{given} gives {outcome}."
    if step.kind is StepKind.FAILURE:
        return f"{subject} {'can' if rows else 'shows that they can'}'t hold."
    reason = ", as it is a whole number" if is_integer else ""
    if step.domain in DOMAINS:
        reason = ", as {} must be {}".format(*DOMAINS[step.domain])
    return f"{subject} {'gives' if len(rows) < 2 else 'give'} {_conclusion(case, step)}{reason}."


def fold_steps(case: Case, steps: list[Deduction], sentences: list[str]) -> list[Item]:
    """Return an item for each step, or for each long run that repeats its rows' names.

    A row's formula is shown only with its first step.
    """
    names = [tuple(case.rows[row].name for row in step.rows) for step in steps]
    keys = [tuple(_BRACKETED_INDEX.sub("", name) for name in rows) for rows in names]
    items, shown, first = [], set[tuple[str, ...]](), 0
    while first < len(steps):
        end = max(_end_of_run(keys, first, period) for period in range(1, _MAX_FOLDED_PERIOD + 1))
        run = steps[first:end]
        if len(run) >= _MIN_FOLDED_STEPS:
            summary = f"{len(run):,} steps, from {listing(names[first])} "
            summary += f"to {listing(names[end - 1])}, give {_conclusion(case, run[-1])}."
            parts = [Item(sentence) for sentence in sentences[first:end]]
            items.append(Item(summary, _formulas(case, run[0]), parts))
        else:
            end, rows = first + 1, names[first]
            formulas = [] if rows in shown else _formulas(case, steps[first])
            items.append(Item(sentences[first], formulas))
            shown.add(rows)
        first = end
    return items


def _end_of_run(keys: list[tuple[str, ...]], first: int, period: int) -> int:
    """Return where the run with this period ends. The failure, which is last, is never in it."""
    end = first + period
    while end < len(keys) - 1 and keys[end] == keys[end - period]:
        end += 1
    return end if end - first >= 3 * period else first


def _formulas(case: Case, step: Deduction) -> list[str]:
    return [case.relation(row) for row in step.rows[:4]]
