"""The search for repairs: small moves of a few levers, or the release of a specification."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE, LeverRank, Symbolic, with_levers
from ipresolve.problem.graph import Floats, Indices, Mask, Records, as_indices
from ipresolve.runtime.progress import announce
from ipresolve.solving.cautions import Concern
from ipresolve.studies.repair.elastic import Elasticity
from ipresolve.studies.repair.guesses import guess_slip, undo_edits
from ipresolve.studies.repair.ranking import SCORE_BY_STANDING, Candidate, Ranking
from ipresolve.studies.repair.solver import ElasticResult, ElasticSolver

MAX_REPAIRS, _MAX_EDITS_TRIED, _MAX_LEVERS_TRIED, _MAX_FAILED_LEVERS = 5, 3, 60, 12
_MAX_RELEASES_TRIED, _MAX_DROPPED_ROWS, _MAX_FREED_VALUES = 6, 2, 1
_REPAIR_BISECTIONS, _NEGLIGIBLE_LEVER_MOVE, _MAX_VIOLATION_TO_CORRECT = 8, 1e-6, 1e-3
_MAX_OVERSHOT_LEVERS, _OVERSHOOT_SHARE = 3, 0.02
_ALL_LEVERS_SHARE, _GUESS_SHARE, _ALL_ROWS_SHARE = 0.35, 0.4, 0.25  # of what is left


class RepairSearch:
    """A search for repairs. It first seeks a solution for any numbers, as the best of starts.

    It may find that no lever has to move. `solution` then holds the point.
    """

    def __init__(
        self, solver: ElasticSolver, is_in_proof: Mask, is_refuted: bool, start: Floats
    ) -> None:
        self._solver, self._symbolic = solver, solver.task.symbolic
        self._levers, self._ranking = solver.task.levers, Ranking(solver, is_in_proof)
        self._start, self._is_refuted = start, is_refuted
        self._guide: ElasticResult | None = None  # whose multipliers tell which levers matter
        self.repairs: list[Candidate] = []
        self.solution: Floats | None = None
        self.least_violated: ElasticResult | None = None
        self.former: dict[int, float] = {}  # by lever: what the model's point was solved for

    def run(self) -> None:
        for method in (self._undo_edits, self._move_all, self._guess):
            if not self.repairs and self.solution is None:
                method()
        for method in (self._minimise_infeasibility, self._move_each):
            if self.solution is None:
                method()
        sensible = [repair for repair in self.repairs if not self._ranking.is_extreme(repair)]
        self.repairs = (sensible or self.repairs)[:MAX_REPAIRS]

    def _undo_edits(self) -> None:
        edits = undo_edits(self._solver)
        edits.sort(key=lambda edit: self._levers["standing"][edit.places].sum())
        for edit in edits[:_MAX_EDITS_TRIED]:
            self._ranking.seems_edited[edit.places] = True
            self.former |= dict(zip(edit.places.tolist(), edit.numbers.tolist(), strict=True))
            self._shorten(edit)

    def _move_all(self) -> None:
        """Relax all levers at once, which tends to move few. Add built-in ones only if needed."""
        announce("an elastic solve")
        tried = 0
        for standing in (LeverRank.SETTING, LeverRank.BUILT_IN, LeverRank.CONSTANT):
            places = np.flatnonzero(self._levers["standing"] <= standing)
            if len(places) > tried and not self.repairs and self.solution is None:
                tried = len(places)
                self._move(places, self._start, _ALL_LEVERS_SHARE)

    def _guess(self) -> None:
        announce("initialising with other numbers")
        order = np.argsort(self._ranking.lever_scores(None), kind="stable")
        if found := guess_slip(self._solver, order, self._solver.budget.share(_GUESS_SHARE)):
            self._shorten(found)

    def _minimise_infeasibility(self) -> None:
        announce("an elastic solve")
        all_rows = Elasticity(self._levers[:0], np.arange(len(self._symbolic.raw.rows)))
        result = self._solver.solve(self._symbolic, all_rows, self._start, _ALL_ROWS_SHARE)
        if result is None:
            return
        self.least_violated = result
        at_result = with_levers(self._symbolic, all_rows.levers, np.zeros(0), result.point)
        # A violation may only be hidden by terms that have diverged, so a solve must confirm it.
        if self._is_nearly_feasible(at_result) and not self._is_refuted:
            self.solution = self._solver.find_solution(at_result)
        if not self.repairs and result.is_solved:
            self._start, self._guide = result.point, result

    def _move_each(self) -> None:
        """Try one lever after another, while one may still rank among the best repairs."""
        solver, ranking, failures = self._solver, self._ranking, 0
        scores = ranking.lever_scores(self._guide or self.least_violated)
        for place in np.argsort(scores, kind="stable")[:_MAX_LEVERS_TRIED].tolist():
            is_full = len(self.repairs) >= MAX_REPAIRS
            if is_full and (1, scores[place]) >= ranking.sort_key(self.repairs[MAX_REPAIRS - 1]):
                return
            is_spent = solver.budget.exhausted or failures == _MAX_FAILED_LEVERS
            if np.isinf(scores[place]) or is_spent or self.solution is not None:
                return
            if not any(repair.places.tolist() == [place] for repair in self.repairs):
                announce(f"{len(self.repairs)} repairs found, trying another")
                solves = solver.solves
                if not self._move(as_indices([place]), self._start) and solver.solves > solves:
                    failures += 1

    def _shorten(self, working: Candidate) -> None:
        """Move from numbers that work towards the user's, as far as a solution exists."""
        changed, places = self._applied(working), working.places
        point = changed.raw.variables["start"]
        time_share = _ALL_LEVERS_SHARE if len(places) > 1 else None
        if not self._move(places, point, time_share) and self._solver.verify(changed) is not None:
            self._bisect(working._replace(point=point))

    def _bisect(self, working: Candidate) -> None:
        """Shorten a working move by bisection, for want of an elastic solve that finds the end."""
        levers, former = self._levers[working.places], working.numbers
        feasible, infeasible = 0.0, 1.0
        for _ in range(_REPAIR_BISECTIONS):
            share = (feasible + infeasible) / 2
            numbers = self._rounded(levers, former + share * (levers["old"] - former))
            if solved := self._solved(working._replace(numbers=numbers)):
                feasible, working = share, solved
            else:
                infeasible = share
        self._accept(working)

    def _move(self, places: Indices, start: Floats, time_share: float | None = None) -> bool:
        """Find the least move of these levers by an elastic solve, and tell whether it works."""
        levers, solver = self._levers[places], self._solver
        scores = SCORE_BY_STANDING[levers["standing"]] - self._ranking.is_in_proof[places]
        weights = np.exp(scores - scores.min()) if len(places) > 1 else None
        trial = solver.solve(self._symbolic, Elasticity(levers, weights=weights), start, time_share)
        if trial is None:
            return False
        sizes = solver.lever_sizes(levers, trial.point)
        has_moved = abs(trial.slacks) > _NEGLIGIBLE_LEVER_MOVE * sizes
        places, levers = places[has_moved], levers[has_moved]
        numbers, is_value = levers["old"] + trial.slacks[has_moved], levers["side"] == VALUE
        numbers[is_value] = trial.point[levers["index"][is_value]]
        exact = Candidate(places, numbers, trial.point)
        if not trial.is_solved:
            return self._overshoot(exact, start)
        rounded = exact._replace(numbers=self._rounded(levers, numbers))
        self._guide = self._guide or trial
        return self._accept(rounded) or self._accept(self._solved(rounded)) or self._accept(exact)

    def _overshoot(self, near: Candidate, start: Floats) -> bool:
        """Go a little past a limit that is never attained, as when a recycle must grow for ever."""
        levers, changed = self._levers[near.places], self._applied(near)
        if not 0 < len(levers) <= _MAX_OVERSHOT_LEVERS or not self._is_nearly_feasible(changed):
            return False
        numbers = near.numbers + _OVERSHOOT_SHARE * (near.numbers - levers["old"])
        beyond = near._replace(numbers=self._rounded(levers, numbers))
        return self._accept(self._solved(beyond._replace(point=start)) or self._solved(beyond))

    def _accept(self, repair: Candidate | None) -> bool:
        """Keep a repair whose point is a solution, unless another needs only some of its levers."""
        if repair is None or (point := self._solver.verify(self._applied(repair))) is None:
            return False
        repair, moved = repair._replace(point=point), set(repair.places)
        is_redundant = any(moved >= set(other.places) for other in self.repairs)
        if not moved:
            self.solution = None if self._is_refuted else point
        elif not self._ranking.zeroes_a_constant(repair) and not is_redundant:
            self._start = self._start if self.repairs else point
            others = [other for other in self.repairs if not moved < set(other.places)]
            self.repairs = sorted([repair, *others], key=self._ranking.sort_key)
        return True

    def _applied(self, repair: Candidate) -> Symbolic:
        levers = self._levers[repair.places]
        return with_levers(self._symbolic, levers, repair.numbers, repair.point)

    def _solved(self, repair: Candidate) -> Candidate | None:
        point = self._solver.find_solution(self._applied(repair))
        return None if point is None else repair._replace(point=point)

    def _is_nearly_feasible(self, symbolic: Symbolic) -> bool:
        return self._solver.violations(symbolic).max(initial=0) < _MAX_VIOLATION_TO_CORRECT

    def _rounded(self, levers: Records, numbers: Floats) -> Floats:
        is_value = levers["side"] == VALUE
        is_integer = is_value & self._symbolic.raw.variables["integer"][levers["index"] * is_value]
        return np.array(list(map(_round_away, levers["old"], numbers, is_integer)))


def _round_away(old: float, new: float, is_integer: bool) -> float:
    """Round to four digits of the move or of the number, away from the old one for some room."""
    if (move := abs(new - old)) == 0:
        return new
    size = min(move, max(abs(new), 1e-3 * move))
    step = 1.0 if is_integer else 10.0 ** (math.floor(math.log10(size)) - 3)
    count = math.ceil(new / step - 1e-3) if new > old else math.floor(new / step + 1e-3)
    return float(f"{count * step:.14g}")


class Release(NamedTuple):
    """An equation to drop or a fixed value to free, and the solution after that."""

    is_row: bool
    place: int  # in the symbolic problem
    point: Floats


def find_releases(solver: ElasticSolver, redundant: Concern, start: Floats) -> list[Release]:
    """Return repairs for a problem in which something is specified twice."""
    levers, variables = solver.task.levers, solver.task.places[list(redundant.variables)]
    variables = variables[np.isin(variables, levers["index"][levers["side"] == VALUE])]
    # What was added last is the likeliest to be too much.
    rows = sorted(redundant.rows, reverse=True) if solver.task.may_deactivate else []

    def working(is_row: bool, places: list[int]) -> Iterator[Release]:
        for place in places[:_MAX_RELEASES_TRIED]:
            changed = solver.task.symbolic.at(start)
            raw, sides = changed.raw, changed.sides
            if is_row:
                raw.rows["lower"][place], raw.rows["upper"][place] = -np.inf, np.inf
                sides = sides[~(sides["is_row"] & (sides["index"] == place))]
            else:
                raw.variables["fixed"][place] = False
            if (point := solver.find_solution(replace(changed, sides=sides))) is not None:
                yield Release(is_row, place, point)

    dropped, freed = working(True, rows), working(False, variables.tolist())
    return [*islice(dropped, _MAX_DROPPED_ROWS), *islice(freed, _MAX_FREED_VALUES)]
