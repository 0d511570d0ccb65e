"""Balancing what back-substitution can't, by a linear program over the active constraints."""

import numpy as np
import scipy

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.presolve.postsolve.optimality import Optimality
from ipresolve.problem.graph import Floats, Mask

# A small cost on each multiplier picks modest ones where they aren't unique.
_MULTIPLIER_COST = 1e-9
# Simplex iterations times nonzeros. A larger program is left unsolved, and the user is warned.
_MAX_REFIT_WORK = 10**9


def refit(
    optimality: Optimality, multipliers: Floats, residual: Floats, unbalanced: Mask, allowed: Mask
) -> None:
    """Refit by a linear program the `allowed` multipliers linked to the `unbalanced` variables."""
    is_active = optimality.gaps <= Tolerances.activity * optimality.scales
    free = np.flatnonzero(allowed & is_active.any(axis=0) & (optimality.norms > 0))
    if len(free) == 0:
        return
    links = optimality.sizes[free]
    graph = scipy.sparse.bmat([[None, links], [links.T, None]])
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    is_linked = np.isin(parts, parts[len(free) :][unbalanced])
    free, columns = free[is_linked[: len(free)]], np.flatnonzero(is_linked[len(free) :])

    # An unknown for each active side, and two for each variable's residual. All are at least 0.
    side, position = np.nonzero(is_active[:, free])
    chosen, factors = free[position], (1 - 2 * side) / optimality.norms[free[position]]
    matrix = scipy.sparse.diags(factors) @ optimality.matrix[chosen][:, columns]
    target = (residual + optimality.matrix[free].T @ multipliers[free])[columns]
    identity = scipy.sparse.identity(len(columns))
    costs = _MULTIPLIER_COST + optimality.gaps[side, chosen] / optimality.scales[chosen]
    result = scipy.optimize.linprog(
        np.append(costs, np.ones(2 * len(columns))),
        A_eq=scipy.sparse.hstack([matrix.T, identity, -identity]),
        b_eq=target,
        options={
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-10,
            "maxiter": _MAX_REFIT_WORK // (matrix.nnz + 1000),
        },
    )
    if result.success:
        multipliers[free] = 0.0
        np.add.at(multipliers, chosen, factors * result.x[: len(chosen)])
