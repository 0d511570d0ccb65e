"""From a presolved problem to its blocks, ready to be searched."""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.system import system_of
from ipresolve.presolve.tighten.bounds import propagated
from ipresolve.problem.conditions import row_conditions
from ipresolve.problem.equations import equations_in
from ipresolve.problem.graph import Floats, Mask
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.budget import Budget
from ipresolve.structure.matching import UNMATCHED, maximum_matching
from ipresolve.studies.multiplicity.proofs import Proofs
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.squareness import require_determined
from ipresolve.studies.multiplicity.stages import Stages, pairs_of


class SearchPlan(NamedTuple):
    whole: Reduced  # with every live row, since one that is redundant for a solver may be needed
    stages: Stages
    proofs: Proofs
    starts: Floats  # by variable: the user's values, or NaN


def plan_for(search: RootSearch, problem: Problem, is_unknown: Mask, budget: Budget) -> SearchPlan:
    """Equations beyond those that determine the unknowns only refute. Raises Contradiction."""
    origin = search.origin
    ranges, table = propagated(problem, search.options), row_conditions(problem)
    is_unknown, bounds = is_unknown & problem.survives, np.array(problem.proven_bounds())
    places, pattern = equations_in(problem, table, is_unknown)
    require_determined(pattern, is_unknown, origin)
    matching, starts = maximum_matching(pattern), problem.variables["start"]
    is_matched = matching != UNMATCHED
    pairs = pairs_of(problem, origin, table, places[is_matched], matching[is_matched], bounds)
    system = system_of(problem.graph, pairs, len(is_unknown))
    stages = Stages(problem, system, np.clip(np.nan_to_num(starts), *bounds), budget)
    whole = Reduced(problem, bounds[0], bounds[1], table)
    return SearchPlan(whole, stages, Proofs(stages, ranges, search.effort.proof), starts)
