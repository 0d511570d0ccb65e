"""Which variables keep their values, so that the equations determine the rest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.nlp.sizes import pushed_inside, typical_sizes
from ipresolve.nlp.symbolic import SIDES
from ipresolve.numerics.factors import pseudorandom
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, indices, nodes_under
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.problem.sparsity import declared_equations
from ipresolve.runtime.budget import OutOfTime
from ipresolve.solving.cautions.rank import Rank
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.solving.judge.verdict import Judge
from ipresolve.structure.matching import cheapest_matching, underdetermined

# The costs of solving for a variable: for each rank of its value, and from an equation that gives
# no formula for it. Its uses add at most this much.
_PER_WORTH, _IMPLICIT, _MOST_USES = 1000, 3, 5
_MOST_SWAPS, _NEGLIGIBLE_PIVOT = 30, 1e-6


def with_the_given_held(cold: ColdStart) -> Problem:
    """Return the problem with the integers fixed, and what the user has told us to hold."""
    problem = cold.raw.copy()
    variables = problem.variables
    variables["fixed"][cold.hold] = True
    _fix(cold, problem, ~variables["fixed"] & (variables["integer"] | variables["irregular"]))
    variables["integer"] = variables["irregular"] = False
    variables["kept"] &= cold.keeps & ~variables["fixed"]
    return problem


def with_freedom_held(
    cold: ColdStart, solution: Floats | None = None
) -> tuple[Problem, Indices, Indices]:
    """Return a square problem, all the variables that it holds, and those that we chose.

    The unknowns must be regular at the solution if one is known, or else near the model's values.
    """
    problem = with_the_given_held(cold)
    original = prepare(problem)
    is_spare, costs = _spare(cold, original)
    if is_spare.any() and is_on("holding a regular set"):
        point = _trial_point(cold, original) if solution is None else solution
        with suppress(OutOfTime):
            is_spare = _regular(original, point, is_spare, costs)
    _fix(cold, problem, is_spare)
    held = np.flatnonzero(problem.variables["fixed"] & ~cold.raw.variables["fixed"])
    return problem, as_indices(held), as_indices(np.flatnonzero(is_spare))


def _trial_point(cold: ColdStart, original: Problem) -> Floats:
    """Perturb the values. Defaults are often equal or zero, which makes any choice singular."""
    values, lower, upper = (original.variables[key] for key in ("start", "lower", "upper"))
    sizes = typical_sizes(original, cold.factors[Kind.VARIABLE], lower, upper)
    point = pushed_inside(values, sizes, lower, upper)
    steps = 0.05 * sizes * pseudorandom(len(point))
    point += np.clip(steps, (lower - point) / 2, (upper - point) / 2)
    return np.where(original.variables["fixed"], values, point)


def _regular(original: Problem, point: Floats, is_spare: Mask, worth: Floats) -> Mask:
    """While the others are singular, hold one that they leave open, and release one that helps."""
    judge, is_spare = Judge(replace(original, objectives=indices(0))), is_spare.copy()
    for _ in range(_MOST_SWAPS):
        variables = original.variables.copy()
        variables["fixed"] |= is_spare
        evaluation = judge.with_bounds(variables).evaluation(point)
        if (freedom := Freedom(evaluation)).solve is not None:
            break
        rank = Rank(freedom)
        free, combinations = rank.of_variables().vectors, rank.of_rows().vectors
        if free is None or combinations is None:
            break
        derivatives, sizes = evaluation.derivatives, evaluation.scale.variables
        jacobian = derivatives.jacobian(evaluation.values)
        is_significant = abs(combinations @ jacobian) > _NEGLIGIBLE_PIVOT * (
            abs(combinations) @ abs(jacobian)
        )
        released = _independent(
            (combinations @ jacobian) * is_significant * is_spare * sizes, worth
        )
        taken = _independent(free / sizes, -worth)[: len(released)]
        if not taken:
            break
        is_spare[released[: len(taken)]], is_spare[taken] = False, True
    return is_spare


def _independent(vectors: Floats, costs: Floats) -> list[int]:
    """Return cheap columns in which these vectors are independent, by Gaussian elimination."""
    vectors, found = np.nan_to_num(vectors), []
    least = _NEGLIGIBLE_PIVOT * abs(vectors).max(initial=0)
    for place, vector in enumerate(vectors):
        if (largest := abs(vector).max()) > least:
            found.append(
                column := int(np.where(abs(vector) > 1e-2 * largest, costs, np.inf).argmin())
            )
            vectors[place + 1 :] -= np.outer(vectors[place + 1 :, column] / vector[column], vector)
    return found


def _fix(cold: ColdStart, problem: Problem, chosen: Mask) -> None:
    if not chosen.any():
        return
    variables, bounds = problem.variables[chosen], (problem.variables[side] for side in SIDES)
    lower, upper, values = variables["lower"], variables["upper"], variables["start"]
    sizes = typical_sizes(cold.prepared, cold.factors[Kind.VARIABLE], *bounds)[chosen]
    values = np.where(np.isnan(values), pushed_inside(values, sizes, lower, upper), values)
    whole = np.clip(np.rint(np.nan_to_num(variables["start"])), np.ceil(lower), np.floor(upper))
    problem.variables["start"][chosen] = np.where(
        variables["integer"], whole, values.clip(lower, upper)
    )
    problem.variables["fixed"][chosen] = True


def _spare(cold: ColdStart, original: Problem) -> tuple[Mask, Floats]:
    """Return which variables to hold, and each value's worth. The least worthy are solved for."""
    variables, (_, pattern) = original.variables, declared_equations(original)
    part, is_spare = underdetermined(pattern), np.zeros(len(variables), bool)
    is_spare[part.columns] = True
    is_spare &= nodes_under(original.graph, as_indices(original.rows["node"], original.objectives))[
        : len(variables)
    ] & (variables["lower"] < variables["upper"])
    worth = np.zeros(len(variables))
    if len(part.rows):
        loose = pattern.take(part.rows)
        loose = loose.only(is_spare[loose.columns])
        worth[part.columns] = _worth(cold, variables["start"][part.columns], part.columns)
        worth[cold.shunned] = 0
        # Of two that are worth as much, holding the one in more equations leaves smaller blocks.
        uses = np.bincount(pattern.columns, 1 + ~pattern.marked, len(variables))
        costs = 1 + _PER_WORTH * worth + np.minimum(uses, _MOST_USES)
        is_spare[cheapest_matching(loose, costs[loose.columns] + _IMPLICIT * ~loose.marked)] = False
    return is_spare, worth


def _worth(cold: ColdStart, values: np.ndarray, chosen: Indices) -> np.ndarray:
    """Rank values from none, by way of zero and a default, to one that someone has set.

    Within each rank, a variable of a small family is a unit's design rather than its state. And a
    state among fixed ones belongs to a feed.
    """
    is_default, namesakes = cold.hints.declarations(chosen) if cold.hints else (False, 1)
    ranks = np.select([np.isnan(values), is_default & (values == 0), is_default], [0, 1, 2], 3)
    if cold.streams is None:
        return ranks + 0.5 / namesakes
    homes, is_carried = cold.streams.homes, cold.streams.is_carried
    feeds = homes[is_carried & cold.raw.variables["fixed"]]
    is_fed = (is_carried & np.isin(homes, feeds))[chosen] & (ranks == 3)
    return ranks + np.where(is_fed, 0.75, 0.5 / namesakes)
