"""All solutions of a square model."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import TYPE_CHECKING, overload

import numpy as np
from pyomo.core import Var
from pyomo.core.base import BlockData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.jobs import job_for
from ipresolve.api.keywords import SolverObject, SolverOptions, checked_count, checked_settings
from ipresolve.api.solution import Solution
from ipresolve.backends.choice import inner_solver
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.kernel import Selection
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats
from ipresolve.runtime.clock import now
from ipresolve.runtime.files import PathLike
from ipresolve.solving.plan import Strategy
from ipresolve.studies.multiplicity import RootSearch, SearchFindings, find_all
from ipresolve.studies.multiplicity.report import SearchReport, draw
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS
from ipresolve.studies.multiplicity.trail import Trail

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solutions(SearchReport, Sequence[Solution]):
    """What `find_solutions` found, ordered by the variables' values. `print` it for a summary."""

    def __init__(self, source: Source, found: SearchFindings, seconds: float) -> None:
        super().__init__(found, source, seconds)
        self._source = source
        self._solutions = [Solution(source, own.values, own.is_verified) for own in found.points]
        self.complete: bool = found.is_complete
        """Whether it is proven that there is no other. With none at all, it is infeasible."""
        self.seconds: float = seconds
        """How long the search took."""

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        return self._solutions[index]

    def plot(self, path: PathLike | None = None, *, variables: Selection = None) -> "Figure":
        """Draw each solution as a profile, and the cloud if there was one.

        Args:
            path: Where to save the figure, if at all.
            variables: Those of the profile, in order, such as an indexed temperature. By default
                it has all unknowns, each divided by its largest value.
        """
        if variables is None:
            profiles = self._profiles(
                list(compress(self._source.variables, self._found.is_unknown))
            )
            profiles /= np.maximum(abs(profiles).max(axis=0, initial=0), 1e-9)
            return draw(self._found, profiles, ("unknown", "share of its largest value"), path)
        chosen = list(named_components(variables, "variables", (Var,)))
        labels = "position", getattr(variables, "name", "value")
        return draw(self._found, self._profiles(chosen), labels, path)

    def _profiles(self, variables: Sequence[VarData]) -> Floats:
        values = [[solution[variable] for variable in variables] for solution in self]
        return np.reshape(values, (len(self), len(variables)))

    def __repr__(self) -> str:
        found = f"{len(self)} found, complete={self.complete}"
        return f"<Solutions of {self._source.subject}: {found}>"


def find_solutions(
    model: BlockData | IBlock,
    seed: int = 0,
    *,
    timelimit: float | None = None,
    max_solutions: int = MAX_SOLUTIONS,
    reuse: Solutions | Iterable[Solutions] | None = None,
    solver: PathLike | SolverObject | None = None,
    options: SolverOptions | None = None,
    tee: bool = False,
    hold: Selection = None,
    keep: Selection = None,
    fallback: bool = True,
    feasibility_tolerance: float = Options.feasibility_tolerance,
) -> Solutions:
    """Find all solutions of a square model within its bounds. The model is left alone.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`, with as many
            equations as unknowns. Inequalities filter the solutions, and an objective is ignored.
        seed: For the sampling. The same seed gives the same answer.
        timelimit: Seconds, after which what has been found is returned.
        max_solutions: The search ends when it finds more than this.
        reuse: Earlier results for related models. Where the leading equations of a block are the
            same, the cloud goes on from where they end.
        solver: A solver, as for [`solve`][ipresolve.solve], for some of the starts from which our
            own methods fail. By default none is used.
        options: That solver's options.
        tee: Whether to print the report, and the solver's log if it runs.
        hold: Variables that keep their values, as if they were fixed for this call.
        keep: Variables and constraints that presolve must not eliminate.
        fallback: With `False`, a block that is beyond a proof is not sampled.
        feasibility_tolerance: To which share of its terms each constraint must hold.

    Returns:
        A sequence of the solutions.

    Raises:
        ModelError: The model is not square, has a free integer variable, or lacks a bound that
            the search needs. The message names what to fix or bound.
        pyomo.common.errors.ApplicationError: The solver that you named is missing.
    """
    began = now()
    settings, request = checked_settings(options, timelimit, tee, feasibility_tolerance)
    seed, most = checked_count(seed, "seed", 0), checked_count(max_solutions, "max_solutions", 1)
    earlier = list(_trails(reuse))
    if solver is not None:
        inner_solver(solver)
    job, source = job_for(model, solver, settings, request, Strategy(), keep, hold)
    search = RootSearch(job.raw, source, request, seed, most, settings, earlier=earlier)
    search.find_backend = None if solver is None else job.find_backend
    search.may_sample = fallback is not False
    solutions = Solutions(source, find_all(search), now() - began)
    if tee:
        request.echo(f"{solutions}\n")
    return solutions


def _trails(reuse: Solutions | Iterable[Solutions] | None) -> Iterator[Trail]:
    if isinstance(reuse, Solutions) or not isinstance(reuse, Iterable):
        reuse = [] if reuse is None else [reuse]
    for earlier in reuse:
        if not isinstance(earlier, Solutions):
            raise TypeError(f"reuse takes results of find_solutions, not {type(earlier).__name__}")
        yield from earlier._found.trails
