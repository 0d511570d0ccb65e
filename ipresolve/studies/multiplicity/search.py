"""The driver of a search: presolve, go through the blocks, and check each solution in the model."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ipresolve.backends.process import require_functions
from ipresolve.explain.explanation import Explanation
from ipresolve.formats.origin import Origin
from ipresolve.numerics.enclose import enclose_tape
from ipresolve.numerics.newton import newton, polish_root
from ipresolve.numerics.system import in_stages
from ipresolve.presolve.attempts import reduce_for_proofs
from ipresolve.problem.conditions import row_conditions
from ipresolve.problem.graph import Floats, Indices, Mask, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem, margin
from ipresolve.problem.sparsity import declared_equations, refusing_too_dense
from ipresolve.runtime.budget import Budget, OutOfTime, time_left, within
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.runtime.threads import Threads
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.presolved import checked, presolve_problem
from ipresolve.structure.matching import maximum_matching, triangular_blocks
from ipresolve.studies.multiplicity import squareness
from ipresolve.studies.multiplicity.cloud import Trail
from ipresolve.studies.multiplicity.rounds import SamplingStats
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.stages import Stages, pairs_of
from ipresolve.studies.multiplicity.tree import Gap, SearchTree, plan_for

# Blocks are verified together up to this size: a box that is handed on grows, and all at once
# costs the square of the size.
_VERIFIED_GROUP_SIZE = 500
_WIDEST_VERIFIED_BOX = 1e-6  # of an unknown's value or size


class RefinedPoint(NamedTuple):
    values: Floats  # by variable; one that no row holds keeps the value that it had
    is_verified: bool
    widths: Floats  # of the box that holds its root, if it is verified


class Refiner:
    def __init__(self, original: Problem, origin: Origin, tolerance: float, budget: Budget) -> None:
        self._original, self._tolerance, variables = original, tolerance, original.variables
        self._judge = Judge(original)
        rows, pattern = declared_equations(original)
        rows, pattern = rows[pattern.lengths > 0], pattern.take(np.flatnonzero(pattern.lengths))
        self._bounds = np.sort(original.declared_bounds(), axis=0)
        self._is_idle = ~squareness.unknowns_of(original) & (self._bounds[0] < self._bounds[1])
        matching = maximum_matching(pattern)
        pairs = pairs_of(original, origin, row_conditions(original), rows, matching, self._bounds)
        blocks = triangular_blocks(pattern, matching)
        groups = np.cumsum(np.bincount(blocks)) // _VERIFIED_GROUP_SIZE
        labels = np.unique(groups, return_inverse=True)[1][blocks]
        system = in_stages(original.graph, pairs, labels, len(variables))
        start = np.clip(np.nan_to_num(variables["start"]), *self._bounds)
        self._stages = Stages(original, system, start, budget)
        enclose_tape(system, 0, int((system.stages < 0).sum()), False, self._stages.ranges)

    def refined(self, values: Floats) -> RefinedPoint | None:
        """Polish and verify a point. Return None if it doesn't satisfy the model."""
        stages, is_verified = self._stages, True
        values, widths = np.clip(values, *self._bounds), np.zeros(len(values))
        for number in range(len(stages.system.blocks)):
            block = stages.block(number)
            point = values[block.variables]
            if (ending := newton(block, point, 5)).is_root:
                point = ending.point
            point = polish_root(block, point)
            box = stages.enclosed(block, point).box if is_verified else None
            most = _WIDEST_VERIFIED_BOX * np.maximum(abs(point), block.sizes)
            widths[block.variables] = np.inf if box is None else box[:, 1] - box[:, 0]
            is_verified = bool((widths[block.variables] <= most).all())
            block.evaluate_stage(point)
        values = stages.workspace.values[: len(values)].copy()
        violation = self._judge.violation(values)
        values = np.where(self._is_idle, self._original.variables["start"], values)
        is_feasible = violation.amount <= self._tolerance
        return RefinedPoint(values, is_verified, widths) if is_feasible else None


# A solution that lies on a bound or an inequality may violate it by the rounding of the data.
_RELATIVE_LEEWAY, _LEAST_ROW_LEEWAY = 1e-9, 1e-13
_DISTINCT_SOLUTION_DISTANCE = 1e-4  # the paper's, for solutions that no proof tells apart


class Stop(Enum):
    TIME = auto()
    COUNT = auto()
    INTERRUPTED = auto()


class UnprovenBlock(NamedTuple):
    """A block that may have more roots."""

    gap: Gap
    variables: Indices
    stats: SamplingStats | None


@dataclass
class SearchFindings:
    is_unknown: Mask
    points: list[RefinedPoint] = field(default_factory=list)
    unproven: list[UnprovenBlock] = field(default_factory=list)
    rejected: int = 0  # roots that the model doesn't accept, though nothing refutes them
    cancelled: list[int] = field(default_factory=list)  # unknowns, which may have any value
    stop: Stop | None = None
    proof: Explanation | None = None  # that there is no solution, if presolve found one

    @property
    def is_complete(self) -> bool:
        return not (self.unproven or self.rejected or self.cancelled or self.stop)

    @property
    def trails(self) -> list[Trail]:
        return [trail for block in self.unproven if block.stats for trail in block.stats.trails]


def find_all(search: RootSearch) -> SearchFindings:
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
    rounded = (np.round(point.values[found.is_unknown], 9) for point in found.points)
    keys = [np.float32(values).tolist() for values in rounded]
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
        self._is_unknown = squareness.unknowns_of(self._original)

    def found(self) -> SearchFindings:
        origin, options = self._search.origin, self._search.options
        squareness.require_square(self._original, origin)
        found = self._search_in(problem := prepare(_with_leeway(self._raw)))
        if found.is_complete and not found.points:
            # As everywhere, infeasible means infeasible beyond the tolerance.
            found = self._search_in(problem.relaxed(options.feasibility_tolerance))
        if found.is_complete and not found.points:
            found.proof = presolve_problem(self._raw, origin, options).explanation
        if found.points:
            found.cancelled = squareness.cancelled(self._raw, self._original).tolist()
        return found

    def _search_in(self, problem: Problem) -> SearchFindings:
        search, found = self._search, SearchFindings(self._is_unknown)
        announce("presolving")
        try:
            problem = reduce_for_proofs(problem, search.options)
            plan = plan_for(search, problem, self._is_unknown, self._budget)
        except Contradiction:
            return found
        tree = SearchTree(search, plan, self._threads)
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
            raise squareness.unbounded_error(np.array(list(tree.unbounded)), ranges, search.origin)
        for number, gap in tree.gaps.items():
            variables = plan.stages.block(number).variables
            found.unproven.append(UnprovenBlock(gap, variables, tree.sampling_stats.get(number)))
        return found

    def _collect(self, tree: SearchTree, problem: Problem, found: SearchFindings) -> None:
        search = self._search
        tolerance = search.options.feasibility_tolerance
        # What has been found is refined even when the time is up.
        refiner = Refiner(self._original, search.origin, tolerance, Budget())
        for values in tree.points():
            if tree.unbounded:
                return
            if (point := refiner.refined(values[problem.variables["node"]])) is None:
                found.rejected += 1
            elif not (tree.gaps and _is_duplicate(point, found.points)):
                if len(found.points) == search.max_solutions:
                    found.stop = Stop.COUNT
                    return
                found.points.append(point)


def _is_duplicate(point: RefinedPoint, others: list[RefinedPoint]) -> bool:
    for other in others:
        apart = _DISTINCT_SOLUTION_DISTANCE * (1 + abs(other.values))
        if point.is_verified and other.is_verified:
            apart = 1e-10 * abs(other.values) + point.widths + other.widths
        if not (abs(point.values - other.values) > apart).any():
            return True
    return False


def _with_leeway(raw: Problem) -> Problem:
    """Widen bounds and sides, but no bound at zero: it may keep out a pole or a negative trace."""
    problem = replace(raw.copy(), sets=[])
    for table, least in ((problem.variables, 0.0), (problem.rows, _LEAST_ROW_LEEWAY)):
        table["kept"], is_open = False, table["lower"] < table["upper"]
        for side, sign in (("lower", -1), ("upper", 1)):
            sides = table[side][is_open]
            table[side][is_open] += sign * (_RELATIVE_LEEWAY * abs(sides) + margin(sides, least))
    return problem
