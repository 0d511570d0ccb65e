"""One region of a problem as a problem of its own, in which all that lies outside is an input."""

from dataclasses import replace

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.origin import scaling_only_origin
from ipresolve.formats.pyomo.operators import portable
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.problem.growth import with_pairs, with_products, with_sum, with_variables
from ipresolve.problem.problem import Problem
from ipresolve.structure.hypergraph import counts_in
from ipresolve.studies.decomposition.links import Link
from ipresolve.studies.decomposition.resident import ResidentSubproblem
from ipresolve.studies.decomposition.whole import Whole


class Subproblem:
    """Its variables are those of its rows, then the links' multipliers, stiffnesses and misses."""

    def __init__(self, whole: Whole, region: Mask, links: Indices) -> None:
        """`links` gives each condition's treatment, should it be one."""
        problem, rows, self.variables = whole.around(region)
        is_term = rows >= whole.height
        is_link = ~is_term & (counts_in(whole.pattern.take(rows), ~region) > 0)
        kinds = np.where(is_link, np.append(links, 0)[rows.clip(max=whole.height)], Link.PRIMAL)
        dual, soft = np.flatnonzero(kinds == Link.DUAL), np.flatnonzero(kinds == Link.SOFT)
        self._priced, self._soft = rows[np.append(dual, soft)], rows[soft]
        self.has_hard_links = bool(is_link.sum() > len(soft))
        self._halo = np.flatnonzero(~region[self.variables])
        self._problem = _with_objective(problem, whole.weights[rows], dual, soft)
        is_kept = ~is_term & (kinds != Link.DUAL)
        self._problem.rows, self.conditions = self._problem.rows[is_kept], rows[is_kept]

    @property
    def read(self) -> tuple[Indices, Indices]:
        """The variables whose values it is given, and the rows whose multipliers."""
        return self.variables[self._halo], self._priced

    def inputs(self, point: Floats, duals: Floats, stiffness: Floats) -> Floats:
        variables, rows = self.read
        return np.concatenate([point[variables], duals[rows], stiffness[self._soft]])

    def resident(self, scales: Scales, executable: str, request: Request) -> ResidentSubproblem:
        added = len(self.variables) + np.arange(len(self._priced) + len(self._soft))
        factors = scales.variables[self.variables], scales.conditions[self.conditions]
        factors[0][self._halo] = np.nan
        problem = replace(self._problem, opaques=list(map(portable, self._problem.opaques)))
        origin = scaling_only_origin(*factors, scales.objectives[:1])
        return ResidentSubproblem(
            problem, np.append(self._halo, added), origin, executable, request
        )

    def local(self, point: Floats) -> Floats:
        added = np.zeros(len(self._problem.variables) - len(self.variables))
        return np.append(point[self.variables], added)


def _with_objective(problem: Problem, weights: Floats, dual: Indices, soft: Indices) -> Problem:
    """The terms, less each multiplier times its row or its miss, plus the price of the misses."""
    first, priced = len(problem.variables), len(dual) + len(soft)
    problem = with_variables(problem, priced + 2 * len(soft))
    multipliers, stiffnesses, violations = np.split(
        np.arange(first, len(problem.variables)), [priced, priced + len(soft)]
    )
    nodes, terms = problem.rows["node"], np.flatnonzero(weights)
    graph, paid = with_products(problem.graph, multipliers, np.append(nodes[dual], violations))
    graph, multiplier_terms = with_products(graph, stiffnesses, violations)
    graph, prices = with_products(graph, multiplier_terms, violations)
    children = np.concatenate([nodes[terms], paid, prices])
    factors = np.concatenate([weights[terms], np.full(priced, -1.0), np.full(len(soft), 0.5)])
    graph, objective = with_sum(graph, children, factors)
    graph, nodes[soft] = with_pairs(graph, nodes[soft], violations, -1.0)
    return replace(problem, graph=graph, objectives=objective)
