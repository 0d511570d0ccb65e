"""Turning an answer into Pyomo's `SolverResults`."""

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ipresolve.api.check import Caution
from ipresolve.api.result import Result, Solved
from ipresolve.formats.pyomo.objects import Model, is_kernel
from ipresolve.formats.pyomo.source import Source, multipliers_by_suffix
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import Attempts
from ipresolve.studies.decomposition.division import Decomposition

_OK, _WARNING, _ERROR = SolverStatus.ok, SolverStatus.warning, SolverStatus.error
_PYOMO_STATUSES = {
    Status.OPTIMAL: (_OK, TerminationCondition.optimal),
    Status.DOUBTFUL: (_WARNING, TerminationCondition.optimal),
    Status.LOCALLY_INFEASIBLE: (_WARNING, TerminationCondition.infeasible),
    Status.INFEASIBLE_OR_UNBOUNDED: (_WARNING, TerminationCondition.infeasibleOrUnbounded),
    Status.INFEASIBLE: (_WARNING, TerminationCondition.infeasible),
    Status.UNBOUNDED: (_WARNING, TerminationCondition.unbounded),
    Status.LIMIT: (_WARNING, TerminationCondition.maxIterations),
    Status.OUT_OF_TIME: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.FAILED: (_ERROR, TerminationCondition.internalSolverError),
    Status.BROKEN: (_ERROR, TerminationCondition.internalSolverError),
    Status.UNDEFINED: (_ERROR, TerminationCondition.invalidProblem),
    Status.OVERDETERMINED: (_WARNING, TerminationCondition.other),
    Status.REJECTED: (_ERROR, TerminationCondition.solverFailure),
}


class SolveResult(SolverResults):
    """Pyomo's results. `solver.fallback` names the fallback that gave them, or is `None`."""

    @property
    def presolve(self) -> Result | None:
        """The result of presolve. A copy or a pickle leaves it out."""
        return vars(self).get("_presolve")

    @property
    def attempts(self) -> Attempts:
        """The attempts of the solve, in order, with every run of a solver."""
        return vars(self).get("_attempts") or Attempts()

    @property
    def decomposition(self) -> Decomposition:
        """How the model was solved in parts, if it was."""
        return vars(self).get("_decomposition") or Decomposition()

    @property
    def cautions(self) -> list[Caution]:
        """The reasons to doubt the solution. A copy or a pickle has them only in its message."""
        return vars(self).get("_cautions") or []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_presolve": None, "_cautions": None}


def result_of(source: Source, answer: Answer) -> Result:
    presolved, values = answer.presolved, answer.values
    solved = None if values is None else Solved(presolved, values, answer.duals)
    return Result(source, answer.find_presolve or presolved, solved)


def results_of(
    source: Source, answer: Answer, multipliers: Multipliers | None, seconds: float
) -> SolveResult:
    results, result = SolveResult(), result_of(source, answer)
    result.multiplier_error = None if multipliers is None else multipliers.error
    results._presolve, results._smap_id, results._smap = result, None, None
    results._attempts = Attempts(answer.attempts)
    solver, problem = results.solver, results.problem
    solver.name = "ipresolve"
    solver.id = answer.number
    solver.time = seconds
    solver.message = answer.message
    solver.fallback, solver.error_rc = answer.fallback, 0
    solver.status, solver.termination_condition = _PYOMO_STATUSES[answer.status]
    problem.name, problem.number_of_objectives = source.title, len(source.maximises)
    size = answer.presolved.stats.before
    problem.number_of_variables, problem.number_of_constraints = size.variables, size.rows
    problem.sense = maximize if any(source.maximises[:1]) else minimize
    if answer.reply and answer.verdict:
        problem.lower_bound, problem.upper_bound = answer.reply.bounds
    return results


def note_solution(model: Model, answer: Answer) -> None:
    """Register a solution for `model.solutions.store_to`, which reads the model's values."""
    if isinstance(getattr(model, "solutions", None), ModelSolutions):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution := ModelSolution())
        solution.status = _solution_status(answer)


def _solution_status(answer: Answer) -> SolutionStatus:
    return SolutionStatus.optimal if answer.status.is_solved else SolutionStatus.other


def attach_solution(
    results: SolveResult, source: Source, answer: Answer, multipliers: Multipliers | None
) -> None:
    """Put the solution into the results, for `model.solutions.load_from`."""
    if answer.values is None:
        return
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = _solution_status(answer)
    entries: dict[int, dict[str, float]] = {}
    for index, variable in enumerate(source.variables):
        symbols.addSymbol(variable, f"v{index}")
        entry = {"Value": float(answer.values[index])}
        solution.variable[f"v{index}"] = entries[id(variable)] = entry
    if multipliers is not None:
        for index, constraint in enumerate(source.components.constraints):
            symbols.addSymbol(constraint, f"c{index}")
            solution.constraint[f"c{index}"] = entries[id(constraint)] = {}
        for name, pairs in multipliers_by_suffix(source, multipliers).items():
            for component, value in pairs:
                entries[id(component)][name] = value
    results._smap = symbols
    if is_kernel(source.model):
        solution.symbol_map, solution.default_variable_value = symbols, None
