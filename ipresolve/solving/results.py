"""An answer as Pyomo's results."""

from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ipresolve.formats.nl import solution as codes
from ipresolve.formats.pyomo_multipliers import by_suffix
from ipresolve.formats.pyomo_source import Source
from ipresolve.outcome import Outcome
from ipresolve.result import Result
from ipresolve.solving.answer import Answer

# By AMPL's solve_result_num, or else by its hundred.
_MEANINGS = {
    codes.SOLVED: (SolverStatus.ok, TerminationCondition.optimal),
    codes.DOUBTFUL: (SolverStatus.warning, TerminationCondition.optimal),
    codes.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    codes.INFEASIBLE_OR_UNBOUNDED: (
        SolverStatus.warning,
        TerminationCondition.infeasibleOrUnbounded,
    ),
    codes.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    codes.LIMIT: (SolverStatus.warning, TerminationCondition.maxIterations),
    codes.OUT_OF_TIME: (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    codes.FAILURE: (SolverStatus.error, TerminationCondition.internalSolverError),
    codes.REJECTED: (SolverStatus.error, TerminationCondition.solverFailure),
}


class Results(SolverResults):
    """With the `Result` as `presolve`, which a copy or a pickle leaves out."""

    @property
    def presolve(self) -> Result | None:
        return vars(self).get("_presolve")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_presolve": None}


def results_of(source: Source, outcome: Outcome, answer: Answer, seconds: float) -> Results:
    solved = None if answer.values is None else (answer.values, answer.reply and answer.reply.duals)
    results, result, code = Results(), Result(source, outcome, solved), answer.code
    result.multiplier_error = answer.multipliers and answer.multipliers.error
    results._presolve, results._smap_id, results._smap = result, None, None
    meaning = _MEANINGS.get(code) or _MEANINGS.get(code // 100 * 100, _MEANINGS[codes.FAILURE])
    solver, problem = results.solver, results.problem
    solver.name, solver.id, solver.time, solver.message = "ipresolve", code, seconds, answer.message
    solver.status, solver.termination_condition = meaning
    problem.name, problem.number_of_objectives = source.title, len(source.maximises)
    problem.number_of_variables = result.stats.before.variables
    problem.number_of_constraints = result.stats.before.rows
    problem.sense = maximize if any(source.maximises[:1]) else minimize
    if answer.reply is not None:
        problem.lower_bound, problem.upper_bound = answer.reply.bounds
    return results


def attach_solution(results: Results, source: Source, answer: Answer) -> None:
    """For `model.solutions.load_from`."""
    if answer.values is None:
        return
    solution, symbols = results.solution.add(), SymbolMap()
    solution.status = (
        SolutionStatus.optimal if answer.code < codes.INFEASIBLE else SolutionStatus.other
    )
    entries: dict[int, dict[str, float]] = {}
    for index, variable in enumerate(source.variables):
        symbols.addSymbol(variable, f"v{index}")
        solution.variable[f"v{index}"] = entries[id(variable)] = {
            "Value": float(answer.values[index])
        }
    if answer.multipliers is not None:
        for index, constraint in enumerate(source.components.constraints):
            symbols.addSymbol(constraint, f"c{index}")
            solution.constraint[f"c{index}"] = entries[id(constraint)] = {}
        for name, pairs in by_suffix(source, answer.multipliers).items():
            for component, value in pairs:
                entries[id(component)][name] = value
    results._smap = symbols
