"""How well a point meets all that the original problem asks."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from ipresolve.problem.derivatives import jacobian
from ipresolve.problem.either_or import pair_violations, paired
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats
from ipresolve.problem.names import Named, Names
from ipresolve.problem.problem import Problem


class Demand(Enum):
    """With the words for one of them."""

    ROW = "{}"
    BOUNDS = "the bounds of {}"
    INTEGRALITY = "the integrality of {}"
    PAIR = "the complementarity {}"
    SET = "the special ordered set {}"


class Breach(NamedTuple):
    amount: float  # infinite if a value is undefined
    demand: Demand
    place: int  # of a row, a variable or a set

    def named(self, problem: Problem, names: Names) -> Named:
        if self.demand in (Demand.ROW, Demand.PAIR):
            return names.row(self.place)
        if self.demand != Demand.SET:
            return names.variable(self.place)
        broken = problem.sets[self.place]
        first = names.variable(broken.members[0])
        if broken.component is None:
            return first._replace(name=f"that holds {first.name}")
        return Named(broken.component.name, "", broken.component)


def largest_breach(original: Problem, point: Floats) -> Breach:
    return _worst(_amounts(original, evaluate(original.graph, original.opaques, point)))


def relative_breach(original: Problem, point: Floats, harmless: float) -> Breach:
    """An amount above `harmless` is relative to its row's terms, or to its variable's value."""
    rows, values = original.rows, evaluate(original.graph, original.opaques, point)
    amounts = _amounts(original, values)
    of_rows = amounts[Demand.ROW]
    if len(suspects := np.flatnonzero((of_rows > harmless) & (of_rows < np.inf))):
        with np.errstate(invalid="ignore"):
            terms = abs(jacobian(original, rows["node"][suspects], values)) @ abs(point)
        of_rows[suspects] /= np.maximum(rows["scale"][suspects], np.nan_to_num(terms, posinf=0))
    amounts[Demand.BOUNDS] /= np.maximum(1, abs(np.nan_to_num(point)))
    return _worst(amounts)


def has_objective_value(original: Problem, point: Floats) -> bool:
    """True if there is no objective."""
    first = original.objectives[:1]
    return not (
        len(first) and np.isnan(evaluate(original.graph, original.opaques, point)[first[0]])
    )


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


def _worst(amounts: dict[Demand, Floats]) -> Breach:
    demand = max(amounts, key=lambda key: amounts[key].max(initial=0))
    own = np.append(amounts[demand], 0.0)
    return Breach(float(own.max()), demand, int(own.argmax()))
