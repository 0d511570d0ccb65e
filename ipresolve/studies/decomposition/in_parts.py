"""An inner solver that divides what presolve has left, and hands the parts to a method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.choice import as_executable
from ipresolve.backends.interface import Backend, Reply, Request
from ipresolve.backends.option_routes import Settings
from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import coupling_as_read
from ipresolve.runtime.progress import showing_progress
from ipresolve.solving.answer import Answer
from ipresolve.structure.hypergraph import BORDER, contracted, nodes_in_rows, spanning
from ipresolve.structure.partition import UNKNOWN, PartSpec, complete_partition, partition
from ipresolve.structure.pattern import Pattern
from ipresolve.studies.decomposition.division import (
    Decomposition,
    DecompositionSpec,
    Division,
    Unsuited,
    WholeProblem,
)
from ipresolve.studies.decomposition.schur import solve_by_schur
from ipresolve.studies.decomposition.schwarz import Schwarz

_CONDENSING_METHODS = ("gr", "lm", "tear")  # They would tie distant variables together.


@dataclass
class InParts(Backend):
    takes_our_scaling = False

    split: DecompositionSpec
    origin: Origin
    options: Options
    find_backend: Callable[[], Backend]
    record: Decomposition = field(default_factory=Decomposition)
    notes: list[str] = field(default_factory=list)
    _has_run: bool = False
    _schwarz: Schwarz | None = None

    def protect(self, raw: Problem) -> None:
        """Keep what links the parts from being eliminated.

        Parts are found after presolve, unless they are given or aggregation may hide them.
        """
        labels = self.split.labels
        if labels is None and self.options.method not in _CONDENSING_METHODS:
            return
        pattern, is_free = coupling_as_read(raw), ~raw.variables["fixed"]
        if labels is None and is_free.sum() < self.split.count:
            return
        labels = self._labels(pattern, is_free)
        is_in_link = nodes_in_rows(pattern, spanning(pattern, labels))
        raw.variables["kept"] |= is_in_link | (labels == BORDER)
        self.split = replace(self.split, labels=labels)

    def reported(self, answer: Answer) -> Answer:
        if answer.is_original or answer.status.is_hopeless:
            self.record.method = None
        if not self._has_run and not answer.status.is_hopeless:
            self.notes.append("Nothing was left to solve in parts.")
        return answer.noting("\n".join(dict.fromkeys(self.notes)))

    @property
    def name(self) -> str:
        return self.undivided.name

    def options_in_force(self, request: Request) -> Settings:
        return self.undivided.options_in_force(request)

    def tuned(self, request: Request, reduced: Reduced) -> Request:
        return self.undivided.tuned(request, reduced)

    @property
    def undivided(self) -> Backend:
        return self.find_backend()

    def solve(
        self, reduced: Reduced, request: Request, factors: list[Floats] | None = None
    ) -> Reply:
        self._has_run = True
        try:
            with showing_progress():
                return self._solve(reduced, request)
        except Unsuited as reason:
            self.record.method = None
            self.notes.append(f"The model was solved whole, because {reason}.")
            return self.undivided.solve(reduced, request)

    def _solve(self, reduced: Reduced, request: Request) -> Reply:
        try:
            backend, request = as_executable(self.undivided, self.origin, request)
        except ApplicationError as error:
            raise Unsuited(str(error)) from None
        tolerance = self.options.feasibility_tolerance
        if self._schwarz is not None and self._schwarz.has_solved(reduced):
            return self._schwarz.run(request, tolerance)  # Its point has narrowly failed the check.
        whole = WholeProblem(reduced, any(self.origin.maximises[:1]))
        _check_continuous(whole)
        labels = self._labels(whole.pattern, whole.is_unknown)
        if len(np.unique(labels[labels >= 0])) < 2:
            reason = "presolve left it only one part" if self.split.count > 1 else "it has one part"
            raise Unsuited(reason)
        self.record = Decomposition(self.split.method)
        division = Division(whole, labels, self.split, backend, request, self.record, self.notes)
        if self.split.method == "schur":
            return solve_by_schur(division)
        self._schwarz = Schwarz(division)
        return self._schwarz.run(request, tolerance)

    def _labels(self, pattern: Pattern, is_unknown: Mask) -> Indices:
        places, count = np.cumsum(is_unknown) - 1, int(is_unknown.sum())
        rows, labels = contracted(pattern, places, count), indices(len(places), UNKNOWN)
        if self.split.labels is not None:
            labels[is_unknown] = complete_partition(rows, self.split.labels[is_unknown])
        elif count < self.split.count:
            raise Unsuited("presolve left it fewer variables than parts")
        else:
            weights = np.ones(count), np.ones(rows.shape[0])
            spec = PartSpec(self.split.count, is_rough=self.split.method == "schwarz")
            labels[is_unknown] = partition(rows, *weights, spec)
        return labels


def _check_continuous(whole: WholeProblem) -> None:
    """Refuse a discrete problem, since the parts communicate through multipliers."""
    reduced, variables = whole.reduced, whole.reduced.problem.variables
    if ((variables["integer"] | variables["irregular"]) & whole.is_unknown).any():
        raise Unsuited("it has integer variables")
    if reduced.problem.sets or (reduced.partners != NONE).any():
        raise Unsuited("it has special ordered sets or complementarity")
