"""Quantities at which the linear model of a solution ends as soon as they move.

They are the gaps that are zero without being held, and the switches of kinks.
"""

from functools import cached_property

import numpy as np
import scipy

from ipresolve.nlp.kinks import kinks_at, nodes_above
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, as_indices, nodes_under
from ipresolve.studies.sensitivities.local import (
    NOISE_SHARE,
    LocalKkt,
    Sparse,
    responds_to,
    row_maxima,
)


class Switches:
    def __init__(self, local: LocalKkt, outputs: Sparse) -> None:
        """`outputs` is the outputs' Jacobian, with any entries that aren't finite."""
        self._local, conditions, gap_values = local, local.conditions, local.evaluation.bodies
        problem, roots = conditions.problem, conditions.derivatives.roots
        is_idle = conditions.is_equation.copy()  # such as one between two fixed variables
        is_idle[local.held] = False
        gaps = as_indices(local.weakly_active, np.flatnonzero(is_idle))
        self._posed = as_indices(local.held, [len(gap_values)])
        self._in_use = as_indices(self._posed, gaps)

        kinks = kinks_at(problem, local.evaluation.values, local.resolution)
        is_used = nodes_under(problem.graph, as_indices(roots[self._in_use], conditions.outputs))
        used = np.flatnonzero(is_used[kinks.nodes])
        # A derivative that isn't finite marks a kink, which any move of its variable crosses.
        of_conditions = local.system.raw_jacobian[self._in_use], roots[self._in_use]
        holders, columns = _non_finite_entries(of_conditions, (outputs, conditions.outputs))
        entries = conditions.derivatives
        hessian = local.system.raw_hessian
        is_not_finite = np.isin(entries.columns, hessian.indices[~np.isfinite(hessian.data)])
        is_not_finite &= ~entries.is_linear & np.isin(entries.rows, self._posed)
        holders = as_indices(holders, roots[entries.rows[is_not_finite]])
        columns = as_indices(columns, entries.columns[is_not_finite])
        units = scipy.sparse.identity(len(local.evaluation.point), format="csr")[columns]
        parts = local.system.jacobian[gaps], kinks.slopes[used], units
        self.jacobian = scipy.sparse.csr_array(scipy.sparse.vstack(parts))
        self.gradients = local.gradients(self.jacobian)
        self._nodes = as_indices(roots[gaps], kinks.nodes[used], holders)
        self._gaps = as_indices(gaps, [NONE] * (len(used) + len(holders)))
        self.is_kink: Mask = self._gaps == NONE
        self.is_equation: Mask = np.append(conditions.is_equation, False)[self._gaps]
        gap_errors = (abs(local.system.jacobian) @ local.resolution)[:-1]
        is_beyond = ~conditions.is_equation & (gap_values < -gap_errors)
        self.is_overstepped: Mask = np.append(is_beyond, False)[self._gaps]
        self._is_rough = self.is_kink.copy()  # Its gradient may change in any direction.
        self._is_rough[len(gaps) : len(gaps) + len(used)] = ~kinks.is_corner[used]
        self._is_posed = ~self.is_kink | nodes_under(problem.graph, roots[self._posed])[self._nodes]

    @cached_property
    def is_unsteady(self) -> Mask:
        """Marks the kinks that an optimum is free to leave, whose gradients tell nothing."""
        local = self._local
        if not (is_kink := self.is_kink & self._is_posed & local.conditions.has_objective).any():
            return is_kink
        tangents = np.hstack([self._moves(local.random(2) * local.is_variable), local.open])
        return is_kink & responds_to(self.gradients, tangents)

    def blamed(self, chosen: Mask) -> Indices:
        """Return the conditions that are these switches, hold them, or may give way to them."""
        roots = self._local.conditions.derivatives.roots[self._in_use]
        holding = self._in_use[self._above(chosen)[roots]]
        return as_indices(holding, self._giving_way(chosen))

    def response(self, chosen: Mask) -> tuple[Floats, Mask]:
        """Return how the unknowns may move if these are crossed, and any that follow in turn.

        Also mark the outputs that hold one of the kinks among all those.
        """
        conditions = self._local.conditions
        while True:
            is_above, response = self._above(chosen & self.is_kink), self._response(chosen)
            follows = responds_to(self.gradients, response)
            more = chosen | follows | (is_above[self._nodes] & ~self.is_kink)
            if (more == chosen).all():
                return response, is_above[conditions.outputs]
            chosen = more

    def dependence(self) -> Floats:
        """Return, by condition, multipliers that cancel among the active ones, if they matter."""
        if not self._local.conditions.has_objective:
            return np.zeros(0)
        tight, weights = self._tight, np.zeros(len(self._local.conditions.gaps))
        mix = tight.dependent.sum(axis=1)
        mix *= abs(mix) > NOISE_SHARE * abs(mix).max(initial=0)
        weights[tight.held] = (mix * tight.scales)[tight.width :]
        largest_term = abs(weights * tight.gap_scales).max(initial=0) or 1
        return weights * tight.objective_size / largest_term

    def _response(self, chosen: Mask) -> Floats:
        """Return the response to multipliers on these, and to slack in conditions they upset."""
        local, random = self._local, np.random.default_rng(2)
        roots = local.conditions.derivatives.roots[self._posed]
        load, slack = np.zeros((2, len(local.scales)))
        if local.conditions.has_objective:
            sizes = row_maxima(self.gradients)
            shares = chosen & self._is_posed & (sizes > 0)
            load = (shares * random.uniform(1, 2, len(sizes)) / (sizes + ~shares)) @ self.gradients
            entries = local.conditions.derivatives
            rough = self._posed[self._above(chosen & self._is_rough)[roots]]
            is_pushed = np.isin(local.unknowns, entries.columns[np.isin(entries.rows, rough)])
            load[: local.width] += is_pushed * random.uniform(1, 2, local.width)
        is_upset = self._above(chosen & self.is_kink)[roots[:-1]]
        is_upset |= np.isin(local.held, self._giving_way(chosen))
        slack[local.width :] = is_upset * random.uniform(1, 2, len(local.held))
        return self._moves(np.column_stack([load, slack]))

    def _moves(self, causes: Floats) -> Floats:
        """Solve for the moves of the unknowns, and zero those that are only noise."""
        moves = self._local.inverse.solve(causes) * self._local.is_variable
        noise = NOISE_SHARE * abs(causes).max(0, initial=0)
        return moves * (abs(moves).max(0, initial=0) > noise)

    def _giving_way(self, chosen: Mask) -> Indices:
        """Return the held inequalities whose work these gaps could take over."""
        conditions, gaps = self._local.conditions, self._gaps[chosen & ~self.is_kink]
        if not conditions.has_objective or len(gaps) == 0:
            return gaps[:0]
        tight = self._tight
        is_chosen = np.append(np.zeros(tight.width, bool), np.isin(tight.held, gaps))
        members = tight.members(tight.inverse.null_part(tight.random(1) * is_chosen[:, None]))[1]
        return members[self._local.is_held[members] & ~conditions.is_equation[members]]

    @cached_property
    def _tight(self) -> LocalKkt:
        """The system with the weakly active inequalities held too."""
        local = self._local
        if len(local.weakly_active) == 0:
            return local
        is_held = local.is_held.copy()
        is_held[local.weakly_active] = True
        return local.holding(is_held)

    def _above(self, chosen: Mask) -> Mask:
        """Mark the nodes that depend on one of these switches."""
        return nodes_above(self._local.conditions.problem.graph, self._nodes[chosen])


def _non_finite_entries(*pairs: tuple[Sparse, Indices]) -> tuple[Indices, Indices]:
    """Return the root and the variable of each entry of these Jacobians that isn't finite."""
    roots, columns = [], []
    for matrix, nodes in pairs:
        entries = matrix.tocoo()
        is_wrong = ~np.isfinite(entries.data)
        roots.append(nodes[entries.row[is_wrong]])
        columns.append(entries.col[is_wrong])
    return as_indices(*roots), as_indices(*columns)
