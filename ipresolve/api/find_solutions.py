"""Finding all solutions of a square model, and loading one if the model has not changed."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from pyomo.core import Var
from pyomo.core.base import BlockData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.jobs import job_for
from ipresolve.api.keywords import SolverObject, SolverOptions, checked_count, checked_settings
from ipresolve.backends.choice import inner_solver
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.objects import Selection, is_single_variable, model_of
from ipresolve.formats.pyomo.settings import component_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_adjustable, read_symbolic
from ipresolve.nlp.symbolic import SIDES, VALUE, levers_of, with_levers
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import now
from ipresolve.runtime.files import PathLike
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.plan import Strategy
from ipresolve.studies.multiplicity.cloud import Trail
from ipresolve.studies.multiplicity.report import SearchReport, draw
from ipresolve.studies.multiplicity.search import SearchFindings, find_all
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS, RootSearch

_logger = logging.getLogger("ipresolve")


class Solution:
    """One solution. `solution[var]` is a variable's value in it."""

    def __init__(self, source: Source, values: Floats, verified: bool) -> None:
        self._source, self._values = source, values
        self.verified: bool = verified
        """Whether it is proven that a tiny box around these values holds exactly one root."""

    def __getitem__(self, variable: VarData) -> float:
        """Return a variable's value. One in no constraint keeps its own, NaN if it has none."""
        if (index := self._source.variable_index.get(id(variable))) is not None:
            return float(self._values[index])
        if not is_single_variable(variable):
            name = getattr(variable, "name", variable)
            raise TypeError(f"a solution is indexed by one variable, such as x[1], not by {name!r}")
        if model_of(variable) is not model_of(self._source.model):
            raise KeyError(f"{variable.name} belongs to another model")
        return np.nan if variable.value is None else float(variable.value)

    __iter__ = None  # Python would otherwise try 0, 1, 2, ...

    def load(self) -> None:
        """Give the model's variables these values. It warns if they no longer solve the model."""
        self._source.load(self._values)
        if broken := violated_now(self._source, self._values, Options.feasibility_tolerance):
            _logger.warning("The model has changed, and the loaded values violate %s.", broken)

    def __repr__(self) -> str:
        return f"<Solution of {self._source.subject}: verified={self.verified}>"


def violated_now(
    source: Source, point: Floats, tolerance: float, changes: Iterable[Any] = ()
) -> str | None:
    """Name what the point violates in the model as it is now, after these changes of a repair."""
    symbolic, current = read_symbolic(source.model, is_adjustable)
    variables = symbolic.raw.variables
    places = np.array([source.variable_index.get(id(var), -1) for var in current.variables], int)
    is_as_read = variables["fixed"] | (places < 0)
    values = np.where(is_as_read, variables["start"], np.append(point, 0)[places])
    sides = {kind: side for side, kind in enumerate(SIDES)}
    wanted = {(id(c.component), sides.get(c.kind, VALUE)): c.new for c in changes}
    levers = levers_of(symbolic)
    keys = ((id(component_of(lever, current)), lever["side"]) for lever in levers)
    numbers = np.array([wanted.get(key, np.nan) for key in keys])
    is_moved = ~np.isnan(numbers)
    raw = with_levers(symbolic, levers[is_moved], numbers[is_moved], values).raw
    for change in changes:
        if change.kind == "deactivate":
            is_dropped = [row is change.component for row in current.components.constraints]
            raw.rows["lower"][is_dropped], raw.rows["upper"][is_dropped] = -np.inf, np.inf
    violation = Judge(prepare(raw)).violation(raw.variables["start"])
    return None if violation.amount <= tolerance else violation.in_words(raw, current)


if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solutions(SearchReport, Sequence[Solution]):
    """The result of `find_solutions`, ordered by the variables' values. `print` summarises it."""

    def __init__(self, source: Source, found: SearchFindings, seconds: float) -> None:
        super().__init__(found, source, seconds)
        self._source = source
        self._solutions = [Solution(source, p.values, p.is_verified) for p in found.points]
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
            unknowns = list(compress(self._source.variables, self._found.is_unknown))
            profiles = self._profiles(unknowns)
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
    earlier = list(_trails_of(reuse))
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


def _trails_of(reuse: Solutions | Iterable[Solutions] | None) -> Iterator[Trail]:
    if isinstance(reuse, Solutions) or not isinstance(reuse, Iterable):
        reuse = [] if reuse is None else [reuse]
    for earlier in reuse:
        if not isinstance(earlier, Solutions):
            raise TypeError(f"reuse takes results of find_solutions, not {type(earlier).__name__}")
        yield from earlier._found.trails
