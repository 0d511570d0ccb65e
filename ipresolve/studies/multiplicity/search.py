"""The whole of a search: presolve, go through the blocks, and check each solution in the model."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ipresolve.backends.installation import require_functions
from ipresolve.explain.explanation import Explanation
from ipresolve.presolve.attempts import for_proofs
from ipresolve.problem.equations import refusing_too_dense
from ipresolve.problem.graph import Indices, Mask, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem, margin
from ipresolve.runtime.budget import Budget, OutOfTime, time_left, within
from ipresolve.runtime.clock import now
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.runtime.threads import Threads
from ipresolve.solving.outcome import checked, outcome_of
from ipresolve.studies.multiplicity.plan import plan_for
from ipresolve.studies.multiplicity.refine import RefinedPoint, Refiner
from ipresolve.studies.multiplicity.rounds import SamplingStats
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.squareness import (
    cancelled,
    require_square,
    unbounded_error,
    unknowns_of,
)
from ipresolve.studies.multiplicity.trail import Trail
from ipresolve.studies.multiplicity.tree import Gap, Tree

# A solution that lies on a bound or an inequality may miss it by the rounding of the user's data.
_OF_THE_SIDE, _OF_A_ROW = 1e-9, 1e-13
_APART = 1e-4  # the paper's distance, for solutions that no proof tells apart


class Stop(Enum):
    TIME = auto()
    COUNT = auto()
    INTERRUPTED = auto()


class Reservation(NamedTuple):
    """A block that may have more roots."""

    gap: Gap
    variables: Indices
    stats: SamplingStats | None


@dataclass
class Found:
    is_unknown: Mask
    points: list[RefinedPoint] = field(default_factory=list)
    doubts: list[Reservation] = field(default_factory=list)
    rejected: int = 0  # roots that the model doesn't accept, though nothing refutes them
    cancelled: list[int] = field(default_factory=list)  # unknowns, which may have any value
    stop: Stop | None = None
    proof: Explanation | None = None  # that there is no solution, if presolve found one

    @property
    def is_complete(self) -> bool:
        return not (self.doubts or self.rejected or self.cancelled or self.stop)

    @property
    def trails(self) -> list[Trail]:
        return [trail for doubt in self.doubts if doubt.stats for trail in doubt.stats.trails]


def find_all(search: RootSearch) -> Found:
    require_functions(search.raw)
    with (
        within(search.request.timelimit),
        refusing_too_dense(),
        showing_progress(),
        np.errstate(all="ignore"),
        Threads() as threads,
    ):
        found = _SearchRun(search, time_left(), threads).found()
    # Rounded, so that the order is the same whichever start led to each.
    keys = [
        np.float32(np.round(point.values[found.is_unknown], 9)).tolist() for point in found.points
    ]
    found.points = [found.points[place] for place in sorted(range(len(keys)), key=keys.__getitem__)]
    return found


class _SearchRun:
    def __init__(self, search: RootSearch, budget: Budget, threads: Threads) -> None:
        # A nonlinear substitution would fold a chain of small blocks into one deep equation.
        options = replace(search.options, method="ld2", objective_cutoff=None, time_limit=None)
        self._search = replace(search, options=replace(options, tighten=options.tighten or True))
        self._budget, self._threads = budget, threads
        self._raw = replace(search.raw, objectives=indices(0))
        self._original = checked(self._raw, search.origin)
        self._is_unknown = unknowns_of(self._original)

    def found(self) -> Found:
        origin, options = self._search.origin, self._search.options
        require_square(self._original, origin)
        found = self._in(problem := prepare(_with_leeway(self._raw)))
        if found.is_complete and not found.points:
            # As everywhere, infeasible means infeasible beyond the tolerance.
            found = self._in(problem.relaxed(options.feasibility_tolerance))
        if found.is_complete and not found.points:
            found.proof = outcome_of(self._raw, origin, options, now()).explanation
        if found.points:
            found.cancelled = cancelled(self._raw, self._original).tolist()
        return found

    def _in(self, problem: Problem) -> Found:
        search, found = self._search, Found(self._is_unknown)
        announce("presolving")
        try:
            problem = for_proofs(problem, search.options)
            plan = plan_for(search, problem, self._is_unknown, self._budget)
        except Contradiction:
            return found
        tree = Tree(search, plan, self._threads)
        try:
            self._collect(tree, problem, found)
        except OutOfTime:
            found.stop = Stop.TIME
        except KeyboardInterrupt:
            if not found.points:
                raise
            found.stop = Stop.INTERRUPTED
        if tree.unbounded:
            ranges = np.array(list(tree.unbounded.values()))
            raise unbounded_error(np.array(list(tree.unbounded)), ranges, search.origin)
        found.doubts = [
            Reservation(gap, plan.stages.block(number).variables, tree.sampling_stats.get(number))
            for number, gap in tree.gaps.items()
        ]
        return found

    def _collect(self, tree: Tree, problem: Problem, found: Found) -> None:
        search = self._search
        # What has been found is refined even when the time is up.
        refiner = Refiner(
            self._original, search.origin, search.options.feasibility_tolerance, Budget()
        )
        for values in tree.points():
            if tree.unbounded:
                return
            if (point := refiner.refined(values[problem.variables["node"]])) is None:
                found.rejected += 1
            elif not (tree.gaps and _repeats(point, found.points)):
                if len(found.points) == search.max_solutions:
                    found.stop = Stop.COUNT
                    return
                found.points.append(point)


def _repeats(point: RefinedPoint, others: list[RefinedPoint]) -> bool:
    for other in others:
        apart = _APART * (1 + abs(other.values))
        if point.is_verified and other.is_verified:
            apart = 1e-10 * abs(other.values) + point.widths + other.widths
        if not (abs(point.values - other.values) > apart).any():
            return True
    return False


def _with_leeway(raw: Problem) -> Problem:
    """A bound at zero stays, since it may be all that keeps a pole or a negative trace out."""
    problem = replace(raw.copy(), sets=[])
    for table, least in ((problem.variables, 0.0), (problem.rows, _OF_A_ROW)):
        table["kept"], is_open = False, table["lower"] < table["upper"]
        for side, sign in (("lower", -1), ("upper", 1)):
            sides = table[side][is_open]
            table[side][is_open] += sign * (_OF_THE_SIDE * abs(sides) + margin(sides, least))
    return problem
