"""Shrinking a contradiction to rows and bounds that can't hold together, and no fewer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipresolve.explain.trace import StepKind, trace
from ipresolve.presolve.attempts import contradiction_in
from ipresolve.presolve.options import Options
from ipresolve.presolve.stats import Stats
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import NONE
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction
from ipresolve.runtime.budget import time_left

# A trial counts once more for each so many nodes, which take about as long as setting it up.
_NODES_A_TRIAL = 3000
# And once more for so much work of strong tightening.
_WORK_A_TRIAL = 2e5
# And for so many steps of a proof that goes round and round, which are slow to trace.
_STEPS_A_TRIAL = 20


class Conflict(NamedTuple):
    excerpt: Excerpt  # with only the bounds that take part
    proof: Contradiction  # of that excerpt by itself
    is_minimal: bool


def find_conflicts(whole: Excerpt, proof: Contradiction, options: Options) -> Iterator[Conflict]:
    """Each is sought without the rows, bounds and fixed values of those before it."""
    for remaining in reversed(range(options.max_conflicts)):
        conflict = _Shrinker(whole, proof, options).shrink()
        yield conflict
        if remaining == 0 or time_left().exhausted:
            return
        used = conflict.excerpt
        dropped = np.zeros((len(whole.variables), 2), bool)
        dropped[np.searchsorted(whole.variables, used.variables)] = used.given
        whole = whole.freed(dropped).only(np.flatnonzero(~np.isin(whole.rows, used.rows)))
        if (found := contradiction_in(prepare(whole.raw), options)) is None:
            return
        proof = found


class _OutOfWork(Exception):
    pass


class _Shrinker:
    """The excerpt changes only for one that is proven infeasible by itself."""

    def __init__(self, excerpt: Excerpt, proof: Contradiction, options: Options) -> None:
        self.excerpt, self.proof, self.options = excerpt, proof, options
        self.trials_left = float("inf")
        self.by_nearness: list[int] = []  # rows, as indices of the whole problem

    def shrink(self) -> Conflict:
        is_traced = self._focus(first=True)
        if not is_traced:  # Reports need the nodes in order, which an excerpt has.
            self.excerpt = self.excerpt.only(
                np.arange(len(self.excerpt.rows)), np.arange(len(self.excerpt.variables))
            )
        self.trials_left, is_minimal = self.options.max_shrink_trials, True
        try:
            self._keep_nearest()
            if not is_traced:
                self._drop_in_bulk()
            self._drop_singly()
        except _OutOfWork:
            is_minimal = False
        self.trials_left = float("inf")
        self._drop_untraced_bounds()
        self.trials_left = self.options.max_shrink_trials
        try:
            self._drop_bounds()
        except _OutOfWork:
            is_minimal = False
        return Conflict(self.excerpt, self.proof, is_minimal)

    def _adopt(self, excerpt: Excerpt) -> bool:
        is_optional = self.trials_left < float("inf")
        if self.trials_left <= 0 or (is_optional and time_left().exhausted):
            raise _OutOfWork
        self.trials_left -= 1 + len(excerpt.raw.graph.nodes) / _NODES_A_TRIAL
        stats = Stats.of(problem := prepare(excerpt.raw))
        proof = contradiction_in(problem, self.options, stats)
        self.trials_left -= stats.work / _WORK_A_TRIAL
        if stats.interrupted:
            raise KeyboardInterrupt
        if proof is not None:
            self.excerpt, self.proof = excerpt, proof
        elif is_optional and time_left().exhausted:  # The trial may have been cut short.
            raise _OutOfWork
        return proof is not None

    def _focus(self, first: bool = False) -> bool:
        """Keep only what the proof used, if that is enough."""
        steps, excerpt = trace(self.proof), self.excerpt
        used = list(dict.fromkeys(row for step in steps for row in step.rows))
        self.trials_left -= max(0, len(steps) - 4 * len(used)) / _STEPS_A_TRIAL
        self.by_nearness = list(dict.fromkeys(excerpt.rows[used].tolist() + excerpt.rows.tolist()))
        focused = excerpt.only(used, [s.variable for s in steps if s.variable != NONE])
        is_same = len(used) == len(excerpt.rows) and len(focused.variables) == len(
            excerpt.variables
        )
        return (is_same and not first) or self._adopt(focused)

    def _rows(self) -> list[int]:
        present = set(self.excerpt.rows.tolist())
        return [row for row in self.by_nearness if row in present]

    def _keep_nearest(self) -> None:
        """A far shorter proof often lies next to the row that failed."""
        rows, count = self._rows(), 1
        while 2 * count <= len(rows):
            if self._adopt(self.excerpt.only(np.searchsorted(self.excerpt.rows, rows[:count]))):
                self._focus()
                return
            count *= 2

    def _drop_in_bulk(self) -> None:
        size = len(self.excerpt.rows) // 2
        while size > 1:
            rows = self._rows()[::-1]
            for first in range(0, len(rows), size):
                self._drop(rows[first : first + size])
            size //= 2

    def _drop_singly(self) -> None:
        """Fewer rows may prove more, so each success reopens the rows that were found needed."""
        untried, needed = self._rows(), list[int]()
        while untried:
            row = untried.pop()
            if self._drop([row]):
                untried, needed = needed + untried, []
            else:
                needed.append(row)

    def _drop(self, rows: list[int]) -> bool:
        rest = np.flatnonzero(~np.isin(self.excerpt.rows, rows))
        if not 0 < len(rest) < len(self.excerpt.rows) or not self._adopt(self.excerpt.only(rest)):
            return False
        self._focus()
        return True

    def _drop_untraced_bounds(self) -> None:
        if time_left().exhausted:
            return
        dropped = self.excerpt.given
        # Fixed values are folded before the record begins.
        dropped[self.excerpt.raw.variables["fixed"]] = False
        for step in trace(self.proof):
            if step.kind is StepKind.GIVEN:
                dropped[step.variable, step.side] = False
        if dropped.any():
            self._adopt(self.excerpt.freed(dropped))

    def _drop_bounds(self) -> None:
        for variable, side in np.argwhere(self.excerpt.given)[::-1]:
            dropped = np.zeros((len(self.excerpt.variables), 2), bool)
            dropped[variable, side] = True
            self._adopt(self.excerpt.freed(dropped))
