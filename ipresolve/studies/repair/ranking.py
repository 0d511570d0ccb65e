"""Which levers are worth a try, and which repairs a user would choose. A low score is good."""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE, LeverRank
from ipresolve.problem.graph import Floats, Indices, Mask, Records
from ipresolve.studies.repair.solver import ElasticSolver, Trial

RELUCTANCE = np.array([0.0, 0.2, 1.5, 4.0])  # by standing
_PER_MOVE, _SUSPECTED, _IN_THE_PROOF = 0.5, 5.0, 1.0
_FAR = 3.0  # the size of a move that changes a sign, or that nothing predicts
_FELT, _VANISHED, _WILD = 1e-4, 1e-4, 1e6


class Candidate(NamedTuple):
    places: Indices  # of its levers
    numbers: Floats
    point: Floats


class Ranking:
    """The size of a move is the logarithm of its factor."""

    def __init__(self, solver: ElasticSolver, in_the_proof: Mask) -> None:
        self._solver, self._levers, self.in_the_proof = solver, solver.inquiry.levers, in_the_proof
        self.is_suspect = np.zeros(len(self._levers), bool)

    def of_levers(self, guide: Trial | None) -> Floats:
        """By the moves that the guide's multipliers predict. Infinite for one that can't help."""
        levers, everyone = self._levers, np.arange(len(self._levers))
        if guide is None or guide.of_rows is None:
            return self._scores(everyone, np.full(len(levers), _FAR))
        slopes = self._slopes(guide.point, guide.of_rows)
        sizes = self._solver.lever_sizes(levers, guide.point)
        unpredicted = np.where(self.in_the_proof | (levers["side"] == VALUE), 2 * _FAR, np.inf)
        moves = np.log1p(abs(guide.cost / slopes) / sizes)
        return self._scores(
            everyone, np.where(abs(slopes) * sizes > _FELT * guide.cost, moves, unpredicted)
        )

    def of_repair(self, repair: Candidate) -> tuple[int, float]:
        old, new = self._levers["old"][repair.places], repair.numbers
        moves = np.where(old * new > 0, abs(np.log(abs(new / old))), _FAR)
        return len(repair.places), float(self._scores(repair.places, moves).sum())

    def is_idle(self, repair: Candidate) -> bool:
        """To make a constant vanish only switches off a part of the model."""
        levers = self._levers[repair.places]
        vanishes = (levers["side"] == VALUE) & (abs(repair.numbers / levers["old"]) < _VANISHED)
        is_constant = (levers["standing"] == LeverRank.CONSTANT) & ~self.is_suspect[repair.places]
        return bool((vanishes & is_constant).any())

    def is_wild(self, repair: Candidate) -> bool:
        old = self._levers["old"][repair.places]
        is_huge = (abs(repair.numbers) > _WILD * abs(old)) & (old != 0)
        return bool((is_huge & ~self.is_suspect[repair.places]).any())

    def _scores(self, places: Indices, moves: Floats) -> Floats:
        clues = _SUSPECTED * self.is_suspect[places] + _IN_THE_PROOF * self.in_the_proof[places]
        return RELUCTANCE[self._levers["standing"][places]] + _PER_MOVE * moves - clues

    def _slopes(self, point: Floats, of_rows: Floats) -> Floats:
        """By lever: how an elastic solve's cost rises with its number."""
        symbolic = self._solver.inquiry.symbolic
        values, is_fixed = symbolic.values(point), symbolic.raw.variables["fixed"]
        both = np.append(-(of_rows @ symbolic.jacobian(symbolic.raw.rows["node"], values)), of_rows)

        def on(table: Records) -> Floats:
            places = table["index"] + len(point) * table["is_row"]
            is_pressed = (table["side"] == 0) == (both[places] > 0)
            is_pressed &= ~np.append(is_fixed, np.zeros(len(of_rows), bool))[places]
            return np.where(is_pressed | (table["side"] == VALUE), both[places], 0.0)

        both[: len(point)] += on(symbolic.sides) @ symbolic.jacobian(symbolic.sides["node"], values)
        return on(self._levers)
