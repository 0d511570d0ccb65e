"""Each caution in the user's names: a sentence or two that say what to do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipresolve.explain.outline import Item, Section
from ipresolve.explain.phrases import listing, number
from ipresolve.numerics.rank import MOST_COUNTED
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.names import Names

_FEW = 4
_OTHER = "call this caution's other(), or use ipresolve.initialize"


class Concern(NamedTuple):
    """A caution, without Pyomo's objects. Its variables and rows come the likeliest first."""

    kind: str
    text: str
    variables: Sequence[int] = ()
    rows: Sequence[int] = ()
    other: Floats | None = None  # a state that is not collapsed, if one is known

    def to_dict(self, names: Names) -> dict[str, object]:
        variables = [names.variable(index).name for index in self.variables]
        rows = [names.row(index).name for index in self.rows]
        return {"kind": self.kind, "text": self.text, "variables": variables, "constraints": rows}


def section_of(doubts: Sequence[Concern]) -> Section:
    return Section("Cautions", [Item(own.text) for own in doubts])


def inaccurate(
    names: Names, variables: Indices, point: Floats, errors: Floats, is_curable: bool
) -> Concern:
    def estimate(index: int) -> str:
        name, units, _ = names.variable(index)
        if np.isinf(errors[index]):
            return name
        return (
            f"{name} ({number(point[index], '', 3)}, off by {number(abs(errors[index]), units, 1)})"
        )

    listed = _listed(list(map(estimate, variables[: _FEW + 1].tolist())), len(variables))
    text = f"These values are uncertain in their leading digits: {listed}."
    cure = "Solve it with ipresolve." if is_curable else "Look for equations that hardly feel them."
    return Concern("inaccurate", f"{text} {cure}", variables.tolist())


def undetermined(names: Names, variables: Indices, count: int, has_goal: bool) -> Concern:
    cause = "The objective is flat, so" if has_goal else "The equations leave a choice, so"
    listed = _of_variables(names, variables)
    if len(variables) <= count:
        cure = f"Fix {listed}."
    else:
        cure = f"Fix {_so_many(count)} of these: {listed}."
    return Concern("undetermined", f"{cause} some values are arbitrary. {cure}", variables.tolist())


def redundant(names: Names, rows: Indices, fixed: Indices, count: int) -> Concern:
    equations = _listed([names.row(row).name for row in rows[: _FEW + 1].tolist()], len(rows))
    cure = f"rop {_so_many(count)} of these equations: {equations}."
    if len(fixed):
        cure = f"Free {_so_many(count)} of these: {_of_variables(names, fixed)}. Or d{cure}"
    text = f"Something is specified twice. {cure if len(fixed) else 'D' + cure}"
    return Concern("redundant", text, fixed.tolist(), rows.tolist())


def vanished(names: Names, variables: Indices, other: Floats) -> Concern:
    name, units, _ = names.variable(int(variables[0]))
    text = (
        f"{name} has vanished, but the model also has a solution in which it is "
        f"{number(other[variables[0]], units, 4)}. If you mean that one, {_OTHER}."
    )
    return Concern("collapsed", text, variables.tolist(), other=other)


def coinciding(names: Names, groups: list[Indices]) -> Concern:
    shown = [
        " = ".join(names.variable(i).name for i in own[:2].tolist()) for own in groups[: _FEW + 1]
    ]
    text = (
        "Two sets of variables coincide, so that their equations hold for any values: "
        f"{_listed(shown, len(groups))}. For a solution in which they differ, {_OTHER}."
    )
    return Concern("collapsed", text, list(dict.fromkeys(np.concatenate(groups).tolist())))


def units(names: Names, rows: list[int], reason: str) -> Concern:
    listed = _listed([names.row(row).name for row in rows[: _FEW + 1]], len(rows))
    text = f"The units don't agree in {listed}{reason}. Look for a missing factor or conversion."
    return Concern("units", text, rows=rows)


def _of_variables(names: Names, variables: Indices) -> str:
    return _listed([names.variable(i).name for i in variables[: _FEW + 1].tolist()], len(variables))


def _listed(first: list[str], count: int) -> str:
    """Only the first few are spelt, which takes time."""
    return listing(first if count <= len(first) else [*first[:_FEW], f"{count - _FEW:,} more"])


def _so_many(count: int) -> str:
    return "one" if count == 1 else f"{'at least ' * (count == MOST_COUNTED)}{count:,}"
