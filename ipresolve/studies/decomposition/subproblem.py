"""One region as a problem of its own, in which all that lies outside is an input."""

from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.origin import scaling_only_origin
from ipresolve.formats.pyomo.operators import portable
from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import NONE, Floats, Indices, Mask
from ipresolve.problem.growth import with_pairs, with_products, with_sum, with_variables
from ipresolve.problem.problem import Problem
from ipresolve.structure.hypergraph import counts_in
from ipresolve.structure.matching import maximum_matching
from ipresolve.studies.decomposition.division import DecompositionSpec, WholeProblem
from ipresolve.studies.decomposition.resident import ResidentSubproblem

# A violation of so many times a row's terms doubles its multiplier. Stiffer links converge slowly.
_LINK_COMPLIANCE = 5.0


class Link(IntEnum):
    """How a subproblem treats a row that reaches out of its region."""

    PRIMAL = 0  # as a constraint, with the neighbours' values
    DUAL = 1  # in the objective, at the neighbours' multiplier
    SOFT = 2  # with a slack, at that multiplier and a quadratic penalty (augmented Lagrangian)


class Links:
    def __init__(self, whole: WholeProblem, split: DecompositionSpec) -> None:
        flat, table = whole.flat, whole.reduced.conditions
        self._whole, self._split = whole, split
        self._equations = np.flatnonzero(table["lower"] == table["upper"])
        self._has_choice = whole.has_objective and len(self._equations) < whole.is_unknown.sum()
        matrix = jacobian(flat, flat.rows["node"], values_at(flat, whole.start))
        matrix.data = np.nan_to_num(matrix.data, posinf=0, neginf=0)
        self._gradient, self._jacobian = abs(matrix.T @ whole.weights), abs(matrix[: whole.height])
        self._gradient[~whole.is_unknown] = 0

    def kinds(self, region: Mask, has_failed: bool) -> Indices:
        """Return how each condition is treated, should it be a link of this region.

        A primal link can make a subproblem infeasible, and a dual one unbounded, so links are soft.
        But with nothing to optimise, a region must have as many equations as unknowns.
        """
        whole, kind_if_owned = self._whole, Link.SOFT if has_failed else Link.PRIMAL
        kinds = np.where(region[self.owners], kind_if_owned, Link.DUAL)
        if self._has_choice:
            kinds[:] = Link.SOFT
        if not has_failed:
            kinds[whole.conditions_of(self._split.primal_links)] = Link.PRIMAL
            kinds[whole.conditions_of(self._split.dual_links)] = Link.DUAL
        return kinds

    def penalties(self, point: Floats, duals: Floats) -> Floats:
        """Return each condition's quadratic penalty for a violation, in the model's units."""
        sizes = np.maximum(1, abs(point))
        terms, costs = self._jacobian @ sizes, (self._gradient * sizes)[self._gradient > 0]
        terms[terms == 0] = 1.0
        if (known := (abs(duals) * terms)[self._equations]).any():
            costs = known[known > 0]
        usual = np.median(costs) if len(costs) else 1.0
        return np.maximum(abs(duals), usual / terms) / (_LINK_COMPLIANCE * terms)

    @cached_property
    def owners(self) -> Indices:
        """Each condition's unknown: by a matching for equations, else its steepest, or NONE."""
        pattern = self._whole.pattern.take(np.arange(self._whole.height))
        rows, columns = pattern.rows, pattern.columns
        entries = self._jacobian[rows, columns] if len(rows) else np.zeros(0)
        pattern = pattern._replace(columns=columns[np.lexsort((-entries, rows))])
        owners = np.where(pattern.lengths, np.append(pattern.columns, 0)[pattern.start[:-1]], NONE)
        matched = maximum_matching(pattern.take(self._equations))
        owners[self._equations[matched >= 0]] = matched[matched >= 0]
        return owners


class Subproblem:
    """A region's problem. After its rows' variables come the multipliers, penalties and slacks."""

    def __init__(self, whole: WholeProblem, region: Mask, link_kinds: Indices) -> None:
        problem, rows, self.variables = whole.around(region)
        is_term = rows >= whole.height
        is_link = ~is_term & (counts_in(whole.pattern.take(rows), ~region) > 0)
        kinds = np.append(link_kinds, 0)[rows.clip(max=whole.height)]
        kinds = np.where(is_link, kinds, Link.PRIMAL)
        dual, soft = np.flatnonzero(kinds == Link.DUAL), np.flatnonzero(kinds == Link.SOFT)
        self._priced, self._soft = rows[np.append(dual, soft)], rows[soft]
        self.has_hard_links = bool(is_link.sum() > len(soft))
        self._halo = np.flatnonzero(~region[self.variables])
        self._problem = _with_objective(problem, whole.weights[rows], dual, soft)
        is_kept = ~is_term & (kinds != Link.DUAL)
        self._problem.rows, self.conditions = self._problem.rows[is_kept], rows[is_kept]

    @property
    def input_places(self) -> tuple[Indices, Indices]:
        """The variables whose values are inputs, and the rows whose multipliers are."""
        return self.variables[self._halo], self._priced

    def inputs(self, point: Floats, duals: Floats, penalties: Floats) -> Floats:
        variables, rows = self.input_places
        return np.concatenate([point[variables], duals[rows], penalties[self._soft]])

    def resident(self, scales: Scales, executable: str, request: Request) -> ResidentSubproblem:
        added = len(self.variables) + np.arange(len(self._priced) + len(self._soft))
        factors = scales.variables[self.variables], scales.conditions[self.conditions]
        factors[0][self._halo] = np.nan
        problem = replace(self._problem, opaques=list(map(portable, self._problem.opaques)))
        origin = scaling_only_origin(*factors, scales.objectives[:1])
        inputs = np.append(self._halo, added)
        return ResidentSubproblem(problem, inputs, origin, executable, request)

    def local_point(self, point: Floats) -> Floats:
        added = np.zeros(len(self._problem.variables) - len(self.variables))
        return np.append(point[self.variables], added)


def _with_objective(problem: Problem, weights: Floats, dual: Indices, soft: Indices) -> Problem:
    """Minimise the terms, less each multiplier times its row or slack, plus the penalties."""
    first, priced = len(problem.variables), len(dual) + len(soft)
    problem = with_variables(problem, priced + 2 * len(soft))
    added = np.arange(first, len(problem.variables))
    multipliers, penalties, slacks = np.split(added, [priced, priced + len(soft)])
    nodes, terms = problem.rows["node"], np.flatnonzero(weights)
    graph, dual_terms = with_products(problem.graph, multipliers, np.append(nodes[dual], slacks))
    graph, scaled_slacks = with_products(graph, penalties, slacks)
    graph, squares = with_products(graph, scaled_slacks, slacks)
    children = np.concatenate([nodes[terms], dual_terms, squares])
    factors = np.concatenate([weights[terms], np.full(priced, -1.0), np.full(len(soft), 0.5)])
    graph, objective = with_sum(graph, children, factors)
    graph, nodes[soft] = with_pairs(graph, nodes[soft], slacks, -1.0)
    return replace(problem, graph=graph, objectives=objective)
