"""A solution for some other number, where the values in the model lead no solver anywhere."""

from dataclasses import replace

import numpy as np

from ipresolve.nlp.symbolic import VALUE
from ipresolve.presolve.attempts import exact_contradiction
from ipresolve.problem.graph import Indices, as_indices, indices
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import Budget, within
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.initialization import find_start
from ipresolve.studies.repair.ranking import Candidate
from ipresolve.studies.repair.solver import ElasticSolver

# The usual slips are a wrong unit and a lost digit.
_FACTORS, _MOST_LEVERS, _TRIES = (10.0, 0.1, 2.0, 0.5, 1e3, 1e-3), 25, 12


def guessed(solver: ElasticSolver, in_order: Indices, budget: Budget) -> Candidate | None:
    """The first fixed value whose multiple presolve doesn't refute, and `initialize` solves."""
    inquiry, seconds = solver.inquiry, min(budget.seconds / _TRIES, 10.0)
    own = {index: variable for variable, index in enumerate(inquiry.places.tolist())}
    levers = inquiry.levers[in_order]
    is_fit = (
        (levers["side"] == VALUE) & (levers["old"] != 0) & np.isin(levers["index"], inquiry.places)
    )
    for factors in np.reshape(_FACTORS, (-1, 2)):
        for place, factor in ((p, f) for p in in_order[is_fit][:_MOST_LEVERS] for f in factors):
            raw = replace(inquiry.job.raw.copy(), objectives=indices(0))
            lever = inquiry.levers[place]
            raw.variables["start"][own[lever["index"]]] = number = factor * lever["old"]
            if budget.exhausted:
                return None
            if exact_contradiction(prepare(raw), inquiry.job.options) is not None:
                continue
            try:
                with within(seconds):
                    start = find_start(replace(inquiry.job, raw=raw).cold_start())
            except ModelError:
                return None
            if start.converged and start.violation is None:
                return Candidate(
                    as_indices([place]), np.array([number]), solver.placed(start.values)
                )
    return None
