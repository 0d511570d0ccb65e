"""Each caution in the user's names: a sentence or two that say what to do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipresolve.explain.phrases import listing_by, number
from ipresolve.explain.report import Item, Section
from ipresolve.numerics.rank import MAX_NULLITY
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.names import Names

_OTHER_STATE_HINT = "call this caution's other(), or use ipresolve.initialize"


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


def section_of(concerns: Sequence[Concern]) -> Section:
    return Section("Cautions", [Item(concern.text) for concern in concerns])


def inaccurate(
    names: Names, variables: Indices, point: Floats, errors: Floats, is_curable: bool
) -> Concern:
    def estimate(index: int) -> str:
        name, units, _ = names.variable(index)
        if np.isinf(errors[index]):
            return name
        value, error = number(point[index], "", 3), number(abs(errors[index]), units, 1)
        return f"{name} ({value}, off by {error})"

    listed = listing_by(estimate, variables.tolist())
    text = f"These values are uncertain in their leading digits: {listed}."
    cure = "Solve it with ipresolve." if is_curable else "Look for equations that hardly feel them."
    return Concern("inaccurate", f"{text} {cure}", variables.tolist())


def undetermined(names: Names, variables: Indices, count: int, has_objective: bool) -> Concern:
    cause = "The objective is flat, so" if has_objective else "The equations leave a choice, so"
    listed = _of_variables(names, variables)
    which = listed if len(variables) <= count else f"{_so_many(count)} of these: {listed}"
    text = f"{cause} some values are arbitrary. Fix {which}."
    return Concern("undetermined", text, variables.tolist())


def redundant(names: Names, rows: Indices, fixed: Indices, count: int) -> Concern:
    drop = f"{_so_many(count)} of these equations: {_of_rows(names, rows.tolist())}."
    if len(fixed):
        cure = f"Free {_so_many(count)} of these: {_of_variables(names, fixed)}. Or drop {drop}"
    else:
        cure = f"Drop {drop}"
    text = f"Something is specified twice. {cure}"
    return Concern("redundant", text, fixed.tolist(), rows.tolist())


def vanished(names: Names, variables: Indices, other: Floats) -> Concern:
    name, units, _ = names.variable(int(variables[0]))
    text = (
        f"{name} has vanished, but the model also has a solution in which it is "
        f"{number(other[variables[0]], units, 4)}. If you mean that one, {_OTHER_STATE_HINT}."
    )
    return Concern("collapsed", text, variables.tolist(), other=other)


def coinciding(names: Names, groups: list[Indices]) -> Concern:
    pairs = [group[:2].tolist() for group in groups]
    listed = listing_by(lambda pair: " = ".join(names.variable(i).name for i in pair), pairs)
    text = (
        "Two sets of variables coincide, so that their equations hold for any values: "
        f"{listed}. For a solution in which they differ, {_OTHER_STATE_HINT}."
    )
    return Concern("collapsed", text, list(dict.fromkeys(np.concatenate(groups).tolist())))


def units(names: Names, rows: list[int], reason: str) -> Concern:
    listed = _of_rows(names, rows)
    text = f"The units don't agree in {listed}{reason}. Look for a missing factor or conversion."
    return Concern("units", text, rows=rows)


def _of_rows(names: Names, rows: list[int]) -> str:
    return listing_by(lambda row: names.row(row).name, rows)


def _of_variables(names: Names, variables: Indices) -> str:
    return listing_by(lambda index: names.variable(index).name, variables.tolist())


def _so_many(count: int) -> str:
    prefix = "at least " if count == MAX_NULLITY else ""
    return "one" if count == 1 else f"{prefix}{count:,}"
