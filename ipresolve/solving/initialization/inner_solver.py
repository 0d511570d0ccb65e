"""The inner solver's help in an initialisation."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.process import BrokenInstallation
from ipresolve.numerics.block import Block
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.attempts import Journal

_MOST_ITERATIONS = 500


class InnerSolver(NamedTuple):
    find_backend: Callable[[], Backend]
    request: Request
    journal: Journal

    def last_point(self, name: str, reduced: Reduced) -> Floats | None:
        """Return where a run ends, unless the solver is missing, crashes or refuses the problem."""
        try:
            backend = self.find_backend().undivided
            request = backend.limited(backend.tuned(self.request, reduced), _MOST_ITERATIONS)
            with self.journal.recording(name) as record:
                reply = backend.solve(reduced, request)
                record.outcome, record.iterations = reply.status.outcome, reply.iterations
        except BrokenInstallation:
            raise
        except (ApplicationError, ModelError):
            return None
        return reply.point

    def on_block(self, whole: Reduced, block: Block, start: Floats) -> Iterator[RootResult]:
        """Solve one block, whose pairs are labelled with their places among the conditions."""
        unknowns, rows = block.variables, np.sort(block.pairs["row"])
        lower, upper, point = np.tile(block.workspace.values[: len(whole.lower)], (3, 1))
        lower[unknowns], upper[unknowns] = whole.lower[unknowns], whole.upper[unknowns]
        point[unknowns] = start
        part = Reduced(whole.problem, lower, upper, whole.conditions[rows]).started_at(point)
        found = self.last_point(f"the solver on a block of {block.width:,}", part)
        if found is not None and np.isfinite(found[unknowns]).all():
            inside = np.clip(found[unknowns], block.lower, block.upper)
            yield newton(block, inside)
            yield RootResult(inside, False)
