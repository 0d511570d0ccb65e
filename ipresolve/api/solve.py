"""Presolve, solve and postsolve in one call, with the model whole or in parts."""

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import assert_optimal_termination
from typing_extensions import Unpack

from ipresolve.api.check import cautions_of, warn_once
from ipresolve.api.graph import Graph, Partition
from ipresolve.api.jobs import SolverState, job_for
from ipresolve.api.keywords import SolveKeywords, SolverObject, checked_count, split_keywords
from ipresolve.api.pyomo_results import SolveResult, attach_solution, note_solution, results_of
from ipresolve.backends.pounce import require_pounce
from ipresolve.formats.pyomo.components import named_components
from ipresolve.formats.pyomo.objects import Selection, model_of, require_same_model
from ipresolve.formats.pyomo.source import Source, import_suffixes, load_multipliers
from ipresolve.problem.graph import Indices, as_indices, indices
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import now, within
from ipresolve.runtime.files import PathLike
from ipresolve.runtime.threads import usable_cores
from ipresolve.runtime.workers import checked_executor
from ipresolve.solving.driver import solve_job
from ipresolve.solving.plan import Strategy
from ipresolve.structure.partition import UNKNOWN, partitioner_for
from ipresolve.studies.decomposition.division import DecompositionSpec, Overlap
from ipresolve.studies.decomposition.in_parts import InParts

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
            others may be violated at a price.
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
    state = cast(dict[str, Any], keywords).pop("_state", None)  # A solver object has one.
    must_succeed = keywords.pop("raise_exception_on_nonoptimal_result", False)
    options, request = split_keywords(keywords)
    strategy = Strategy(fallback, newton, avoid_poles, initialize)
    parts = PartKeywords(decompose, partition, overlap, executor, primal_links, dual_links)
    parts = parts.checked()
    solver = parts.solver_for(solver)
    job, source = job_for(model, solver, options, request, strategy, keep, hold, state)
    with within(request.timelimit):
        if parts.decompose is None:
            answer, decomposition = solve_job(job, (state or SolverState()).planner), None
        else:
            split = parts.split_of(source)
            backend = InParts(split, source, job.options, job.find_backend, notes=parts.notes())
            backend.protect(job.raw)
            answer = backend.reported(solve_job(replace(job, find_backend=lambda: backend)))
            decomposition = backend.record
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


class PartKeywords(NamedTuple):
    """The keywords of `solve` that concern solving in parts, as the user gave them."""

    decompose: Any = None
    partition: Any = None
    overlap: Any = None
    executor: Executor | None = None
    primal_links: Selection = None
    dual_links: Selection = None

    def checked(self) -> "PartKeywords":
        """Check what can be checked before the model is read, and fill in the defaults."""
        if self.decompose is None:
            for name in self._given():
                methods = "'schwarz' or 'schur'" if name == "partition" else "'schwarz'"
                raise ValueError(f"{name} needs decompose={methods}")
            return self
        method = str(self.decompose).lower()
        if method not in ("schur", "schwarz"):
            allowed = "'schur', 'schwarz' or None"
            raise ValueError(f"decompose must be {allowed}, not {self.decompose!r}")
        if method == "schur":
            require_pounce()
        partition = max(2, usable_cores()) if self.partition is None else self.partition
        if not isinstance(partition, Partition):
            if isinstance(partition, Iterable):
                allowed = "a count, or come from ipresolve.graph(model).partition"
                raise TypeError(f"partition must be {allowed}")
            partition = checked_count(partition, "partition", 1)
            partitioner_for(None)
        executor = checked_executor(self.executor)
        return self._replace(decompose=method, partition=partition, executor=executor)

    def solver_for(self, solver: Any) -> Any:
        """Return the solver to use. The Schur method needs pounce, which alone takes blocks."""
        if self.decompose != "schur":
            return solver
        name = getattr(solver, "name", solver)
        if solver is not None and not Path(name).stem.startswith("pounce"):
            raise ValueError(f"decompose='schur' runs in pounce, and can't use the solver {name}")
        return solver or "pounce"

    def notes(self) -> list[str]:
        unused = [name for name in self._given() if name != "partition"]
        notes = [f"The keyword {name} is not used by 'schur'." for name in unused]
        return notes if self.decompose == "schur" else []

    def split_of(self, source: Source) -> DecompositionSpec:
        is_given = isinstance(self.partition, Partition)
        count = len(self.partition) if is_given else self.partition
        primal = _link_rows(self.primal_links, "primal_links", source)
        dual = _link_rows(self.dual_links, "dual_links", source)
        for row in np.intersect1d(primal, dual)[:1]:
            raise ValueError(f"{source.row(row).name} is in both primal_links and dual_links")
        labels = None
        if is_given:
            nodes = _nodes_of_variables(self.partition, source, "partition")
            labels = np.append(self.partition._parts, UNKNOWN)[nodes]
        method, overlaps = self.decompose, _overlaps(self.overlap, count, source)
        return DecompositionSpec(method, count, labels, overlaps, self.executor, primal, dual)

    def _given(self) -> list[str]:
        return [name for name in self._fields[1:] if getattr(self, name) is not None]


def _nodes_of_variables(graph: Graph | Partition, source: Source, keyword: str) -> Indices:
    """Return each variable's node in the graph, or -1 if it has been freed or added since."""
    network = graph._network
    if model_of(network.model) is not model_of(source.model):
        raise ValueError(f"{keyword} comes from the graph of another model")
    found = as_indices([network.variable_index.get(id(var), -1) for var in source.variables])
    return np.append(network.places, -1)[found]


def _overlaps(given: Any, count: int, source: Source) -> list[Overlap]:
    if not isinstance(given, Iterable) or isinstance(given, str):
        return [None if given is None else checked_count(given, "overlap", 0)] * count
    given = [given.get(part) for part in range(count)] if isinstance(given, dict) else list(given)
    if len(given) != count:
        raise ValueError(f"overlap has {len(given)} entries for {count} parts")
    for part, overlap in enumerate(given):
        if isinstance(overlap, Graph):
            given[part] = _nodes_of_variables(overlap, source, "overlap") >= 0
        elif overlap is not None:
            given[part] = checked_count(overlap, "each overlap", 0)
    return given


def _link_rows(given: Selection, keyword: str, source: Source) -> Indices:
    if given is None:
        return indices(0)
    wanted = {id(row): row for row in named_components(given, keyword, (Constraint,))}
    for row in wanted.values():
        require_same_model(source.model, row, keyword)
    return np.flatnonzero([id(row) in wanted for row in source.components.constraints])
