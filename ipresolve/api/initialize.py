"""Finding a first solution of a model's equations, and refining one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.core.base import BlockData, ConstraintData, VarData
from pyomo.core.kernel.block import IBlock

from ipresolve.api.check import Caution, cautions_of
from ipresolve.api.jobs import held_indices, job_for
from ipresolve.api.keywords import SolverObject, SolverOptions, checked_settings
from ipresolve.backends.choice import inner_solver
from ipresolve.formats.pyomo.objects import Selection
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.formats.pyomo.source import Source
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import polish_root
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.options import Options
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import now, within
from ipresolve.runtime.files import PathLike
from ipresolve.solving.attempts import Journal
from ipresolve.solving.initialization import Effort, find_start
from ipresolve.solving.initialization.passes import Initialised
from ipresolve.solving.initialization.report import StartReport
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.plan import Strategy


class BlockReport(NamedTuple):
    """Equations that were solved together, and their unknowns."""

    variables: list[VarData]
    constraints: list[ConstraintData]
    method: str | None
    """The method that solved the block, in words, or `None` if it is unsolved."""


class Initialization(StartReport):
    """The result of `initialize`. `print` it to read why it failed."""

    def __init__(
        self, source: Source, job: Job, start: Initialised, seconds: float, is_loaded: bool
    ) -> None:
        ending = "ran out of time" if start.sequence.is_out_of_time else "failed"
        kept = "What was reached is loaded." if is_loaded else "No value was changed."
        outcome = f"{ending} after {seconds:.2f} s. {kept}"
        if start.converged:
            outcome = f"converged in {seconds:.2f} s."
        super().__init__(start, source, f"The initialisation of {source.subject} {outcome}")
        self._source = source
        self.converged: bool = start.converged
        """Whether every equation and bound now holds, to 1e-6 of its terms."""
        self.held: list[VarData] = [source.variables[index] for index in start.held.tolist()]
        """The unfixed variables that were not solved for."""
        self.cautions: list[Caution] = cautions_of(start.concerns, source, job)
        """The reasons to doubt the values, if it has converged."""
        self.seconds: float = seconds
        """How long the initialisation took."""

    @cached_property
    def blocks(self) -> Sequence[BlockReport]:
        """The blocks in the order of solving. Variables that presolve eliminated are in none."""
        square, source, found = self._start.sequence.square, self._source, []
        for block, method in zip(square.system.blocks, self._start.sequence.methods, strict=True):
            pairs = square.system.pairs[block["first"] : block["end"]]
            variables = [source.variables[index] for index in pairs["variable"].tolist()]
            rows = square.reduced.conditions["row"][pairs["row"]].tolist()
            constraints = [source.components.constraints[row] for row in rows]
            found.append(BlockReport(variables, constraints, method))
        return found

    def __repr__(self) -> str:
        return f"<Initialization of {self._source.subject}: converged={self.converged}>"


def initialize(
    model: BlockData | IBlock,
    hold: Selection = None,
    partial: bool = False,
    *,
    solver: PathLike | SolverObject | None = None,
    options: SolverOptions | None = None,
    timelimit: float | None = None,
    tee: bool = False,
    keep: Selection = None,
    fallback: bool = True,
    feasibility_tolerance: float = Options.feasibility_tolerance,
) -> Initialization:
    """Give the variables values that satisfy the equations. It needs no good values to begin with.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`.
        hold: Variables that keep their values. An indexed one stands for all its members, and a
            block for all its variables. Any freedom that is left is held too, and reported.
        partial: Whether a failure loads the values that were reached. Otherwise it changes nothing.
        solver: The solver for a block that defeats every other method, as for
            [`solve`][ipresolve.solve]. By default that step is left out if there is no solver.
        options: That solver's options.
        timelimit: Seconds for the whole. Reading and presolving the model are not cut short.
        tee: Whether to print the report, and the solver's log if it runs.
        keep: Variables that presolve must not eliminate.
        fallback: With `False`, a block gets only Newton's method, and new starts if it is one
            equation.
        feasibility_tolerance: To which share of its terms each equation must hold.

    Returns:
        The report. A failure is a result too, so look at `converged`.

    Raises:
        ModelError: The model holds something that no algebraic solver takes, or lacks a value.
        ValueError: A variable to hold has no value, or belongs to another model.
        pyomo.common.errors.ApplicationError: The solver that you named is missing.
    """
    began = now()
    settings, request = checked_settings(options, timelimit, tee, feasibility_tolerance)
    if solver is not None:
        inner_solver(solver)
    job, source = job_for(model, solver, settings, request, Strategy(), keep)
    raw, held = job.raw, held_indices(source, hold)
    cold = replace(job.cold_start(Journal(request.echo)), hold=held, goes_on=partial)
    with within(request.timelimit):
        effort = Effort.LEAST if fallback is False else Effort.FULL
        start = find_start(replace(cold, keeps=keep is not None, effort=effort))
    if start.converged or partial:
        source.load(np.where(np.isfinite(start.values), start.values, raw.variables["start"]))
    report = Initialization(source, job, start, now() - began, partial)
    if tee:
        request.echo(f"{report}\n")
    return report


def refine(model: BlockData, held: list[VarData]) -> None:
    """Polish the solution that is in a model to the last digits that floats allow."""
    raw, source = read_model(model, None)
    raw.variables["fixed"][held_indices(source, held)] = True
    evaluation = Judge(prepare(raw)).evaluation(raw.variables["start"])
    with np.errstate(all="ignore"):
        is_unknown = evaluation.is_free & np.isfinite(evaluation.point)
        equations = Subsystem.around(evaluation, raw.targets, is_unknown)
        if 0 not in equations.shape:
            source.load(equations.full_point(polish_root(equations, equations.start, LeastNorm())))
