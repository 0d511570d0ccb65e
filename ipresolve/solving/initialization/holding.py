"""Which variables keep their values, so that the equations determine the rest."""

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.nlp.sizes import inside, typical_sizes
from ipresolve.problem.equations import declared_equations
from ipresolve.problem.graph import Indices, Mask, as_indices, held_by
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.structure.determination import underdetermined
from ipresolve.structure.matching import cheapest_matching

# The costs of solving for a variable: for each rank of its value, and from an equation that gives
# no formula for it. Its uses add at most this much.
_PER_WORTH, _IMPLICIT, _MOST_USES = 1000, 3, 5


def with_freedom_held(cold: ColdStart) -> tuple[Problem, Indices]:
    """The problem as it was read, with those variables fixed. Integers are always among them."""
    problem = cold.raw.copy()
    variables = problem.variables
    is_free = ~variables["fixed"]
    variables["fixed"][cold.hold] = True
    _fix(cold, problem, ~variables["fixed"] & (variables["integer"] | variables["irregular"]))
    variables["integer"] = variables["irregular"] = False
    variables["kept"] &= cold.keeps & ~variables["fixed"]
    _fix(cold, problem, _spare(cold, prepare(problem)))
    return problem, as_indices(np.flatnonzero(is_free & variables["fixed"]))


def _fix(cold: ColdStart, problem: Problem, chosen: Mask) -> None:
    own = problem.variables[chosen]
    lower, upper, values = own["lower"], own["upper"], own["start"]
    sizes = typical_sizes(values, cold.factors[Kind.VARIABLE][chosen], lower, upper)
    values = np.where(np.isnan(values), inside(values, sizes, lower, upper), values)
    whole = np.clip(np.rint(np.nan_to_num(own["start"])), np.ceil(lower), np.floor(upper))
    problem.variables["start"][chosen] = np.where(own["integer"], whole, values.clip(lower, upper))
    problem.variables["fixed"][chosen] = True


def _spare(cold: ColdStart, original: Problem) -> Mask:
    """The equations are matched with the variables whose values matter least."""
    variables, (_, pattern) = original.variables, declared_equations(original)
    part, is_spare = underdetermined(pattern), np.zeros(len(variables), bool)
    is_spare[part.columns] = True
    is_spare &= held_by(original.graph, as_indices(original.rows["node"], original.objectives))[
        : len(variables)
    ] & (variables["lower"] < variables["upper"])
    if len(part.rows):
        own = pattern.take(part.rows)
        own = own.only(is_spare[own.columns])
        worth = np.zeros(len(variables))
        worth[part.columns] = _worth(cold, variables["start"][part.columns], part.columns)
        # Of two that are worth as much, holding the one in more equations leaves smaller blocks.
        uses = np.bincount(pattern.columns, 1 + ~pattern.marked, len(variables))
        costs = 1 + _PER_WORTH * worth + np.minimum(uses, _MOST_USES)
        is_spare[cheapest_matching(own, costs[own.columns] + _IMPLICIT * ~own.marked)] = False
    return is_spare


def _worth(cold: ColdStart, values: np.ndarray, chosen: Indices) -> np.ndarray:
    """From none, by way of zero and a component's default, to a value that someone has set.

    Within each rank, a variable of a small family is a unit's design rather than its state.
    """
    is_default, namesakes = cold.hints.declarations(chosen) if cold.hints else (False, 1)
    ranks = np.select([np.isnan(values), is_default & (values == 0), is_default], [0, 1, 2], 3)
    return ranks + 0.5 / namesakes
