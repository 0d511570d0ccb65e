"""How well a point meets all that the original problem asks."""

from contextlib import suppress
from enum import Enum
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.rounding import rounding_at
from ipresolve.nlp.values import values_at
from ipresolve.problem.either_or import pair_violations, paired
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.names import Named, Names
from ipresolve.problem.problem import Problem
from ipresolve.solving.judge.reading import Reading


class Demand(Enum):
    """With the words for one of them."""

    ROW = "{}"
    NOISE = "{}, whose value is rounding noise there,"
    BOUNDS = "the bounds of {}"
    INTEGRALITY = "the integrality of {}"
    PAIR = "the complementarity {}"
    SET = "the special ordered set {}"


class Violation(NamedTuple):
    amount: float  # infinite if a value is undefined
    demand: Demand
    place: int  # of a row, a variable or a set

    def in_words(self, problem: Problem, names: Names) -> str:
        return str(self.demand.value.format(self.named(problem, names).name))

    def named(self, problem: Problem, names: Names) -> Named:
        if self.demand in (Demand.ROW, Demand.NOISE, Demand.PAIR):
            return names.row(self.place)
        if self.demand != Demand.SET:
            return names.variable(self.place)
        broken = problem.sets[self.place]
        first = names.variable(broken.members[0])
        if broken.component is None:
            return first._replace(name=f"that holds {first.name}")
        return Named(broken.component.name, "", broken.component)


def largest_violation(original: Problem, point: Floats) -> Violation:
    """In its own units."""
    return _worst(_amounts(original, values_at(original, point)))


def relative_violation(reading: Reading, harmless: float) -> Violation:
    """An amount above `harmless` is relative to its row's terms, or to its variable's value."""
    problem, rows = reading.problem, reading.problem.rows
    amounts = _amounts(problem, reading.values)
    misses = amounts[Demand.ROW].copy()
    if (is_suspect := (misses > harmless) & (misses < np.inf)).any():
        with suppress(TooDense):
            amounts[Demand.ROW][is_suspect] /= np.fmax(rows["scale"], reading.reach)[is_suspect]
    # At a pole the slopes are noise, so they excuse nothing, and the row's own noise counts.
    noise, is_at_a_pole = (own[rows["node"]] for own in rounding_at(problem, reading.values))
    if (is_at_a_pole := is_at_a_pole & np.isfinite(misses)).any():
        doubts = (misses + noise) / np.maximum(rows["scale"], reading.summands)
        amounts[Demand.NOISE] = np.where(
            is_at_a_pole & (noise > misses), np.nan_to_num(doubts, nan=np.inf), 0
        )
        amounts[Demand.ROW] = np.where(
            is_at_a_pole & (noise <= misses), doubts, amounts[Demand.ROW]
        )
    amounts[Demand.BOUNDS] /= np.maximum(1, abs(np.nan_to_num(reading.point)))
    return _worst(amounts)


def _amounts(original: Problem, values: Floats) -> dict[Demand, Floats]:
    rows, variables = original.rows, original.variables
    bodies, point = values[rows["node"]], values[: len(variables)]
    chosen, of_pairs = paired(rows), np.zeros(len(rows))
    partners = rows["partner"][chosen]
    with np.errstate(invalid="ignore"):
        of_pairs[chosen] = pair_violations(bodies[chosen], variables[partners], point[partners])
        amounts = {
            Demand.ROW: np.fmax(rows["lower"] - bodies, bodies - rows["upper"]),
            Demand.BOUNDS: np.fmax(variables["lower"] - point, point - variables["upper"]),
            Demand.INTEGRALITY: np.where(variables["integer"], abs(point - np.rint(point)), 0.0),
            Demand.PAIR: of_pairs,
            Demand.SET: np.array([own.violation(point) for own in original.sets]),
        }
    return {key: np.nan_to_num(own, nan=np.inf, posinf=np.inf) for key, own in amounts.items()}


def _worst(amounts: dict[Demand, Floats]) -> Violation:
    demand = max(amounts, key=lambda key: amounts[key].max(initial=0))
    own = np.append(amounts[demand], 0.0)
    return Violation(float(own.max()), demand, int(own.argmax()))
