"""Presolve, solve and postsolve in one call."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal, cast

from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import assert_optimal_termination
from typing_extensions import Unpack

from ipresolve.api.cautions import cautions_of, warn_once
from ipresolve.api.decompose import Parts
from ipresolve.api.graph import Graph, Partition
from ipresolve.api.jobs import Caller, job_for
from ipresolve.api.keywords import SolveKeywords, SolverObject, sorted_keywords
from ipresolve.api.pyomo_results import SolveResult, attach_solution, note_solution, results_of
from ipresolve.formats.pyomo.kernel import Selection
from ipresolve.formats.pyomo.multipliers import import_suffixes, load_multipliers
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.files import PathLike
from ipresolve.solving.answer import Answer
from ipresolve.solving.driver import Planner, solve_job
from ipresolve.solving.job import Job
from ipresolve.solving.plan import Strategy
from ipresolve.studies.decomposition import Decomposition, InParts

NEXT_STEP = "print(ipresolve.troubleshoot(model))"
_logger = logging.getLogger("ipresolve")


def solve(
    model: BlockData | IBlock,
    solver: PathLike | SolverObject | None = None,
    *,
    keep: Selection = None,
    hold: Selection = None,
    fallback: bool | None = None,
    newton: bool = True,
    avoid_poles: bool = True,
    initialize: bool | None = None,
    load_solutions: bool = True,
    decompose: Literal["schur", "schwarz"] | None = None,
    partition: Partition | int | None = None,
    overlap: int | Sequence[int | Graph | None] | None = None,
    executor: Executor | None = None,
    primal_links: Selection = None,
    dual_links: Selection = None,
    **keywords: Unpack[SolveKeywords],
) -> SolveResult:
    """Presolve a model, run a solver on what is left, and load the checked solution.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`.
        solver: The name or path of an AMPL executable, or a Pyomo solver or its name, such as
            `"highs"`. The default is Ipopt if Pyomo or IDAES has it, and else pounce.
        keep: Variables and constraints that must survive, as for [`run`][ipresolve.run].
        hold: Variables that keep their values, as if they were fixed for this call.
        fallback: By default a solve that fails is repeated on the original model. `True` tries
            the methods `"lm"`, `"gr"` and `"d2"` before that, and `False` tries nothing.
        newton: Whether a model without degrees of freedom starts where Newton's method leads from
            its values.
        avoid_poles: Whether to move a start from which a step would take a denominator through
            zero.
        initialize: `True` starts the solver where [`initialize`][ipresolve.initialize] leads. By
            default that is done at a cold start and after the fallback, and with `False` never.
        load_solutions: If `False`, the model is left alone until `model.solutions.load_from`.
        decompose: How to [solve it in parts](../how-to/parts.md), if at all. `"schwarz"` solves
            overlapping subproblems until they agree. `"schur"` has pounce factorise the parts.
        partition: The parts, or how many. By default there is one for each core.
        overlap: How many constraints deep a subproblem reaches into its neighbours. Or a list
            with a distance or a subgraph for each part. By default a part grows by about a quarter.
        executor: Where the subproblems are solved, such as on a Dask cluster. By default each core
            runs a process of the solver.
        primal_links: Constraints that a subproblem must meet even where they reach out of it.
        dual_links: Constraints that it then only pays for, at its neighbours' multipliers. All
            others may be missed at a price.
        **keywords: `options` holds the solver's own options. `scale_model=True` applies the
            `scaling_factor` suffixes instead of passing them on. The others are the fields of
            [`Options`][ipresolve.Options], and the keywords of Pyomo's Ipopt interfaces, such as
            `tee`, `timelimit`, `logfile`, `keepfiles` and `symbolic_solver_labels`.

    Returns:
        Pyomo's results. `solver.message` says what happened.

    Raises:
        ModelError: The model holds something that the solver can't take, or lacks a value.
        pyomo.common.errors.ApplicationError: The solver is missing, or has crashed.
        WorkerError: A worker of the executor has died.
    """
    began = now()
    solver = keywords.pop("executable", None) or solver
    caller = cast(dict[str, Any], keywords).pop("_caller", None)  # A solver object has one.
    must_succeed = keywords.pop("raise_exception_on_nonoptimal_result", False)
    options, request = sorted_keywords(keywords)
    strategy = Strategy(fallback, newton, avoid_poles, initialize)
    parts = Parts(decompose, partition, overlap, executor, primal_links, dual_links).checked()
    solver = parts.solver_for(solver)
    job, source = job_for(model, solver, options, request, strategy, keep, hold, caller)
    with within(request.timelimit):
        answer, decomposition = _answer_in(parts, job, source, (caller or Caller()).planner)
        answer = answer.with_next_step(NEXT_STEP)
    multipliers = answer.multipliers() if import_suffixes(source) else None
    results = results_of(source, answer, multipliers, now() - began)
    results._decomposition = decomposition
    results._cautions = cautions_of(answer.concerns, source, job)
    warn_once(source, answer.concerns)
    if must_succeed:
        assert_optimal_termination(results)
    if not load_solutions:
        attach_solution(results, source, answer, multipliers)
        return results
    if answer.values is not None:
        source.load(answer.values)
        load_multipliers(source, multipliers)
        note_solution(model, answer)
    if answer.status is not Status.OPTIMAL:
        loaded = "" if answer.values is None else " Its last point is loaded."
        condition = results.solver.termination_condition
        _logger.warning(
            "The solve of %s ended as %s.%s\n%s", source.subject, condition, loaded, answer.message
        )
    return results


def _answer_in(
    parts: Parts, job: Job, source: Source, planner: Planner
) -> tuple[Answer, Decomposition | None]:
    if parts.decompose is None:
        return solve_job(job, planner), None
    divider = InParts(
        parts.split_of(source), source, job.options, job.find_backend, notes=parts.notes()
    )
    divider.protect(job.raw)
    return divider.reported(solve_job(replace(job, find_backend=lambda: divider))), divider.record
