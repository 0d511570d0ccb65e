"""Solving `result.model` with one of Pyomo's own solver objects."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Objective, Suffix
from pyomo.opt import SolverStatus, TerminationCondition, check_optimal_termination

from ipresolve.backends.interface import Backend, Reply, Request
from ipresolve.backends.ipopt_log import iterations_in
from ipresolve.backends.option_routes import Settings, in_force
from ipresolve.formats.nl.scales import scales_of
from ipresolve.formats.origin import factors_as_suffixes
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.writer import write_model
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced, rescaled_problem
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left

_SHARED = ("options", "tee", "keepfiles", "symbolic_solver_labels", "logfile")
_PASSED = ["suffixes", "report_timing", "warmstart"]
_PASSED += ["export_defined_variables", "file_determinism", "skip_trivial_constraints"]
_STATUSES = {
    TerminationCondition.optimal: Status.DOUBTFUL,
    TerminationCondition.feasible: Status.DOUBTFUL,
    TerminationCondition.infeasible: Status.LOCALLY_INFEASIBLE,
    TerminationCondition.infeasibleOrUnbounded: Status.INFEASIBLE_OR_UNBOUNDED,
    TerminationCondition.unbounded: Status.UNBOUNDED,
    TerminationCondition.maxIterations: Status.LIMIT,
    TerminationCondition.maxEvaluations: Status.LIMIT,
    TerminationCondition.maxTimeLimit: Status.OUT_OF_TIME,
}
_is_plain = ContextVar("is_plain", default=False)


@contextmanager
def plainly() -> Iterator[None]:
    """Let this thread past `instead_of_ipopt` meanwhile, however it gets hold of Ipopt."""
    token = _is_plain.set(True)
    try:
        yield
    finally:
        _is_plain.reset(token)


def is_plain() -> bool:
    return _is_plain.get()


@dataclass
class PyomoBackend(Backend):
    solver: Any
    source: Source

    @property
    def name(self) -> str:
        return str(getattr(self.solver, "name", ""))

    def options_in_force(self, request: Request) -> Settings:
        return in_force(self.name, dict(self.solver.options) | request.options)

    def solve(
        self, reduced: Reduced, request: Request, factors: list[Floats] | None = None
    ) -> Reply:
        if factors is None:
            return self._solve(reduced, request)
        scales = scales_of(reduced, factors_as_suffixes(factors)).to_apply(True)
        variables = reduced.problem.variables
        scales.variables[variables["integer"] | variables["irregular"]] = 1.0
        reply = self._solve(rescaled_problem(reduced, *scales), request)
        lower, upper = (bound and bound / scales.objective for bound in reply.bounds)
        point = None if reply.point is None else reply.point / scales.variables
        duals = None if reply.duals is None else reply.duals * scales.conditions / scales.objective
        return reply._replace(point=point, duals=duals, bounds=(lower, upper))

    def _solve(self, reduced: Reduced, request: Request) -> Reply:
        """Pass on only what the user asked for, as each solver takes different keywords."""
        if request.scale_model:
            raise ValueError("scale_model needs an executable; configure this solver's own writer")
        keywords = {name: value for name in _SHARED if (value := getattr(request, name))}
        keywords |= {"timelimit": limit} if (limit := time_left().limit) else {}
        keywords |= {name: request.for_pyomo[name] for name in _PASSED if name in request.for_pyomo}
        written, problem = write_model(reduced, self.source), reduced.problem
        if written.dual is not None and (problem.variables["integer"] & problem.survives).any():
            # Solvers raise if they have none to give.
            for suffix in list(written.model.component_objects(Suffix, descend_into=False)):
                if suffix.import_enabled():
                    written.model.del_component(suffix)
        if len(problem.objectives) == 0:  # Some give no solution without one.
            written.model.add_component(
                unique_component_name(written.model, "nothing"), Objective(expr=0)
            )
        with plainly():
            results = self.solver.solve(written.model, load_solutions=False, **keywords)
        condition, said = results.solver.termination_condition, results.solver.message
        status = (
            Status.OPTIMAL
            if check_optimal_termination(results)
            else _STATUSES.get(condition, Status.FAILED)
        )
        message = said if isinstance(said, str) else f"The solver ended as {condition}."
        iterations = iterations_in(str(getattr(self.solver, "_log", "")))
        if len(results.solution) == 0 or status in (Status.FAILED, Status.OUT_OF_TIME):
            return Reply(status, message, iterations=iterations)
        # Or Pyomo would warn of a model that isn't the user's.
        results.solver.status = SolverStatus.ok
        written.model.solutions.load_from(results)
        duals = None if written.dual is None else written.duals()
        bounds = results.problem.lower_bound, results.problem.upper_bound
        return Reply(status, message, written.point(), duals, bounds, iterations=iterations)
