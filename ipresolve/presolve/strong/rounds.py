"""Running the techniques in rounds, on one budget, until none gains."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor, wait

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.presolve.options import Options
from ipresolve.presolve.stats import Stats
from ipresolve.presolve.strong.contractor import Contraction, Contractor, Snapshot, has_moved
from ipresolve.presolve.strong.monotonicity import Monotonicity
from ipresolve.presolve.strong.newton import IntervalNewton
from ipresolve.presolve.strong.obbt import Obbt
from ipresolve.presolve.strong.shaving import Shaving
from ipresolve.presolve.tighten.bounds import propagated
from ipresolve.problem.graph import NONE, Floats
from ipresolve.problem.log import StrongRound
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.budget import Budget, time_left
from ipresolve.runtime.progress import announce, showing_progress

# The techniques of a lane run in turn, and the two lanes side by side.
LANES: tuple[tuple[type[Contractor], ...], ...] = ((Monotonicity, Shaving), (IntervalNewton, Obbt))
_BASE_WORK, _WORK_PER_NODE = 6e6, 200
_WORK_PER_ROUND, _SNAPSHOT_WORK_PER_NODE = 2e4, 10
_MAX_WORK_SHARE = 0.15  # of the whole work, for one technique in one round
_MAX_STRONG_ROUNDS = 1000
_MAX_SKIPPED_ROUNDS = 8


def tighten_strongly(problem: Problem, options: Options, stats: Stats) -> int:
    """Tighten, and count the bounds that moved. Raises Contradiction. Ctrl-C only ends it early."""
    if stats.interrupted:
        return 0
    work = _BASE_WORK + _WORK_PER_NODE * len(problem.graph.nodes)
    budget = time_left(work)
    if options.time_limit is not None:
        budget = Budget(deadline=min(budget.deadline, stats.began + options.time_limit))
    before = _proven_bounds(problem)
    with showing_progress(), ThreadPoolExecutor(len(LANES)) as pool:
        try:
            _Rounds(problem, options, stats, _MAX_WORK_SHARE * work).run(pool, budget)
        except KeyboardInterrupt:
            stats.interrupted = True
    return int((before != _proven_bounds(problem)).sum())


def _proven_bounds(problem: Problem) -> Floats:
    return np.stack([problem.variables["proven_lower"], problem.variables["proven_upper"]], axis=1)


class _Rounds:
    """The schedule: a technique that gains nothing sits out ever more rounds, unless all stall."""

    def __init__(self, problem: Problem, options: Options, stats: Stats, max_work: float) -> None:
        self.problem, self.options, self.stats, self.max_work = problem, options, stats, max_work
        self.lanes = [[make() for make in lane] for lane in LANES]
        self.skipped = {contractor.name: 0 for lane in self.lanes for contractor in lane}
        self.due = dict(self.skipped)

    def run(self, pool: Executor, budget: Budget) -> None:
        is_stalled = False
        for number in range(_MAX_STRONG_ROUNDS):
            if budget.exhausted or self.stats.interrupted:
                return
            if len((snapshot := self._snapshot()).targets) == 0:
                return
            due = {name for name, when in self.due.items() if is_stalled or when <= number}
            lanes = [[each for each in lane if each.name in due] for lane in self.lanes]
            results = self._contract(pool, lanes, snapshot, budget)
            gains = [self._apply(name, result, snapshot, number) for name, result in results]
            is_stalled = not any(gains)
            if is_stalled and lanes == self.lanes:
                return

    def _snapshot(self) -> Snapshot:
        graph, table, box, _ = propagated(self.problem, self.options)
        targets = np.unique(self.problem.variables["node"])
        has_room = (box["lower"] < box["upper"]) & (graph.nodes["op"] != Op.CONSTANT)
        tolerance = self.options.feasibility_tolerance
        return Snapshot(self.problem, graph, table, box, targets[has_room[targets]], tolerance)

    def _contract(
        self, pool: Executor, lanes: list[list[Contractor]], snapshot: Snapshot, budget: Budget
    ) -> list[tuple[str, Contraction]]:
        """Run the lanes. Budgets are shared out first, so the outcome doesn't depend on timing."""
        names = [contractor.name for lane in lanes for contractor in lane]
        work = min(self.max_work, budget.work / max(1, len(names)))
        shares = {name: Budget(work, budget.deadline) for name in names}

        def run_lane(lane: list[Contractor]) -> list[tuple[str, Contraction]]:
            return [(each.name, each.contract(snapshot, shares[each.name])) for each in lane]

        futures = []
        try:
            for lane in lanes:
                futures.append(pool.submit(run_lane, lane))
            while wait(futures, 0.1).not_done:
                announce("tightening strongly; Ctrl-C goes on with what is proven")
        except KeyboardInterrupt:
            self.stats.interrupted = True
            for share in shares.values():
                share.deadline = -math.inf
        results = [pair for future in futures for pair in future.result()]
        spent = sum(work - share.work for share in shares.values())
        spent += _WORK_PER_ROUND + _SNAPSHOT_WORK_PER_NODE * len(snapshot.box)
        budget.spend(spent)
        self.stats.work += spent
        return results

    def _apply(self, name: str, result: Contraction, snapshot: Snapshot, number: int) -> bool:
        problem, variables = self.problem, self.problem.variables
        old, new = _proven_bounds(problem), result.ranges[variables["node"]]
        moved = np.array([new[:, 0] > old[:, 0], new[:, 1] < old[:, 1]]) & (not result.is_empty)
        if problem.history is not None and (result.is_empty or moved.any()):
            state = variables["node"].copy(), problem.rows["live"].copy(), moved
            record = StrongRound(name, snapshot.graph, new, result.support, *state, result.is_empty)
            problem.history.append(record)
        if result.is_empty:
            raise Contradiction
        new = np.where(moved.T, new, old)
        variables["proven_lower"], variables["proven_upper"] = new.T
        variables["lower_row"][moved[0]] = variables["upper_row"][moved[1]] = NONE
        for crossed in np.flatnonzero(new[:, 0] > new[:, 1])[:1]:
            raise Contradiction(variable=crossed)
        gained = has_moved(old, new)
        self.skipped[name] = 0 if gained else min(2 * self.skipped[name] + 1, _MAX_SKIPPED_ROUNDS)
        self.due[name] = number + 1 + self.skipped[name]
        return gained
