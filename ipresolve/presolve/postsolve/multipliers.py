"""Multipliers of the original rows and bounds, from those of the reduced rows."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, Records, as_lines
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced


class Optimality:
    def __init__(self, original: Problem, point: Floats, sign: float) -> None:
        """Linearise the problem at the point. `sign` is -1 if the first objective is maximised."""
        rows, variables, self.row_count = original.rows, original.variables, len(original.rows)
        evaluation = Evaluation(original, point)
        matrix, scale = evaluation.derivatives.jacobian(evaluation.values), evaluation.scale
        # An integer is held where the solver put it.
        self.is_held = variables["fixed"] | variables["integer"]
        matrix.data[self.is_held[matrix.indices]] = 0.0
        entry_rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self.nondifferentiable = np.unique(entry_rows[~np.isfinite(matrix.data)])
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        matrix.eliminate_zeros()
        self.gradient = sign * matrix[self.row_count :].toarray().sum(axis=0)
        identity = scipy.sparse.identity(len(variables), format="csr")
        stacked = scipy.sparse.vstack([matrix[: self.row_count], identity])
        self.matrix = scipy.sparse.csr_array(stacked)
        self.sizes = abs(self.matrix)
        self.norms = self.sizes @ np.ones(len(variables))
        self.bodies = bodies = np.append(evaluation.bodies, point)
        sides = np.array([np.append(rows[side], variables[side]) for side in ("lower", "upper")])
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num([bodies - sides[0], sides[1] - bodies], nan=np.inf, posinf=np.inf)
        # The distances to the lower sides, and to the upper.
        self.gaps = np.where(sides[0] == sides[1], 0.0, np.maximum(gaps, 0))
        self.scales = np.append(scale.lenient_rows, scale.lenient_variables)
        # By constraint: the multiplier that would balance a gradient of the objective's own size.
        self.unit_multipliers = scale.objective / np.append(scale.rows, scale.variables)

    def residual(self, multipliers: Floats) -> Floats:
        return self.gradient - self.matrix.T @ multipliers

    def magnitudes(self, multipliers: Floats) -> Floats:
        """Return by variable the magnitude that its residual is relative to."""
        terms = abs(self.gradient) + self.sizes.T @ abs(multipliers)
        return np.maximum(self.unit_multipliers[self.row_count :], terms)

    def gaps_by_sign(self, multipliers: Floats) -> Floats:
        """Return each constraint's distance from the side that its multiplier's sign selects."""
        return np.where(multipliers > 0, self.gaps[0], self.gaps[1])

    def complementarity(self, multipliers: Floats) -> Floats:
        """Return each constraint's scaled error in complementarity."""
        gap = self.gaps_by_sign(multipliers) / self.scales
        size = abs(multipliers) / self.unit_multipliers
        with np.errstate(invalid="ignore", over="ignore"):
            return np.fmin(np.minimum(size, gap), size * gap)

    def error(self, multipliers: Floats) -> float:
        """Return the worst violation of stationarity, signs and complementarity."""
        if not np.isfinite(multipliers).all():
            return np.inf
        if np.append(multipliers[: self.row_count], 1.0)[self.nondifferentiable].any():
            return np.inf
        stationarity = abs(self.residual(multipliers)) / self.magnitudes(multipliers)
        return float(np.append(stationarity, self.complementarity(multipliers)).max(initial=0))


_MAX_SILENT_KKT_ERROR = 1e-5
_NEGLIGIBLE_RESIDUAL = 1e-8


class Multipliers(NamedTuple):
    """Multipliers in Ipopt's signs: the objective's gradient is J.T @ rows + lower + upper."""

    rows: Floats
    lower: Floats
    upper: Floats
    error: float  # in the optimality conditions

    @classmethod
    def of(cls, stacked: Floats, row_count: int, sign: float, error: float) -> "Multipliers":
        """Split the multipliers of the rows and then the bounds, for the objective times `sign`."""
        rows, bounds = np.split(stacked, [row_count])
        lower, upper = np.maximum(bounds, 0), np.minimum(bounds, 0)
        return cls(sign * rows + 0.0, sign * lower + 0.0, sign * upper + 0.0, error)


def recover_multipliers(
    original: Problem, reduced: Reduced, point: Floats, duals: Floats, maximises: bool
) -> Multipliers:
    """Return the original's multipliers, given the reduced conditions'. Warns if they are poor."""
    sign = -1.0 if maximises else 1.0
    optimality = Optimality(original, point, sign)
    multipliers = _Recovery(optimality, reduced, point).run(sign * duals)
    error = optimality.error(multipliers)
    if not error <= _MAX_SILENT_KKT_ERROR:
        warnings.warn(
            f"ipresolve: the multipliers miss the model's optimality conditions by {error:.1e}. "
            "The point may not be optimal, or may have no multipliers",
            stacklevel=3,
        )
    return Multipliers.of(multipliers, len(original.rows), sign, error)


class _Recovery:
    """Dual postsolve. It needs no bound multipliers, as they are the stationarity residuals."""

    def __init__(self, optimality: Optimality, reduced: Reduced, point: Floats) -> None:
        self.optimality, self.reduced, self.point = optimality, reduced, point
        self.problem, self.row_count = reduced.problem, optimality.row_count
        self.multipliers = np.zeros(self.row_count + len(point))

    def run(self, duals: Floats) -> Floats:
        optimality, multipliers = self.optimality, self.multipliers
        table = self.reduced.conditions
        is_original = table["kind"] != FROM_DOMAIN
        multipliers[self._indices(table[is_original])] = duals[is_original]
        if np.isnan(multipliers).any():  # Pyomo's own presolve has taken rows from the solver.
            everything, multipliers = np.ones(len(multipliers), bool), np.nan_to_num(multipliers)
            residual = optimality.residual(multipliers)
            refit(optimality, multipliers, residual, everything[self.row_count :], everything)
            return multipliers
        back_substitute = self._back_substitution()
        back_substitute()
        of_survivors = self.problem.survives * optimality.residual(multipliers)
        solvers_residual = self._assign_bounds(of_survivors)
        back_substitute()
        if self._pass_to_duplicates():
            back_substitute()
        self._assign_fixed_bounds()

        # What remains belongs to no single row: variables forced by inequalities, derived bounds.
        is_free = np.ones(len(multipliers), bool)
        is_free[self.reduced.rows] = False
        for allowed in (is_free, np.ones(len(multipliers), bool)):
            residual = optimality.residual(multipliers) - solvers_residual
            unbalanced = abs(residual) > _NEGLIGIBLE_RESIDUAL * optimality.magnitudes(multipliers)
            if unbalanced.any():
                refit(optimality, multipliers, residual, unbalanced, allowed)
        return multipliers

    def _indices(self, table: Records) -> Indices:
        is_bounds = table["kind"] == FROM_BOUNDS
        return np.where(is_bounds, self.row_count + table["variable"], table["row"])

    def _back_substitution(self) -> Callable[[], None]:
        """Return a function that solves for the defining rows' multipliers, by stationarity."""
        variables, matrix = self.problem.variables, self.optimality.matrix
        for defining in (self._defining_rows(), variables["row"]):
            columns = np.flatnonzero((defining != NONE) & ~self.optimality.is_held)
            rows = defining[columns]
            if len(rows) == 0:
                break
            try:
                factors = scipy.sparse.linalg.splu(matrix[rows][:, columns].tocsc())
            except RuntimeError:  # It is singular here.
                continue

            def back_substitute() -> None:
                residual = self.optimality.residual(self.multipliers)[columns]  # noqa: B023
                self.multipliers[rows] += factors.solve(residual, "T")  # noqa: B023

            return back_substitute
        return lambda: None

    def _defining_rows(self) -> Indices:
        """Return by variable the row that defines it, an equality that fixed it, or NONE."""
        variables, rows = self.problem.variables, self.problem.rows
        defining = variables["row"].copy()
        is_unused = np.append((rows["lower"] == rows["upper"]) & rows["live"], False)
        is_unused[self.reduced.rows] = False
        for sources in (variables["lower_row"], variables["upper_row"]):
            fixed = np.flatnonzero(~self.problem.survives & (defining == NONE) & is_unused[sources])
            if len(fixed):
                fixed = fixed[self.optimality.matrix[sources[fixed], fixed] != 0]
            taken, first = np.unique(sources[fixed], return_index=True)
            defining[fixed[first]], is_unused[taken] = taken, False
        return defining

    def _assign_bounds(self, residual: Floats) -> Floats:
        """Give each survivor's residual to the source of its bound. Return what no bound takes."""
        reduced, variables = self.reduced, self.problem.variables
        is_lower = residual > 0
        bound = np.where(is_lower, reduced.lower, reduced.upper)
        # Further off, the error in complementarity would exceed that in stationarity.
        sizes = self.optimality.scales[self.row_count :]
        is_near = (abs(self.point - bound) < sizes) & (residual != 0)
        is_declared = bound == np.where(is_lower, variables["lower"], variables["upper"])
        self.multipliers[self.row_count :] += np.where(is_near & is_declared, residual, 0.0)

        table = reduced.moved[reduced.moved["kind"] != FROM_DOMAIN]
        variable, slope, offset = as_lines(self.problem.graph, table["node"])
        side = np.where(is_lower[variable] == (slope > 0), table["lower"], table["upper"])
        gap = abs(np.where(np.isinf(side), np.nan, (side - offset) / slope) - bound[variable])
        fits = (is_near & ~is_declared)[variable] & (gap <= 1e-12 * abs(bound[variable]))
        chosen = np.flatnonzero(fits)[np.unique(variable[fits], return_index=True)[1]]
        self.multipliers[self._indices(table[chosen])] += residual[variable[chosen]] / slope[chosen]
        is_inactive = abs(self.point - bound) > Tolerances.activity * sizes
        is_taken = is_near & is_declared
        is_taken[variable[chosen]] = True
        return np.where(is_inactive & ~is_taken, residual, 0.0)

    def _pass_to_duplicates(self) -> bool:
        """Pass a merged row's multiplier to its active duplicate. Return whether any moved."""
        multipliers = self.multipliers
        members, leaders, ratios = self.problem.duplicates()
        offered = multipliers.copy()
        offered[members] = multipliers[leaders] * ratios
        gaps = self.optimality.gaps_by_sign(offered)
        member_gaps = gaps[members] * abs(ratios)
        better = np.flatnonzero((member_gaps < gaps[leaders]) & (offered[members] != 0))
        better = better[np.argsort(member_gaps[better], kind="stable")]
        better = better[np.unique(leaders[better], return_index=True)[1]]
        multipliers[members[better]] += offered[members[better]]
        multipliers[leaders[better]] = 0.0
        return len(better) > 0

    def _assign_fixed_bounds(self) -> None:
        """Give bound multipliers to the variables that were fixed at one of their bounds."""
        optimality, variables = self.optimality, self.problem.variables
        residual = optimality.residual(self.multipliers)
        trial = np.append(self.multipliers[: self.row_count], residual)
        is_active = optimality.gaps_by_sign(trial) <= _NEGLIGIBLE_RESIDUAL * optimality.scales
        is_fixed = ~self.problem.survives & (variables["row"] == NONE)
        is_at_bound = is_fixed & is_active[self.row_count :]
        self.multipliers[self.row_count :] += np.where(is_at_bound, residual, 0.0)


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
