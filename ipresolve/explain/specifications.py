"""The things in a conflict that a user is likely to have typed, and how far each must move."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ipresolve.explain.case import Case
from ipresolve.explain.leeway import Leeway
from ipresolve.explain.phrases import digits_apart, finite, number
from ipresolve.problem.graph import NONE, as_lines
from ipresolve.problem.prepare import prepare

_DIRECTIONS = {"fixed": (1, -1), "lower": (-1,), "upper": (1,)}

if TYPE_CHECKING:
    from pyomo.core.base.var import VarData


class Bound(NamedTuple):
    """A bound or a fixed value that takes part in a conflict."""

    variable: "VarData"
    kind: str
    """One of "lower", "upper" and "fixed"."""
    value: float


class Specification(NamedTuple):
    kind: str  # that of a Bound, "constraint" or "parameter"
    name: str
    value: float
    units: str
    limits: list[float] | None  # the nearest values that the proof doesn't refute, if worked out
    relation: str = ""

    def __str__(self) -> str:
        digits = max((digits_apart(self.value, x) for x in self.limits or []), default=6)
        value = number(self.value, self.units, digits)
        state = {
            "fixed": f"{self.name} is fixed at {value}",
            "constraint": f"{self.name} says {self.relation}",
            "parameter": f"parameter {self.name} is {value}",
        }.get(self.kind, f"{self.name} has the {self.kind} bound {value}")
        if self.limits is None:
            return state
        if not self.limits:
            return f"{state}: no other value alone is enough"
        if self.value in self.limits:
            return f"{state}: any change may do"
        moves = (
            f"{'rise' if x > self.value else 'fall'} to about {number(x, self.units, digits)} "
            f"(by {number(abs(x - self.value), digits=3)})"
            for x in self.limits
        )
        return f"{state}: must {' or '.join(moves)}"

    def to_dict(self) -> dict[str, Any]:
        fields = {"kind": self.kind, "name": self.name, "value": finite(self.value)}
        return {**fields, "units": self.units, "must_reach": self.limits, "text": str(self)}


def given_bounds(case: Case) -> list[tuple[int, str, float]]:
    """As (variable, kind, value)."""
    variables, found = case.raw.variables, []
    for variable, side in np.argwhere(case.conflict.excerpt.given).tolist():
        own = variables[variable]
        kind = "fixed" if own["fixed"] else ("lower", "upper")[side]
        found.append((variable, kind, float(own["start" if own["fixed"] else kind])))
        if own["fixed"] and not case.rows:
            broken = {"lower": own["start"] < own["lower"], "upper": own["start"] > own["upper"]}
            found += [(variable, side, float(own[side])) for side in broken if broken[side]]
    return found


def specifications(case: Case) -> list[Specification]:
    """Fixed values, rows of one variable, bounds and parameters, each nearest the failure first."""
    parameters = [
        Specification("parameter", p.name, p.value, p.units, None) for p in case.parameters
    ]
    if not case.rows:
        return _of_own_conflict(case) + parameters
    leeway, rows = Leeway(case.raw, case.options), [row for s in case.steps for row in s.rows]
    rows = list(dict.fromkeys([*rows, *range(len(case.rows))]))
    nearest = dict.fromkeys(variable for row in rows for variable in case.variables_by_row[row])
    rank = {variable: place for place, variable in enumerate(nearest)}
    bounds = sorted(given_bounds(case), key=lambda bound: rank.get(bound[0], 0))

    def of_bound(variable: int, kind: str, value: float) -> Specification:
        limits = _limits([leeway.of_variable(variable, way) for way in _DIRECTIONS[kind]])
        return Specification(
            kind, case.variables[variable].name, value, case.variables[variable].units, limits
        )

    found = [of_bound(*bound) for bound in bounds if bound[1] == "fixed"]
    found += _of_rows(case, rows, leeway)
    found += [of_bound(*bound) for bound in bounds if bound[1] != "fixed"]
    # Where any change may do, the proof is only brittle, and that says least about the mistake.
    return sorted(found, key=lambda one: one.value in (one.limits or ())) + parameters


def _of_rows(case: Case, rows: list[int], leeway: Leeway) -> list[Specification]:
    folded = prepare(case.raw)
    lines, found = as_lines(folded.graph, folded.rows["node"]), []
    for row in rows:
        held = case.variables_by_row[row]
        if len(held) != 1 or case.raw.variables[held[0]]["fixed"]:
            continue
        value, limits = math.nan, None
        if lines.variable[row] != NONE:
            slope, offset = float(lines.slope[row]), float(lines.offset[row])
            ends = sorted(
                (float(folded.rows[row][side]) - offset) / slope for side in ("lower", "upper")
            )
            limits = _limits([leeway.of_row(row, way, slope, offset) for way in (1, -1)])
            value = min(ends, key=lambda end: abs(end - limits[0]) if limits else abs(end))
        units = case.variables[held[0]].units
        found.append(
            Specification(
                "constraint", case.rows[row].name, value, units, limits, case.relation(row)
            )
        )
    return found


def _limits(found: list[float | None]) -> list[float] | None:
    limits = [limit for limit in found if limit is not None]
    return (
        [limit for limit in limits if math.isfinite(limit)] if len(limits) == len(found) else None
    )


def _of_own_conflict(case: Case) -> list[Specification]:
    own, (name, units, _) = case.raw.variables[0], case.variables[0]
    lower, upper, value = (float(own[field]) for field in ("lower", "upper", "start"))
    if own["fixed"]:
        nearest = min(max(value, lower), upper)
        limits = {
            "fixed": float(np.rint(nearest)) if own["integer"] else nearest,
            "lower": value,
            "upper": value,
        }
    elif own["integer"]:
        limits = {"lower": float(np.floor(upper)), "upper": float(np.ceil(lower))}
    else:
        limits = {"lower": upper, "upper": lower}
    return [
        Specification(kind, name, x, units, [limits[kind]]) for _, kind, x in given_bounds(case)
    ]
