"""An answer as Pyomo's results."""

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ipresolve.api.cautions import Caution
from ipresolve.api.result import Result, Solved
from ipresolve.formats.pyomo.kernel import Model, is_kernel
from ipresolve.formats.pyomo.multipliers import multipliers_by_suffix
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import Attempts
from ipresolve.studies.decomposition import Decomposition

_MEANINGS = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.DOUBTFUL: (SolverStatus.warning, TerminationCondition.optimal),
    Status.LOCALLY_INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.INFEASIBLE_OR_UNBOUNDED: (
        SolverStatus.warning,
        TerminationCondition.infeasibleOrUnbounded,
    ),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations),
    Status.OUT_OF_TIME: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    Status.FAILED: (SolverStatus.error, TerminationCondition.internalSolverError),
    Status.BROKEN: (SolverStatus.error, TerminationCondition.internalSolverError),
    Status.UNDEFINED: (SolverStatus.error, TerminationCondition.invalidProblem),
    Status.OVERDETERMINED: (SolverStatus.warning, TerminationCondition.other),
    Status.REJECTED: (SolverStatus.error, TerminationCondition.solverFailure),
}


class SolveResult(SolverResults):
    """Pyomo's results. `solver.fallback` names the fallback that gave them, or is `None`."""

    @property
    def presolve(self) -> Result | None:
        """What presolve found. A copy or a pickle leaves it out."""
        return vars(self).get("_presolve")

    @property
    def attempts(self) -> Attempts:
        """What the solve has tried, in order, with every run of a solver."""
        return vars(self).get("_attempts") or Attempts()

    @property
    def decomposition(self) -> Decomposition:
        """How it was solved in parts, if it was."""
        return vars(self).get("_decomposition") or Decomposition()

    @property
    def cautions(self) -> list[Caution]:
        """Reasons to doubt the solution. A copy or a pickle has them only in its message."""
        return vars(self).get("_cautions") or []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_presolve": None, "_cautions": None}


def result_of(source: Source, answer: Answer) -> Result:
    solved = (
        None if answer.values is None else Solved(answer.presolved, answer.values, answer.duals)
    )
    return Result(source, answer.find_presolve or answer.presolved, solved)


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
    solver.status, solver.termination_condition = _MEANINGS[answer.status]
    problem.name, problem.number_of_objectives = source.title, len(source.maximises)
    size = answer.presolved.stats.before
    problem.number_of_variables, problem.number_of_constraints = size.variables, size.rows
    problem.sense = maximize if any(source.maximises[:1]) else minimize
    if answer.reply and answer.verdict:
        problem.lower_bound, problem.upper_bound = answer.reply.bounds
    return results


def note_solution(model: Model, answer: Answer) -> None:
    """For `model.solutions.store_to`, which takes the values from the model itself."""
    if isinstance(getattr(model, "solutions", None), ModelSolutions):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.solutions.append(solution := ModelSolution())
        solution.status = _status(answer)


def _status(answer: Answer) -> SolutionStatus:
    return SolutionStatus.optimal if answer.status.is_solved else SolutionStatus.other


def attach_solution(
    results: SolveResult, source: Source, answer: Answer, multipliers: Multipliers | None
) -> None:
    """For `model.solutions.load_from`."""
    if answer.values is None:
        return
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = _status(answer)
    entries: dict[int, dict[str, float]] = {}
    for index, variable in enumerate(source.variables):
        symbols.addSymbol(variable, f"v{index}")
        solution.variable[f"v{index}"] = entries[id(variable)] = {
            "Value": float(answer.values[index])
        }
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
