"""An initialisation from end to end: hold, solve, choose again if need be, and leave a collapse."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipresolve.backends.installation import require_functions
from ipresolve.problem.graph import indices
from ipresolve.problem.sparsity import refusing_too_dense
from ipresolve.runtime.clock import OutOfTime, time_left
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.cautions import Review
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.choosing_again import with_all_free
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.holding import with_freedom_held, with_the_given_held
from ipresolve.solving.initialization.passes import Initialised, solved_in_blocks
from ipresolve.solving.presolved import presolve_problem

_MOST_REVIVALS = 8  # One population may need another.


def find_start(cold: ColdStart, evaluations: float = np.inf) -> Initialised:
    """Initialise a problem, with at most so many evaluations of each equation on average."""
    require_functions(cold.raw)
    equations = max(1, int((cold.raw.rows["lower"] == cold.raw.rows["upper"]).sum()))
    cold = replace(cold, budget=time_left(evaluations * equations))
    with refusing_too_dense(), showing_progress(), np.errstate(all="ignore"):
        start = solved_in_blocks(cold, *with_freedom_held(cold))
        if (
            cold.effort > Effort.LEAST
            and len(start.chosen)
            and not start.is_final
            and is_on("moving the held")
        ):
            with suppress(OutOfTime):
                start = _chosen_again(cold, start)
        if start.converged:
            start = _not_collapsed(cold, start)
    start.evaluations = round(cold.budget.spent / equations)
    return start


def _chosen_again(cold: ColdStart, first: Initialised) -> Initialised:
    announce("moving the variables that are held")
    free = replace(with_the_given_held(cold), objectives=indices(0))
    outcome = presolve_problem(free, cold.origin, cold.options)
    if outcome.explanation is not None:  # It needs none of our choices.
        return (
            replace(first, proof=outcome.explanation, chosen=indices(0)) if first.proof else first
        )
    if (solution := with_all_free(cold, outcome, first.chosen, first.values)) is None:
        return first
    problem, held, chosen = with_freedom_held(cold, solution)
    given = problem.variables["start"].copy()
    # Where the choice is new, the user's values for those may do after all.
    for values in [given] * (not np.array_equal(chosen, first.chosen)) + [solution]:
        problem.variables["start"] = np.where(problem.variables["fixed"], values, solution)
        if (start := solved_in_blocks(cold, problem.copy(), held, chosen)).converged:
            return start
    return first


def _not_collapsed(cold: ColdStart, start: Initialised) -> Initialised:
    """Nobody has hinted at a state, so we go on to one in which nothing has vanished."""
    for _ in range(_MOST_REVIVALS):
        if start.verdict is None:
            break
        start.concerns = Review(
            start.problem, cold.origin, start.verdict, cold.reluctance
        ).concerns()
        other = next(
            (concern.other for concern in start.concerns if concern.other is not None), None
        )
        if other is None or cold.effort is Effort.LEAST or not is_on("reviving"):
            break
        after = start.at(other)
        if not after.converged or (after.violation is not None and start.violation is None):
            break
        start = after
    return start
