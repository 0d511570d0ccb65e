"""Guessing a state from the nearest stream upstream, and the flows from their balances."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from ipresolve.formats.pyomo.flowsheet import Streams
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.numerics.block import Block
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.problem.graph import NONE, NONLINEAR, Floats, Indices, Mask, degrees, indices, prune
from ipresolve.problem.incidence import incidence
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.structure.pattern import Pattern, with_short_indices

_AGAINST_THE_FLOW = 100.0  # the length of such a step, where one upstream has 1
_RELUCTANCE = 1e-2  # of a value that someone has set


class Upstream:
    def __init__(self, cold: ColdStart, streams: Streams) -> None:
        self._cold, self._streams = cold, streams
        raw = Symbolic.of(cold.raw).raw  # in which a fixed feed is still a variable
        pattern = incidence(raw.graph, raw.rows["node"], len(raw.variables))
        self._states = states = pattern.only(cold.is_state[pattern.columns])
        kinds, first = cold.kinds[states.columns], states.start[states.rows]
        self._is_plain = np.bincount(states.rows, kinds != kinds[first], len(raw.rows)) == 0
        """By row: it has one kind of state at most, as a mass balance or a pressure drop does."""

    def lend(self, values: Floats, wanted: Indices, is_known: Mask) -> None:
        """Each of these variables gets the value of the nearest like one, if one is known."""
        kinds, homes = self._cold.kinds, self._streams.homes
        for home in np.unique(homes[wanted]).tolist():
            distances = scipy.sparse.csgraph.dijkstra(self._ways, indices=home)[homes]
            own = wanted[homes[wanted] == home]
            lenders = np.flatnonzero(is_known & np.isin(kinds, kinds[own]) & (kinds != NONE))
            lenders = lenders[np.argsort(distances[lenders], kind="stable")]
            nearest = indices(kinds.max() + 2)
            nearest[kinds[lenders[::-1]]] = lenders[::-1]
            found = nearest[kinds[own]]
            is_lent = (found != NONE) & (self._cold.is_state[own] | (distances[found] < np.inf))
            values[own[is_lent]] = values[found[is_lent]]

    def balance(self, plan: Blocks, block: Block, pattern: Pattern) -> Mask:
        """Move the values as little as the simplest rows need. Return which unknowns are flows.

        The main line has the most variables, so a split keeps it full and draws little off.
        """
        cold, own = self._cold, block.variables
        problem, is_state = plan.reduced.problem, cold.is_state[own]
        is_plain = self._is_plain[plan.reduced.conditions["row"][block.pairs["row"]]]
        is_linear = degrees(problem.graph)[block.roots] != NONLINEAR
        states = np.bincount(pattern.rows, is_state[pattern.columns], block.width)
        is_sum = (is_plain & is_linear & (states > 2))[pattern.rows] & is_state[pattern.columns]
        is_flow = np.isin(cold.kinds[own], cold.kinds[own[pattern.columns[is_sum]]])
        flows = np.bincount(pattern.rows, is_flow[pattern.columns], block.width)
        is_share = (flows == 2) & (pattern.lengths == 3)
        is_used = is_plain & (flows == states) & (is_linear | is_share)
        if is_flow.any():
            self._nudge(plan, block, is_used, np.unique(pattern.columns[is_used[pattern.rows]]))
        return is_flow

    def _nudge(self, plan: Blocks, block: Block, rows: Mask, columns: Indices) -> None:
        """Meet these of its rows by the least relative move of these unknowns, keeping signs."""
        cold, own, values = self._cold, block.variables, plan.workspace.values
        problem, point, roots = plan.reduced.problem, values[: len(plan.given)], block.roots[rows]
        graph, places = prune(problem.graph, roots, len(point))
        bounds = np.zeros((2, len(point)))
        bounds[:, own] = np.where(point[own] > 0, block.lower.clip(0), block.lower), block.upper
        equations = Subsystem(
            Derivatives(replace(problem, graph=graph), places[roots]),
            block.pairs["target"][rows],
            own[columns],
            point,
            bounds,
            np.where(point != 0, abs(point), 1),
        )
        equations.weights = np.where(cold.is_set[own[columns]], _RELUCTANCE, 1)
        equations.scales_by_bound_gap, equations.floor = True, 1e-6
        values[own[columns]] = newton(equations, equations.start, factorise=LeastNorm()).point

    @cached_property
    def _ways(self) -> "scipy.sparse.csr_array":
        """Between the blocks that declare states: within a unit, and back along an arc."""
        (_, homes, units, targets), states = self._streams, self._states
        states = states.only((self._is_plain | (targets != NONE))[states.rows])
        count, own = homes.max() + 1, homes[states.columns]
        shared = states._replace(columns=own, width=count).matrix().astype(float)
        ways, unit_of = (shared.T @ shared).tocoo(), indices(count)
        unit_of[homes] = units
        ends = targets[states.rows]
        arcs = (homes[ends].astype(np.int64) * count + own)[ends != NONE]
        is_up = np.isin(ways.row.astype(np.int64) * count + ways.col, arcs)
        ways.data = np.where(is_up | (unit_of[ways.row] == unit_of[ways.col]), 1, _AGAINST_THE_FLOW)
        return with_short_indices(ways.tocsr())
