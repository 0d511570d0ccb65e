"""Conflicts: rows and bounds that can't hold together, shrunk by a deletion filter."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipresolve.explain.formula import Printer
from ipresolve.explain.trace import Deduction, StepKind, trace
from ipresolve.presolve.attempts import contradiction_in, exact_contradiction
from ipresolve.presolve.options import Options
from ipresolve.presolve.stats import Stats
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import NONE, ExpressionGraph
from ipresolve.problem.incidence import incidence
from ipresolve.problem.names import Names
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction
from ipresolve.runtime.budget import time_left

# The budget counts trials. Each of these amounts costs as much as setting up one more trial.
_NODES_PER_TRIAL = 3000
_WORK_PER_TRIAL = 2e5  # of strong tightening
_STEPS_PER_TRIAL = 20  # of a proof that cycles, which are slow to trace


class Conflict(NamedTuple):
    """Rows and bounds that can't hold together, and the proof of that."""

    excerpt: Excerpt  # with only the bounds that take part
    proof: Contradiction  # of that excerpt by itself
    is_minimal: bool


def find_conflicts(whole: Excerpt, proof: Contradiction, options: Options) -> Iterator[Conflict]:
    """Yield conflicts, each found without the rows, bounds and fixed values of those before."""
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
    """A deletion filter. It replaces its excerpt only by one that is proven infeasible."""

    def __init__(self, excerpt: Excerpt, proof: Contradiction, options: Options) -> None:
        self.excerpt, self.proof, self.options = excerpt, proof, options
        self.trials_left = float("inf")
        self.by_nearness: list[int] = []  # rows, as indices of the whole problem

    def shrink(self) -> Conflict:
        is_traced = self._restrict_to_proof(first=True)
        if not is_traced:  # Reports need the nodes in order, which an excerpt has.
            whole = self.excerpt
            self.excerpt = whole.only(np.arange(len(whole.rows)), np.arange(len(whole.variables)))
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

    def _try(self, excerpt: Excerpt) -> bool:
        """Make this the current excerpt if it is proven infeasible, and return whether it is."""
        is_optional = self.trials_left < float("inf")
        if self.trials_left <= 0 or (is_optional and time_left().exhausted):
            raise _OutOfWork
        self.trials_left -= 1 + len(excerpt.raw.graph.nodes) / _NODES_PER_TRIAL
        stats = Stats.of(problem := prepare(excerpt.raw))
        proof = contradiction_in(problem, self.options, stats)
        self.trials_left -= stats.work / _WORK_PER_TRIAL
        if stats.interrupted:
            raise KeyboardInterrupt
        if proof is not None:
            self.excerpt, self.proof = excerpt, proof
        elif is_optional and time_left().exhausted:  # The trial may have been cut short.
            raise _OutOfWork
        return proof is not None

    def _restrict_to_proof(self, first: bool = False) -> bool:
        """Keep only what the proof used, if that is enough."""
        steps, excerpt = trace(self.proof), self.excerpt
        used = list(dict.fromkeys(row for step in steps for row in step.rows))
        self.trials_left -= max(0, len(steps) - 4 * len(used)) / _STEPS_PER_TRIAL
        self.by_nearness = list(dict.fromkeys(excerpt.rows[used].tolist() + excerpt.rows.tolist()))
        focused = excerpt.only(used, [s.variable for s in steps if s.variable != NONE])
        is_same = (len(used), len(focused.variables)) == (len(excerpt.rows), len(excerpt.variables))
        return (is_same and not first) or self._try(focused)

    def _rows(self) -> list[int]:
        present = set(self.excerpt.rows.tolist())
        return [row for row in self.by_nearness if row in present]

    def _keep_nearest(self) -> None:
        """Try only the rows nearest to the failure, where a far shorter proof often lies."""
        rows, count = self._rows(), 1
        while 2 * count <= len(rows):
            if self._try(self.excerpt.only(np.searchsorted(self.excerpt.rows, rows[:count]))):
                self._restrict_to_proof()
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
        """Try dropping each row. Fewer rows may prove more, so a success retries the rest."""
        untried, needed = self._rows(), list[int]()
        while untried:
            row = untried.pop()
            if self._drop([row]):
                untried, needed = needed + untried, []
            else:
                needed.append(row)

    def _drop(self, rows: list[int]) -> bool:
        rest = np.flatnonzero(~np.isin(self.excerpt.rows, rows))
        if not 0 < len(rest) < len(self.excerpt.rows) or not self._try(self.excerpt.only(rest)):
            return False
        self._restrict_to_proof()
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
            self._try(self.excerpt.freed(dropped))

    def _drop_bounds(self) -> None:
        for variable, side in np.argwhere(self.excerpt.given)[::-1]:
            dropped = np.zeros((len(self.excerpt.variables), 2), bool)
            dropped[variable, side] = True
            self._try(self.excerpt.freed(dropped))


_BLOCK_PREFIX = re.compile(r"(\w+(\[[^\]]*\])?\.)*")


class Case:
    """A conflict with its names and its traced proof, from which a report is made.

    The names are taken at once, as the user may change the model before asking for a report.
    """

    def __init__(self, conflict: Conflict, names: Names, options: Options) -> None:
        excerpt = conflict.excerpt
        self.conflict, self.raw, self.options, self._names = conflict, excerpt.raw, options, names
        self.rows = [names.row(index) for index in excerpt.rows.tolist()]
        self.variables = [names.variable(index) for index in excerpt.variables.tolist()]
        bounded = excerpt.given.any(axis=1) & ~self.raw.variables["fixed"]
        self.parameters = names.parameters(excerpt.rows, excerpt.variables[bounded])

    @property
    def proof(self) -> Contradiction:
        return self._traced_proof[0]

    @property
    def steps(self) -> list[Deduction]:
        """The steps of the proof, with the failure first."""
        return self._traced_proof[1]

    @cached_property
    def variables_by_row(self) -> list[list[int]]:
        pattern = incidence(self.raw.graph, self.raw.rows["node"], len(self.variables))
        return [part.tolist() for part in np.split(pattern.columns, pattern.start[1:])[:-1]]

    def printer(self, row: int, graph: ExpressionGraph | None = None) -> Printer:
        """Return a printer whose names are relative to the row's block."""
        block = _BLOCK_PREFIX.match(self.rows[row].name)[0]  # type: ignore[index]
        return Printer(
            self.raw.graph if graph is None else graph,
            lambda index: self.variables[index].name.removeprefix(block),
            lambda label: self._names.expression(label).removeprefix(block),
            self.raw.opaques,
        )

    def relation(self, row: int, digits: int = 6) -> str:
        record = self.raw.rows[row]
        return self.printer(row).relation(record["node"], record["lower"], record["upper"], digits)

    @cached_property
    def _traced_proof(self) -> tuple[Contradiction, list[Deduction]]:
        """Trace the proof without tolerance, for its rounder numbers, if it uses every row.

        It may not, as it can stop early at a gap that is within the tolerance.
        """
        exact = exact_contradiction(prepare(self.raw), self.options, recorded=True)
        steps = [] if exact is None else trace(exact)
        if exact is not None and len({row for s in steps for row in s.rows}) == len(self.rows):
            return exact, steps
        return self.conflict.proof, trace(self.conflict.proof)
