"""The scaling factors that we give a solver."""

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced


def scaling_factors(reduced: Reduced) -> list[Floats]:
    """For the variables, the rows and the objective, at the start. Raises TooDense.

    They are not rounded, so that the solver gets the same problem in any units. A row is measured
    as the solver gets it, since a substitution may bring in far larger terms.
    """
    problem, table = reduced.as_problem(), reduced.conditions
    with np.errstate(all="ignore"):
        evaluation = Evaluation(problem, np.nan_to_num(problem.variables["start"])).inside()
        scale, derivatives = evaluation.scale, evaluation.derivatives
        sizes, steepest = scale.variables.copy(), np.zeros(len(derivatives.roots))
        moves = (sizes * evaluation.is_free)[derivatives.columns]
        np.fmax.at(steepest, derivatives.rows, abs(evaluation.jacobian) * moves)
    # A slope may vanish by chance.
    lengths = np.bincount(derivatives.rows, minlength=len(table))[: len(table)].clip(1)
    of_conditions = np.maximum(
        steepest[: len(table)], Tolerances.significance * scale.rows / lengths
    )
    of_rows = np.ones(len(reduced.problem.rows))
    for kind, field, found in (FROM_ROW, "row", of_rows), (FROM_BOUNDS, "variable", sizes):
        is_of_kind = table["kind"] == kind
        found[table[field][is_of_kind]] = of_conditions[is_of_kind]
    of_objectives = np.full(len(problem.objectives), scale.objective)
    return [1 / part for part in (sizes, of_rows, of_objectives)]
