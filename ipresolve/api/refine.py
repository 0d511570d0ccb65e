"""Taking a solution of a model's equations on to the last digits that floats allow."""

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from ipresolve.formats.pyomo.reader import read_model
from ipresolve.problem.derivatives import jacobian
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import as_indices
from ipresolve.problem.prepare import prepare
from ipresolve.solving.least_norm import least_norm_solver, with_unit_rows

_MOST_STEPS = 20  # At a double root, each leaves a quarter of the residual.


def refine(model: BlockData, held: list[VarData]) -> None:
    """Whole Newton steps within the bounds, for as long as they lessen the largest residual."""
    raw, source = read_model(model, None)
    problem = prepare(raw)
    variables = problem.variables
    rows = problem.rows[problem.rows["lower"] == problem.rows["upper"]]
    is_free = ~variables["fixed"] & ~variables["integer"] & np.isfinite(variables["start"])
    is_free &= variables["lower"] < variables["upper"]
    is_free[[source.variable_index[id(variable)] for variable in held]] = False
    roots, free, point = as_indices(rows["node"]), np.flatnonzero(is_free), variables["start"]
    if len(roots) == 0 or len(free) == 0:
        return
    best, least = point, np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            values = evaluate(problem.graph, problem.opaques, point)
            residuals = values[roots] - rows["lower"]
            if not (largest := np.abs(residuals).max()) < least:
                break
            best, least, sizes = point, largest, np.maximum(1, np.abs(point[free]))
            matrix, norms = with_unit_rows(jacobian(problem, roots, values)[:, free] * sizes)
            if (solve := least_norm_solver(matrix)) is None:
                break
            point = point.copy()
            point[free] += sizes * solve(-residuals / norms)
            point[free] = point[free].clip(variables["lower"][free], variables["upper"][free])
    source.load(np.where(is_free, best, raw.variables["start"]))
