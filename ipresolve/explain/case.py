"""A conflict with its names and its traced proof: all that the parts of a report are made from."""

import re
from functools import cached_property

import numpy as np

from ipresolve.explain.conflict import Conflict
from ipresolve.explain.formula import Printer
from ipresolve.explain.trace import Deduction, trace
from ipresolve.presolve.attempts import exact_contradiction
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import ExpressionGraph
from ipresolve.problem.incidence import incidence
from ipresolve.problem.names import Names
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction

_BLOCK = re.compile(r"(\w+(\[[^\]]*\])?\.)*")


class Case:
    """The names are taken at once, as the user may change the model before asking for a report."""

    def __init__(self, conflict: Conflict, names: Names, options: Options) -> None:
        excerpt = conflict.excerpt
        self.conflict, self.raw, self.options, self._names = conflict, excerpt.raw, options, names
        self.rows = [names.row(index) for index in excerpt.rows.tolist()]
        self.variables = [names.variable(index) for index in excerpt.variables.tolist()]
        bounded = excerpt.given.any(axis=1) & ~self.raw.variables["fixed"]
        self.parameters = names.parameters(excerpt.rows, excerpt.variables[bounded])

    @property
    def proof(self) -> Contradiction:
        return self._argument[0]

    @property
    def steps(self) -> list[Deduction]:
        """The failure first."""
        return self._argument[1]

    @cached_property
    def variables_by_row(self) -> list[list[int]]:
        pattern = incidence(self.raw.graph, self.raw.rows["node"], len(self.variables))
        return [part.tolist() for part in np.split(pattern.columns, pattern.start[1:])[:-1]]

    def printer(self, row: int, graph: ExpressionGraph | None = None) -> Printer:
        """Names are as seen from the row's block. The graph is the one that was read, or this."""
        block = _BLOCK.match(self.rows[row].name)[0]  # type: ignore[index]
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
    def _argument(self) -> tuple[Contradiction, list[Deduction]]:
        """The exact proof has rounder numbers, but may stop early at a gap within the tolerance."""
        exact = exact_contradiction(prepare(self.raw), self.options, recorded=True)
        steps = [] if exact is None else trace(exact)
        if exact is not None and len({row for s in steps for row in s.rows}) == len(self.rows):
            return exact, steps
        return self.conflict.proof, trace(self.conflict.proof)
