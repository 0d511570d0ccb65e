"""Which levers are worth a try, and which repairs a user would choose. A low score is good."""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE, LeverRank
from ipresolve.problem.graph import Floats, Indices, Mask, Records
from ipresolve.studies.repair.solver import ElasticResult, ElasticSolver

SCORE_BY_STANDING = np.array([0.0, 0.2, 1.5, 4.0])
_SCORE_PER_MOVE, _EDITED_BONUS, _IN_PROOF_BONUS = 0.5, 5.0, 1.0
_LARGE_MOVE = 3.0  # the size of a move that changes a sign, or that nothing predicts
_MIN_COST_SENSITIVITY, _VANISHING_FACTOR, _EXTREME_FACTOR = 1e-4, 1e-4, 1e6


class Candidate(NamedTuple):
    """New numbers for some levers, and a point that may be a solution with them."""

    places: Indices  # of the levers
    numbers: Floats
    point: Floats


class Ranking:
    """The scores of levers and repairs. The size of a move is the logarithm of its factor."""

    def __init__(self, solver: ElasticSolver, is_in_proof: Mask) -> None:
        self._solver, self._levers, self.is_in_proof = solver, solver.task.levers, is_in_proof
        self.seems_edited = np.zeros(len(self._levers), bool)

    def lever_scores(self, guide: ElasticResult | None) -> Floats:
        """Score by the moves that the multipliers predict. A useless lever gets infinity."""
        levers, places = self._levers, np.arange(len(self._levers))
        if guide is None or guide.multipliers is None:
            return self._scores(places, np.full(len(levers), _LARGE_MOVE))
        gradient = self._cost_gradient(guide.point, guide.multipliers)
        sizes = self._solver.lever_sizes(levers, guide.point)
        default = np.where(self.is_in_proof | (levers["side"] == VALUE), 2 * _LARGE_MOVE, np.inf)
        moves = np.log1p(abs(guide.cost / gradient) / sizes)
        has_effect = abs(gradient) * sizes > _MIN_COST_SENSITIVITY * guide.cost
        return self._scores(places, np.where(has_effect, moves, default))

    def sort_key(self, repair: Candidate) -> tuple[int, float]:
        old, new = self._levers["old"][repair.places], repair.numbers
        moves = np.where(old * new > 0, abs(np.log(abs(new / old))), _LARGE_MOVE)
        return len(repair.places), float(self._scores(repair.places, moves).sum())

    def zeroes_a_constant(self, repair: Candidate) -> bool:
        """Tell whether a constant vanishes, which only switches off a part of the model."""
        levers, seems_edited = self._levers[repair.places], self.seems_edited[repair.places]
        is_constant = (levers["side"] == VALUE) & (levers["standing"] == LeverRank.CONSTANT)
        vanishes = abs(repair.numbers / levers["old"]) < _VANISHING_FACTOR
        return bool((vanishes & is_constant & ~seems_edited).any())

    def is_extreme(self, repair: Candidate) -> bool:
        old = self._levers["old"][repair.places]
        is_huge = (abs(repair.numbers) > _EXTREME_FACTOR * abs(old)) & (old != 0)
        return bool((is_huge & ~self.seems_edited[repair.places]).any())

    def _scores(self, places: Indices, moves: Floats) -> Floats:
        bonus = (_EDITED_BONUS * self.seems_edited + _IN_PROOF_BONUS * self.is_in_proof)[places]
        return SCORE_BY_STANDING[self._levers["standing"][places]] + _SCORE_PER_MOVE * moves - bonus

    def _cost_gradient(self, point: Floats, duals: Floats) -> Floats:
        """Return the derivative of an elastic solve's cost with respect to each lever."""
        symbolic, width = self._solver.task.symbolic, len(point)
        values, is_fixed = symbolic.values(point), symbolic.raw.variables["fixed"]
        costs = np.append(-(duals @ symbolic.jacobian(symbolic.raw.rows["node"], values)), duals)

        def costs_of(sides: Records) -> Floats:
            places = sides["index"] + width * sides["is_row"]
            is_binding = (sides["side"] == 0) == (costs[places] > 0)
            is_binding &= ~np.append(is_fixed, np.zeros(len(duals), bool))[places]
            return np.where(is_binding | (sides["side"] == VALUE), costs[places], 0.0)

        formulas = symbolic.sides
        costs[:width] += costs_of(formulas) @ symbolic.jacobian(formulas["node"], values)
        return costs_of(self._levers)
