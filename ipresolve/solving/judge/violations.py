"""How well a point meets all that the original problem asks."""

from contextlib import suppress
from enum import Enum
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import values_at
from ipresolve.problem.disjunctions import complementary_rows, pair_violations
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.names import Named, Names
from ipresolve.problem.problem import Problem

_SMALLEST_SIZE = 1e-300  # in place of a size of 0


class Demand(Enum):
    """A kind of requirement on a point. Its value is the phrase that names one of that kind."""

    ROW = "{}"
    NOISE = "{}, whose value is rounding noise there,"
    BOUNDS = "the bounds of {}"
    INTEGRALITY = "the integrality of {}"
    PAIR = "the complementarity {}"
    SET = "the special ordered set {}"

    @property
    def is_discrete(self) -> bool:
        """Whether no small move of the continuous variables would meet it."""
        return self in (Demand.INTEGRALITY, Demand.PAIR, Demand.SET)


class ScaledViolation(NamedTuple):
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


def largest_violation(original: Problem, point: Floats) -> ScaledViolation:
    """Return the worst violation, in the units of its row or variable."""
    return _worst(_amounts(original, values_at(original, point)))


def relative_violation(evaluation: Evaluation) -> ScaledViolation:
    """Return the worst violation, relative to the lenient scale of its row or variable."""
    problem, roots = evaluation.problem, evaluation.problem.rows["node"]
    amounts = _amounts(problem, evaluation.values)
    violations, oversteps = amounts[Demand.ROW], amounts[Demand.BOUNDS]
    terms = np.fmax(evaluation.term_magnitudes, problem.rows["fixed_term"]).clip(_SMALLEST_SIZE)
    row_sizes, sizes = terms, np.fmax(abs(evaluation.point), _SMALLEST_SIZE)
    # The scale is no smaller than these, and is worth its time only if it may matter.
    if (violations > Tolerances.rounding * terms).any() or oversteps.max(initial=0) > 0:
        with suppress(TooDense):
            row_sizes, sizes = evaluation.scale.lenient_rows, evaluation.scale.lenient_variables
    if (violations > Tolerances.feasibility * row_sizes).any():
        row_sizes = np.fmax(row_sizes, _sizes_before_vanishing(evaluation))
    amounts[Demand.ROW], amounts[Demand.BOUNDS] = violations / row_sizes, oversteps / sizes
    # At a pole the derivatives are noise, so they excuse nothing, and the row's own noise counts.
    noise = evaluation.rounding.noise[roots]
    if (is_at_a_pole := evaluation.rounding.is_at_a_pole[roots] & np.isfinite(violations)).any():
        with_noise = np.nan_to_num((violations + noise) / terms, nan=np.inf, posinf=np.inf)
        amounts[Demand.NOISE] = np.where(is_at_a_pole & (noise > violations), with_noise, 0)
        is_real = is_at_a_pole & (noise <= violations)
        amounts[Demand.ROW] = np.where(is_real, with_noise, amounts[Demand.ROW])
    amounts[Demand.ROW][violations == np.inf] = np.inf
    amounts[Demand.BOUNDS][oversteps == np.inf] = np.inf
    return _worst(amounts)


def _sizes_before_vanishing(evaluation: Evaluation) -> Floats:
    """Return each row's terms at the start, if all have since vanished, as in `1/r == 2/r**2`."""
    problem, rows = evaluation.problem, evaluation.problem.rows
    start = np.clip(np.nan_to_num(problem.variables["start"]), *evaluation.bounds)
    before = Evaluation(problem, start).term_magnitudes
    has_no_constant = (rows["fixed_term"] == 0) & ((rows["lower"] == 0) | (rows["upper"] == 0))
    has_vanished = has_no_constant & (evaluation.term_magnitudes < Tolerances.feasibility * before)
    return np.where(has_vanished & (before < np.inf), before, 0)


def _amounts(original: Problem, values: Floats) -> dict[Demand, Floats]:
    rows, variables = original.rows, original.variables
    bodies, point = values[rows["node"]], values[: len(variables)]
    chosen, of_pairs = complementary_rows(rows), np.zeros(len(rows))
    partners = rows["partner"][chosen]
    with np.errstate(invalid="ignore"):
        of_pairs[chosen] = pair_violations(bodies[chosen], variables[partners], point[partners])
        amounts = {
            Demand.ROW: np.fmax(rows["lower"] - bodies, bodies - rows["upper"]),
            Demand.BOUNDS: np.fmax(variables["lower"] - point, point - variables["upper"]),
            Demand.INTEGRALITY: np.where(variables["integer"], abs(point - np.rint(point)), 0.0),
            Demand.PAIR: of_pairs,
            Demand.SET: np.array([sos.violation(point) for sos in original.sets]),
        }
    return {key: np.nan_to_num(array, nan=np.inf, posinf=np.inf) for key, array in amounts.items()}


def _worst(amounts: dict[Demand, Floats]) -> ScaledViolation:
    demand = max(amounts, key=lambda key: amounts[key].max(initial=0))
    array = np.append(amounts[demand], 0.0)
    return ScaledViolation(float(array.max()), demand, int(array.argmax()))
