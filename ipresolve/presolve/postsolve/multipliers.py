"""Multipliers of the original rows and bounds, from those of the reduced rows."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.presolve.postsolve.optimality import Optimality
from ipresolve.presolve.postsolve.refit import refit
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN
from ipresolve.problem.graph import NONE, Floats, Indices, Records, as_lines
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced

_POOR = 1e-5
_UNBALANCED = 1e-8


class Multipliers(NamedTuple):
    """In Ipopt's signs: the objective's gradient is J.T @ rows + lower + upper."""

    rows: Floats
    lower: Floats
    upper: Floats
    error: float  # in the optimality conditions

    @classmethod
    def of(cls, forces: Floats, row_count: int, sign: float, error: float) -> "Multipliers":
        """From those of the rows and then of the bounds, for the objective times `sign`."""
        rows, bounds = np.split(forces, [row_count])
        lower, upper = np.maximum(bounds, 0), np.minimum(bounds, 0)
        return cls(sign * rows + 0.0, sign * lower + 0.0, sign * upper + 0.0, error)


def recover(
    original: Problem, reduced: Reduced, point: Floats, duals: Floats, maximises: bool
) -> Multipliers:
    """`duals` are by reduced condition. Warns if the outcome is poor."""
    sign = -1.0 if maximises else 1.0
    optimality = Optimality(original, point, sign)
    found = _Recovery(optimality, reduced, point).run(sign * duals)
    error = optimality.error(found)
    if not error <= _POOR:
        warnings.warn(
            f"ipresolve: the multipliers miss the model's optimality conditions by {error:.1e}. "
            "The point may not be optimal, or may have no multipliers",
            stacklevel=3,
        )
    return Multipliers.of(found, len(original.rows), sign, error)


class _Recovery:
    """The solver's bound multipliers aren't needed, as they are what its rows leave over."""

    def __init__(self, optimality: Optimality, reduced: Reduced, point: Floats) -> None:
        self.optimality, self.reduced, self.point = optimality, reduced, point
        self.problem, self.row_count = reduced.problem, optimality.row_count
        self.multipliers = np.zeros(self.row_count + len(point))

    def run(self, duals: Floats) -> Floats:
        optimality, table, multipliers = self.optimality, self.reduced.conditions, self.multipliers
        is_own = table["kind"] != FROM_DOMAIN
        multipliers[self._places(table[is_own])] = duals[is_own]
        if np.isnan(multipliers).any():  # Pyomo's own presolve has taken rows from the solver.
            everything, multipliers = np.ones(len(multipliers), bool), np.nan_to_num(multipliers)
            residual = optimality.residual(multipliers)
            refit(optimality, multipliers, residual, everything[self.row_count :], everything)
            return multipliers
        balance = self._balancer()
        balance()
        solvers_residual = self._assign_bounds(
            self.problem.survives * optimality.residual(multipliers)
        )
        balance()
        if self._pass_to_duplicates():
            balance()
        self._assign_own_bounds()

        # What remains has no one owner: forced variables, and derived bounds.
        is_free = np.ones(len(multipliers), bool)
        is_free[self.reduced.rows] = False
        for allowed in (is_free, np.ones(len(multipliers), bool)):
            ours = optimality.residual(multipliers) - solvers_residual
            unbalanced = abs(ours) > _UNBALANCED * optimality.magnitudes(multipliers)
            if unbalanced.any():
                refit(optimality, multipliers, ours, unbalanced, allowed)
        return multipliers

    def _places(self, table: Records) -> Indices:
        is_bounds = table["kind"] == FROM_BOUNDS
        return np.where(is_bounds, self.row_count + table["variable"], table["row"])

    def _balancer(self) -> Callable[[], None]:
        """It sets the multiplier of each spent row so that the variable it gave is stationary."""
        variables, matrix = self.problem.variables, self.optimality.matrix
        for givers in (self._givers(), variables["row"]):
            columns = np.flatnonzero((givers != NONE) & ~self.optimality.is_held)
            rows = givers[columns]
            if len(rows) == 0:
                break
            try:
                factors = scipy.sparse.linalg.splu(matrix[rows][:, columns].tocsc())
            except RuntimeError:  # It is singular here.
                continue

            def balance() -> None:
                residual = self.optimality.residual(self.multipliers)[columns]  # noqa: B023
                self.multipliers[rows] += factors.solve(residual, "T")  # noqa: B023

            return balance
        return lambda: None

    def _givers(self) -> Indices:
        """By variable: the row that defines it, or an equality that pinned it, or NONE."""
        variables, rows = self.problem.variables, self.problem.rows
        givers = variables["row"].copy()
        is_spare = np.append((rows["lower"] == rows["upper"]) & rows["live"], False)
        is_spare[self.reduced.rows] = False
        for behind in (variables["lower_row"], variables["upper_row"]):
            pinned = np.flatnonzero(~self.problem.survives & (givers == NONE) & is_spare[behind])
            if len(pinned):
                pinned = pinned[self.optimality.matrix[behind[pinned], pinned] != 0]
            taken, first = np.unique(behind[pinned], return_index=True)
            givers[pinned[first]], is_spare[taken] = taken, False
        return givers

    def _assign_bounds(self, residual: Floats) -> Floats:
        """Give each survivor's residual to what its bound came from. Return what no bound takes."""
        reduced, variables = self.reduced, self.problem.variables
        is_lower = residual > 0
        bound = np.where(is_lower, reduced.lower, reduced.upper)
        # Further off, the error in complementarity would exceed that in stationarity.
        sizes = self.optimality.scales[self.row_count :]
        is_pressed = (abs(self.point - bound) < sizes) & (residual != 0)
        is_declared = bound == np.where(is_lower, variables["lower"], variables["upper"])
        self.multipliers[self.row_count :] += np.where(is_pressed & is_declared, residual, 0.0)

        table = reduced.moved[reduced.moved["kind"] != FROM_DOMAIN]
        variable, slope, offset = as_lines(self.problem.graph, table["node"])
        side = np.where(is_lower[variable] == (slope > 0), table["lower"], table["upper"])
        gap = abs(np.where(np.isinf(side), np.nan, (side - offset) / slope) - bound[variable])
        fits = (is_pressed & ~is_declared)[variable] & (gap <= 1e-12 * abs(bound[variable]))
        chosen = np.flatnonzero(fits)[np.unique(variable[fits], return_index=True)[1]]
        self.multipliers[self._places(table[chosen])] += residual[variable[chosen]] / slope[chosen]
        is_inactive = abs(self.point - bound) > Tolerances.activity * sizes
        is_taken = is_pressed & is_declared
        is_taken[variable[chosen]] = True
        return np.where(is_inactive & ~is_taken, residual, 0.0)

    def _pass_to_duplicates(self) -> bool:
        """A row that took over another's side hands back the multiplier of that side."""
        multipliers, (members, leaders, ratios) = self.multipliers, self.problem.duplicates()
        offered = multipliers.copy()
        offered[members] = multipliers[leaders] * ratios
        gaps = self.optimality.gaps_pressed(offered)
        nearness = gaps[members] * abs(ratios)
        better = np.flatnonzero((nearness < gaps[leaders]) & (offered[members] != 0))
        better = better[np.argsort(nearness[better], kind="stable")]
        better = better[np.unique(leaders[better], return_index=True)[1]]
        multipliers[members[better]] += offered[members[better]]
        multipliers[leaders[better]] = 0.0
        return len(better) > 0

    def _assign_own_bounds(self) -> None:
        """To the variables that were fixed at one of them."""
        optimality, variables = self.optimality, self.problem.variables
        residual = optimality.residual(self.multipliers)
        gap = optimality.gaps_pressed(np.append(self.multipliers[: self.row_count], residual))[
            self.row_count :
        ]
        is_at_bound = (
            ~self.problem.survives
            & (variables["row"] == NONE)
            & (gap <= _UNBALANCED * optimality.scales[self.row_count :])
        )
        self.multipliers[self.row_count :] += np.where(is_at_bound, residual, 0.0)
