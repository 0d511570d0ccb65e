"""ipresolve in `pyomo.contrib.solver`, Pyomo's new interface, with the defaults of `ipopt_v2`."""

import datetime
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common import Executable
from pyomo.common.collections import ComponentMap
from pyomo.common.config import ADVANCED_OPTION, ConfigList, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.core.base import BlockData, VarData
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from ipresolve.api.check import cautions_of, warn_once
from ipresolve.api.jobs import SolverState, job_for
from ipresolve.api.keywords import SolverChoice, checked_limit
from ipresolve.api.pyomo_results import result_of
from ipresolve.api.solve import NEXT_STEP
from ipresolve.backends.choice import has_linear_solver, is_available
from ipresolve.backends.interface import Request
from ipresolve.backends.ipopt_log import is_by_ipopt, iterations_in
from ipresolve.backends.option_routes import Settings
from ipresolve.compat.plugin import defaults_of, version_numbers, without_unusable
from ipresolve.formats.origin import DUAL
from ipresolve.formats.pyomo.objects import Part
from ipresolve.formats.pyomo.source import (
    REDUCED_COST,
    Source,
    import_suffixes,
    load_multipliers,
    multipliers_by_suffix,
)
from ipresolve.presolve.options import RULES, Options
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import within
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import Attempts
from ipresolve.solving.driver import solve_job
from ipresolve.solving.plan import Strategy

# Here `time_limit` is the solver's.
_PRESOLVE_OPTIONS = [name for name in RULES if name != "time_limit"]
_TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.INFEASIBLE_OR_UNBOUNDED: TerminationCondition.infeasibleOrUnbounded,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.LIMIT: TerminationCondition.iterationLimit,
    Status.OUT_OF_TIME: TerminationCondition.maxTimeLimit,
}
_SOLUTION_STATUSES = {
    Status.OPTIMAL: SolutionStatus.optimal,
    Status.DOUBTFUL: SolutionStatus.feasible,
    Status.LOCALLY_INFEASIBLE: SolutionStatus.infeasible,
    Status.INFEASIBLE_OR_UNBOUNDED: SolutionStatus.infeasible,
}


def _configuration() -> SolverConfig:
    config = SolverConfig()
    config.declare("writer_config", NLWriter.CONFIG())
    meaning = "the inner solver's name or path; the default is Ipopt, or else pounce"
    entries = {"solver": ConfigValue(None, description=meaning)}
    entries["executable"] = ConfigValue("ipopt", Executable, "the same, as `ipopt_v2` has it")
    entries["keep"] = ConfigValue(None, description="variables and constraints that must survive")
    entries["hold"] = ConfigValue(None, description="variables that keep their values")
    entries |= {name: ConfigValue(default) for name, default in Strategy._field_defaults.items()}
    for name in _PRESOLVE_OPTIONS:
        entries[name] = ConfigValue(getattr(Options, name), description=RULES[name].meaning)
    for name, entry in entries.items():
        config.declare(name, entry)
    return config


@SolverFactory.register("ipresolve", "ipresolve_v2", "Presolve in front of another solver")
class SolverV2(SolverBase):
    CONFIG = _configuration()

    def __init__(self, defaults_from: str | None = None, **keywords: Any) -> None:
        given = dict(keywords.pop("solver_options", None) or {})
        writer = defaults_of(defaults_from, "writer_config")
        writer |= dict(keywords.pop("writer_config", None) or {})
        super().__init__(writer_config=writer, **keywords)
        self._state = SolverState()
        defaults = defaults_of(defaults_from)
        self._inherited = {key: value for key, value in defaults.items() if key not in given}
        options, solver = self._inherited | given, _solver_of(self.config)
        self.config.solver_options.set_value(without_unusable(options, self._inherited, solver))

    def available(self) -> Availability:
        """Return whether the inner solver is available."""
        found = is_available(_solver_of(self.config), False)
        return Availability.FullLicense if found else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return version_numbers()

    def has_linear_solver(self, linear_solver: str) -> bool:
        return has_linear_solver(_solver_of(self.config), linear_solver)

    def solve(self, model: BlockData, **keywords: Any) -> Results:
        results, began = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        config = results.solver_config = self.config(value=keywords, preserve_implicit=True)
        options = Options(**{name: config[name] for name in _PRESOLVE_OPTIONS})
        strategy = Strategy(*map(config.__getitem__, Strategy._fields))
        request = _request(config, self._inherited)
        timer = results.timing_info.timer = config.timer or HierarchicalTimer()
        timer.start("ipresolve")
        try:
            solver, keep, hold, state = _solver_of(config), config.keep, config.hold, self._state
            job, source = job_for(model, solver, options, request, strategy, keep, hold, state)
            with within(request.timelimit):
                answer = solve_job(job, state.planner).with_next_step(NEXT_STEP)
        finally:
            timer.stop("ipresolve")
        results.solver_name, results.solver_version = self.name, self.version()
        _fill_results(results, source, answer, request.logs)
        results.declare("cautions", ConfigValue(cautions_of(answer.concerns, source, job)))
        results.declare("attempts", ConfigValue(Attempts(answer.attempts)))
        warn_once(source, answer.concerns)

        if config.raise_exception_on_nonoptimal_result and answer.status is not Status.OPTIMAL:
            raise NoOptimalSolutionError(answer.message)
        if config.load_solutions and answer.values is not None:
            results.solution_loader.load_solution()
        results.timing_info.wall_time = time.perf_counter() - began
        return results


def _solver_of(config: SolverConfig) -> SolverChoice:
    if config.solver is not None or config.executable is Executable("ipopt"):
        return config.solver
    return config.executable.path() or config.executable._registered_name


def _request(config: SolverConfig, defaults: Settings) -> Request:
    options = without_unusable(config.solver_options.value(), defaults, _solver_of(config))
    writer = config.writer_config.value()
    return Request(
        wants_logs=True,  # for the results
        options=options,
        tee=config.tee,
        timelimit=checked_limit(config.time_limit),
        working_dir=config.working_dir,
        symbolic_solver_labels=config.symbolic_solver_labels,
        scale_model=writer["scale_model"],
        for_pyomo=writer,
    )


def _fill_results(results: Results, source: Source, answer: Answer, logs: list[str]) -> None:
    results.termination_condition = _TERMINATIONS.get(answer.status, TerminationCondition.error)
    if answer.values is not None:
        results.solution_status = _SOLUTION_STATUSES.get(answer.status, SolutionStatus.unknown)
    if answer.verdict and len(answer.presolved.original.objectives):
        results.incumbent_objective = answer.verdict.evaluation.objective
    results.solution_loader, results.solver_log = _Loader(source, answer), "".join(logs)
    extra, last = results.extra_info, "".join(logs[-1:])
    extra.solver_message, extra.iteration_count = answer.message, iterations_in(last)
    if is_by_ipopt(last):
        figures = Ipopt()._parse_ipopt_output(last)
        results.timing_info.update(figures.pop("cpu_seconds"))
        steps = ConfigList(figures.pop("iteration_log", []), visibility=ADVANCED_OPTION)
        extra.add("iteration_log", steps)
        extra.update({name: figure for name, figure in figures.items() if name != "iters"})
    extra.fallback, extra.presolve = answer.fallback, result_of(source, answer)


class _Loader(SolutionLoader):
    def __init__(self, source: Source, answer: Answer) -> None:
        self._source, self._answer, self._pyomo_model = source, answer, source.model

    def get_number_of_solutions(self) -> int:
        return int(self._answer.values is not None)

    def load_vars(self, vars_to_load: Sequence[VarData] | None = None) -> None:
        StaleFlagManager.mark_all_as_stale()
        super().load_vars(vars_to_load)

    def load_import_suffixes(self) -> None:
        if import_suffixes(self._source):
            load_multipliers(self._source, self._multipliers)

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> Mapping[VarData, float]:
        pairs = zip(self._source.variables, self._values.tolist(), strict=True)
        if vars_to_load is None:
            return ComponentMap(pair for pair in pairs if not pair[0].fixed)
        return _chosen(pairs, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Part] | None = None) -> dict[Part, float]:
        return dict(_chosen(self._suffix(DUAL), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        free = vars_to_load and [variable for variable in vars_to_load if not variable.fixed]
        return _chosen(self._suffix(REDUCED_COST), free)

    @property
    def _values(self) -> np.ndarray:
        if (answer := self._answer).values is None:
            raise NoSolutionError(answer.message)
        return answer.values

    @cached_property
    def _multipliers(self) -> Multipliers | None:
        return self._answer.multipliers()

    def _suffix(self, name: str) -> Iterable[tuple[Part, float]]:
        if len(self._values) and self._multipliers is None:
            raise NoDualsError(self._answer.message)
        multipliers = self._multipliers
        return multipliers_by_suffix(self._source, multipliers)[name] if multipliers else ()


def _chosen(pairs: Iterable[tuple[Part, float]], wanted: Sequence[Part] | None) -> ComponentMap:
    found = ComponentMap(pairs)
    return found if wanted is None else ComponentMap((key, found[key]) for key in wanted)
