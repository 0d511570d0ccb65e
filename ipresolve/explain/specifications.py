"""The things in a conflict that a user is likely to have typed, and how far each must move."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ipresolve.explain.conflict import Case
from ipresolve.explain.phrases import digits_apart, finite, number
from ipresolve.presolve.attempts import exact_contradiction
from ipresolve.presolve.options import Options
from ipresolve.presolve.stats import Stats
from ipresolve.presolve.tighten.bounds import tighten_bounds
from ipresolve.problem.graph import NONE, as_lines
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.budget import time_left

_RELAXATIONS = {"fixed": (1, -1), "lower": (-1,), "upper": (1,)}
_MIN_RELATIVE_MOVE, _MAX_RELATIVE_MOVE, _BISECTION_PRECISION = 1e-9, 1e9, 2e-5
# Work is counted in nodes, and so is the cost of setting up a trial.
_MAX_SEARCH_WORK, _PROPAGATION_SETUP_WORK, _PRESOLVE_SETUP_WORK = 2e6, 1000, 8000
_STRONG_WORK_PER_NODE = 20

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
    limits: list[float] | None = None  # the nearest values that the proof doesn't refute, if known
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


class LimitSearch:
    """Finds by bisection how far one specification must move before a conflict's proof fails.

    It is widened into a range, not moved, so every value short of the answer is refuted.
    """

    def __init__(self, raw: Problem, options: Options) -> None:
        variables = raw.variables.copy()
        fixed = variables["fixed"]
        variables["lower"][fixed] = variables["upper"][fixed] = variables["start"][fixed]
        variables["fixed"] = False
        self.problem, self.options = prepare(replace(raw, variables=variables)), options
        self.propagation_suffices = self._is_refuted_by_propagation(self.problem.copy())
        self.work_left = _MAX_SEARCH_WORK

    def of_variable(self, variable: int, direction: int) -> float | None:
        """Return the nearest unrefuted bound in this direction: inf if none, None if unknown."""
        side = "upper" if direction > 0 else "lower"

        def widen(problem: Problem, value: float) -> None:
            for field in (side, f"proven_{side}"):
                problem.variables[field][variable] = value

        return self._search(float(self.problem.variables[side][variable]), direction, widen)

    def of_row(self, row: int, direction: int, slope: float, offset: float) -> float | None:
        """Like `of_variable`, for the variable x of a row on `slope * x + offset`."""
        side = "upper" if direction * slope > 0 else "lower"

        def widen(problem: Problem, value: float) -> None:
            problem.rows[side][row] = slope * value + offset

        current = (float(self.problem.rows[side][row]) - offset) / slope
        return self._search(current, direction, widen)

    def _search(
        self, value: float, direction: int, widen: Callable[[Problem, float], None]
    ) -> float | None:
        def is_refuted(distance: float) -> bool:
            problem = self.problem.copy()
            widen(problem, value + direction * distance)
            return self._is_refuted(problem)

        if self.work_left <= 0 or time_left().exhausted:
            return None
        near = _MIN_RELATIVE_MOVE * max(abs(value), 1e-6)
        far = _MAX_RELATIVE_MOVE * max(abs(value), 1)
        if not math.isfinite(far) or is_refuted(far):
            return direction * math.inf
        if not is_refuted(near):
            return None if time_left().exhausted else value
        while far > near * (1 + _BISECTION_PRECISION):
            middle = math.sqrt(near) * math.sqrt(far)
            near, far = (middle, far) if is_refuted(middle) else (near, middle)
            if time_left().exhausted:
                return None
        return _shortest_decimal(*sorted((value + direction * near, value + direction * far)))

    def _is_refuted(self, problem: Problem) -> bool:
        setup = _PROPAGATION_SETUP_WORK if self.propagation_suffices else _PRESOLVE_SETUP_WORK
        self.work_left -= setup + len(problem.graph.nodes)
        if self.propagation_suffices:
            return self._is_refuted_by_propagation(problem)
        stats = Stats.of(problem)
        proof = exact_contradiction(problem, self.options, stats=stats)
        self.work_left -= stats.work / _STRONG_WORK_PER_NODE
        if stats.interrupted:
            raise KeyboardInterrupt
        return proof is not None

    def _is_refuted_by_propagation(self, problem: Problem) -> bool:
        try:
            tighten_bounds(problem, self.options)
        except Contradiction:
            return True
        return False


def given_bounds(case: Case) -> list[tuple[int, str, float]]:
    """Return the conflict's bounds and fixed values as (variable, kind, value)."""
    variables, found = case.raw.variables, []
    for variable, side in np.argwhere(case.conflict.excerpt.given).tolist():
        record = variables[variable]
        kind = "fixed" if record["fixed"] else ("lower", "upper")[side]
        found.append((variable, kind, float(record["start" if record["fixed"] else kind])))
        if record["fixed"] and not case.rows:
            if record["start"] < record["lower"]:
                found.append((variable, "lower", float(record["lower"])))
            if record["start"] > record["upper"]:
                found.append((variable, "upper", float(record["upper"])))
    return found


def specifications(case: Case) -> list[Specification]:
    """List fixed values, singleton rows, bounds and parameters, nearest the failure first."""
    parameters = [Specification("parameter", p.name, p.value, p.units) for p in case.parameters]
    if not case.rows:
        return _of_variable_conflict(case) + parameters
    search, rows = LimitSearch(case.raw, case.options), [row for s in case.steps for row in s.rows]
    rows = list(dict.fromkeys([*rows, *range(len(case.rows))]))
    nearest = dict.fromkeys(variable for row in rows for variable in case.variables_by_row[row])
    rank = {variable: place for place, variable in enumerate(nearest)}
    bounds = sorted(given_bounds(case), key=lambda bound: rank.get(bound[0], 0))

    def of_bound(variable: int, kind: str, value: float) -> Specification:
        limits = _finite_limits([search.of_variable(variable, way) for way in _RELAXATIONS[kind]])
        name, units, _ = case.variables[variable]
        return Specification(kind, name, value, units, limits)

    found = [of_bound(*bound) for bound in bounds if bound[1] == "fixed"]
    found += _of_singleton_rows(case, rows, search)
    found += [of_bound(*bound) for bound in bounds if bound[1] != "fixed"]
    # Where any change may do, the proof is only brittle, and that says least about the mistake.
    return sorted(found, key=lambda one: one.value in (one.limits or ())) + parameters


def _of_singleton_rows(case: Case, rows: list[int], search: LimitSearch) -> list[Specification]:
    folded = prepare(case.raw)
    lines, found = as_lines(folded.graph, folded.rows["node"]), []
    for row in rows:
        held = case.variables_by_row[row]
        if len(held) != 1 or case.raw.variables[held[0]]["fixed"]:
            continue
        value, limits = math.nan, None
        if lines.variable[row] != NONE:
            slope, offset = float(lines.slope[row]), float(lines.offset[row])
            sides = folded.rows[row][["lower", "upper"]].item()
            ends = sorted((side - offset) / slope for side in sides)
            limits = _finite_limits([search.of_row(row, way, slope, offset) for way in (1, -1)])
            value = min(ends, key=lambda end: abs(end - limits[0]) if limits else abs(end))
        name, units = case.rows[row].name, case.variables[held[0]].units
        found.append(Specification("constraint", name, value, units, limits, case.relation(row)))
    return found


def _finite_limits(found: list[float | None]) -> list[float] | None:
    limits = [limit for limit in found if limit is not None]
    return list(filter(math.isfinite, limits)) if len(limits) == len(found) else None


def _of_variable_conflict(case: Case) -> list[Specification]:
    record, (name, units, _) = case.raw.variables[0], case.variables[0]
    lower, upper, value = (float(record[field]) for field in ("lower", "upper", "start"))
    if record["fixed"]:
        nearest = min(max(value, lower), upper)
        nearest = float(np.rint(nearest)) if record["integer"] else nearest
        limits = {"fixed": nearest, "lower": value, "upper": value}
    elif record["integer"]:
        limits = {"lower": float(np.floor(upper)), "upper": float(np.ceil(lower))}
    else:
        limits = {"lower": upper, "upper": lower}
    bounds = given_bounds(case)
    return [Specification(kind, name, x, units, [limits[kind]]) for _, kind, x in bounds]


def _shortest_decimal(lower: float, upper: float) -> float:
    if lower <= 0 <= upper:
        return 0.0
    candidates = (float(f"{(lower + upper) / 2:.{digits}g}") for digits in np.arange(1, 18))
    return next(candidate for candidate in candidates if lower <= candidate <= upper)
