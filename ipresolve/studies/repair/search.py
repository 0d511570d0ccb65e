"""Repairs: the smallest move of a lever, or of a few, after which a solution exists."""

import math

import numpy as np

from ipresolve.nlp.symbolic import VALUE, LeverRank, with_levers
from ipresolve.problem.graph import Floats, Indices, Mask, Records, as_indices
from ipresolve.runtime.progress import announce
from ipresolve.studies.repair.elastic import Slack
from ipresolve.studies.repair.guesses import guessed
from ipresolve.studies.repair.ranking import RELUCTANCE, Candidate, Ranking
from ipresolve.studies.repair.solver import ElasticSolver, Trial
from ipresolve.studies.repair.suspects import undoings

MOST_REPAIRS, _MOST_SUSPECTS, _MOST_FAILURES, _MOST_TRIED = 5, 3, 12, 60
_BISECTIONS, _NO_MOVE, _NEARLY = 8, 1e-6, 1e-3
_FEW, _BEYOND = 3, 0.02  # levers; and how much further they go than a limit that isn't reached
_FOR_ALL, _FOR_GUESSES, _FOR_THE_ROWS = 0.35, 0.4, 0.25  # of the time that is left


class RepairSearch:
    """It first seeks a solution for any numbers, since the solver does best from one.

    It may find that no lever has to move. `solution` then holds the point.
    """

    def __init__(
        self, solver: ElasticSolver, in_the_proof: Mask, is_refuted: bool, start: Floats
    ) -> None:
        self._solver = solver
        self._symbolic = solver.inquiry.symbolic
        self._levers = solver.inquiry.levers
        self._ranking, self._start = Ranking(solver, in_the_proof), start
        self._is_refuted = is_refuted
        self._guide: Trial | None = None  # whose multipliers tell which levers matter
        self.repairs: list[Candidate] = []
        self.solution: Floats | None = None
        self.closest: Trial | None = None  # where the rows are missed least
        self.former: dict[int, float] = {}  # by lever: what the model's point was solved for

    def run(self) -> None:
        for way in (self._undo, self._move_all, self._guess):
            if not self.repairs and self.solution is None:
                way()
        for way in (self._find_closest, self._move_each):
            if self.solution is None:
                way()
        sensible = [own for own in self.repairs if not self._ranking.is_wild(own)]
        self.repairs = (sensible or self.repairs)[:MOST_REPAIRS]

    def _undo(self) -> None:
        found = undoings(self._solver)
        found.sort(key=lambda own: self._levers["standing"][own.places].sum())
        for places, numbers in found[:_MOST_SUSPECTS]:
            self._ranking.is_suspect[places] = True
            self.former |= dict(zip(places.tolist(), numbers.tolist(), strict=True))
            self._shorten(Candidate(places, numbers, self._solver.start))

    def _move_all(self) -> None:
        """At once, which tends to move few. What is built in comes only if that isn't enough."""
        announce("an elastic solve")
        tried = 0
        for standing in (LeverRank.SETTING, LeverRank.BUILT_IN, LeverRank.CONSTANT):
            places = np.flatnonzero(self._levers["standing"] <= standing)
            if len(places) > tried and not self.repairs and self.solution is None:
                tried, _ = len(places), self._least(places, self._start, _FOR_ALL)

    def _guess(self) -> None:
        announce("initialising with other numbers")
        in_order = np.argsort(self._ranking.of_levers(None), kind="stable")
        if found := guessed(self._solver, in_order, self._solver.budget.share(_FOR_GUESSES)):
            self._shorten(found)

    def _find_closest(self) -> None:
        announce("an elastic solve")
        slack = Slack(self._levers[:0], np.arange(len(self._symbolic.raw.rows)))
        self.closest = closest = self._solver.solve(
            self._symbolic, slack, self._start, _FOR_THE_ROWS
        )
        if closest is None:
            return
        there = with_levers(self._symbolic, slack.levers, np.zeros(0), closest.point)
        # A miss may only be lost among terms that have run away, so the solver must confirm it.
        if (
            self._solver.relative_violations(there).max(initial=0) < _NEARLY
            and not self._is_refuted
        ):
            self.solution = self._solver.settle(there)
        if not self.repairs and closest.is_solved:
            self._start, self._guide = closest.point, closest

    def _move_each(self) -> None:
        scores, failures = self._ranking.of_levers(self._guide or self.closest), 0
        for place in np.argsort(scores, kind="stable")[:_MOST_TRIED].tolist():
            last = self.repairs[MOST_REPAIRS - 1 :][:1]
            if np.isinf(scores[place]) or any(
                (1, scores[place]) >= self._ranking.of_repair(own) for own in last
            ):
                return
            if (
                self._solver.budget.exhausted
                or failures == _MOST_FAILURES
                or self.solution is not None
            ):
                return
            if not any(own.places.tolist() == [place] for own in self.repairs):
                announce(f"{len(self.repairs)} repairs found, trying another")
                solves = self._solver.solves
                has_worked = self._least(as_indices([place]), self._start)
                failures += not has_worked and self._solver.solves > solves

    def _shorten(self, working: Candidate) -> None:
        """From numbers that work."""
        changed = with_levers(self._symbolic, self._levers[working.places], *working[1:])
        point, share = changed.raw.variables["start"], _FOR_ALL if len(working.places) > 1 else None
        if (
            not self._least(working.places, point, share)
            and self._solver.solution(changed) is not None
        ):
            self._bisect(working._replace(point=point))

    def _bisect(self, working: Candidate) -> None:
        """The way from numbers that work to the user's, if the solver can't find the limit."""
        places, former, _ = working
        levers = self._levers[working.places]
        reached, refused = 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (reached + refused) / 2
            numbers = self._rounded(levers, former + share * (levers["old"] - former))
            found = self._solver.settle(with_levers(self._symbolic, levers, numbers, working.point))
            if found is None:
                refused = share
            else:
                reached, working = share, Candidate(places, numbers, found)
        self._accept(working)

    def _least(self, places: Indices, start: Floats, share: float | None = None) -> bool:
        """Note the repair by these levers, if there is one."""
        levers, solver = self._levers[places], self._solver
        reluctance = RELUCTANCE[levers["standing"]] - self._ranking.in_the_proof[places]
        weights = np.exp(reluctance - reluctance.min()) if len(places) > 1 else None
        if (
            trial := solver.solve(self._symbolic, Slack(levers, weights=weights), start, share)
        ) is None:
            return False
        has_moved = abs(trial.gives) > _NO_MOVE * solver.lever_sizes(levers, trial.point)
        places, levers = places[has_moved], levers[has_moved]
        exact, is_value = levers["old"] + trial.gives[has_moved], levers["side"] == VALUE
        exact[is_value] = trial.point[levers["index"][is_value]]
        if not trial.is_solved:
            return self._go_beyond(Candidate(places, exact, trial.point), start)
        rounded, self._guide = self._rounded(levers, exact), self._guide or trial
        if self._accept(Candidate(places, rounded, trial.point)):
            return True
        settled = solver.settle(with_levers(self._symbolic, levers, rounded, trial.point))
        if settled is not None and self._accept(Candidate(places, rounded, settled)):
            return True
        return self._accept(Candidate(places, exact, trial.point))

    def _go_beyond(self, near: Candidate, start: Floats) -> bool:
        """A limit may never be reached, as when a recycle must grow without end to get there."""
        levers = self._levers[near.places]
        there = with_levers(self._symbolic, levers, near.numbers, near.point)
        if (
            not 0 < len(levers) <= _FEW
            or not self._solver.relative_violations(there).max(initial=0) < _NEARLY
        ):
            return False
        numbers = self._rounded(levers, near.numbers + _BEYOND * (near.numbers - levers["old"]))
        for point in (start, near.point):
            if (
                found := self._solver.settle(with_levers(self._symbolic, levers, numbers, point))
            ) is not None:
                return self._accept(Candidate(near.places, numbers, found))
        return False

    def _accept(self, repair: Candidate) -> bool:
        """If its point is a solution. A repair gives way to one with only some of its levers."""
        changed = with_levers(
            self._symbolic, self._levers[repair.places], repair.numbers, repair.point
        )
        if (point := self._solver.solution(changed)) is None:
            return False
        repair, own = repair._replace(point=point), set(repair.places)
        if not own:
            self.solution = None if self._is_refuted else repair.point
        elif not self._ranking.is_idle(repair) and not any(
            own >= set(r.places) for r in self.repairs
        ):
            self._start = self._start if self.repairs else repair.point
            self.repairs = [
                repair,
                *(other for other in self.repairs if not own < set(other.places)),
            ]
            self.repairs.sort(key=self._ranking.of_repair)
        return True

    def _rounded(self, levers: Records, numbers: Floats) -> Floats:
        is_value = levers["side"] == VALUE
        is_whole = is_value & self._symbolic.raw.variables["integer"][levers["index"] * is_value]
        return np.array(list(map(_rounded, levers["old"], numbers, is_whole)))


def _rounded(old: float, new: float, is_whole: bool) -> float:
    """To four digits of the move or of the number, and away from the old one, for some room."""
    if (move := abs(new - old)) == 0:
        return new
    size = min(move, max(abs(new), 1e-3 * move))
    step = 1.0 if is_whole else 10.0 ** (math.floor(math.log10(size)) - 3)
    count = math.ceil(new / step - 1e-3) if new > old else math.floor(new / step + 1e-3)
    return float(f"{count * step:.14g}")
