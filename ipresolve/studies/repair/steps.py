"""The steps of troubleshooting, the cheapest first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ipopt import Advice
from ipresolve.backends.process import BrokenInstallation, require_functions
from ipresolve.explain.explanation import Explanation
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.explain.phrases import counted
from ipresolve.interval.operators import Op
from ipresolve.nlp.symbolic import VALUE
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.sqp import has_moved
from ipresolve.problem.graph import Floats, Mask, indices, nodes_under
from ipresolve.problem.problem import Problem
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import WORK_PER_ROW, Budget, time_left
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.cautions import Concern
from ipresolve.solving.driver import Driver
from ipresolve.solving.initialization import find_start
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.plan import plan_for_a_repair
from ipresolve.solving.presolved import checked
from ipresolve.solving.solver_runs import settled_by_presolve
from ipresolve.studies.repair.clues import Clues, clues_at, proof_around
from ipresolve.studies.repair.ranking import Candidate
from ipresolve.studies.repair.search import MAX_REPAIRS, Release, RepairSearch, find_releases
from ipresolve.studies.repair.solver import ElasticResult, ElasticSolver, RepairTask

_DEFAULT_ROW_ITERATIONS, _ROWS_PER_CALL = 1.5e7, 30
# Of the budget that is left. What they leave is for the repairs.
_SOLVE_SHARE, _TIGHTENING_SHARE = 0.1, 0.06
_START_SHARE, _RELEASE_SHARE = 0.16, 0.15


@dataclass
class RepairFindings:
    tried: dict[str, str] = field(default_factory=dict)  # each step, and how it ended
    solution: Floats | None = None  # by variable of the symbolic problem
    cause: str = ""  # what made the difference, as a sentence
    proof: Explanation | None = None
    exact_conflict: Explanation | None = None  # which the tolerance might excuse
    structure: str = ""
    repairs: list[Candidate] = field(default_factory=list)
    former: dict[int, float] = field(default_factory=dict)  # by lever: its number before an edit
    releases: list[Release] = field(default_factory=list)
    concerns: list[Concern] = field(default_factory=list)  # by variable of the job
    clues: Clues = field(default_factory=Clues)
    is_out_of_time: bool = False

    @property
    def points(self) -> list[Floats]:
        """The solution after each repair, and then after each release."""
        return [fix.point for fix in self.repairs] + [fix.point for fix in self.releases]

    @property
    def verdict(self) -> Literal["feasible", "infeasible", "suspected", "unknown"]:
        if self.solution is not None:
            return "feasible"
        if self.proof is not None:
            return "infeasible"
        has_evidence = self.exact_conflict or self.clues.violated or self.repairs or self.releases
        return "suspected" if has_evidence else "unknown"


def run_troubleshooting(task: RepairTask) -> RepairFindings:
    require_functions(task.job.raw)
    has_limit = task.job.request.timelimit is not None
    budget = time_left(np.inf if has_limit else _default_work(task.job.raw))
    with budget.in_force(), showing_progress(), np.errstate(all="ignore"):
        return _Steps(task, budget).run()


def _default_work(raw: Problem) -> float:
    """Return the work that takes about a minute. A call of an external function is slower."""
    calls = np.count_nonzero(raw.graph.nodes["op"] == Op.OPAQUE)
    slowdown = 1 + _ROWS_PER_CALL * calls / max(1, len(raw.rows))
    return _DEFAULT_ROW_ITERATIONS * WORK_PER_ROW / slowdown


class _Steps:
    """One run of troubleshooting. Each step returns how it ended, as a phrase for the report."""

    def __init__(self, task: RepairTask, budget: Budget) -> None:
        self.task, self.found, self.budget = task, RepairFindings(), budget
        self.solver = ElasticSolver(task, self.budget)
        self.raw = replace(task.job.raw, objectives=indices(0))
        self.best_guess = self.solver.start
        self.failed_at: Floats | None = None
        self.least_violated: ElasticResult | None = None
        self.job = replace(task.job, raw=self.raw)
        self.presolved = self.job.strictly_presolved

    def run(self) -> RepairFindings:
        found = self.found
        steps: dict[str, Callable[[], str]] = {
            "your values": self._check_values,
            "structure": self._check_structure,
            "presolve": self._presolve,
            "the solver": self._solve,
            "strong tightening": self._tighten,
            "initialisation": self._initialise,
            "elastic solves": self._search,
        }
        if self.job.strategy.fallback is False:
            del steps["strong tightening"], steps["initialisation"]
        for place, (name, step) in enumerate(steps.items()):
            if found.solution is not None or (place > 2 and self.budget.exhausted):
                break
            if found.proof is None or step == self._search:
                announce(f"trying {name}")
                found.tried[name] = step()
                self.task.job.request.echo(f"ipresolve: {name}: {found.tried[name]}\n")
        point = next(x for x in (found.solution, self.failed_at, self.best_guess) if x is not None)
        found.concerns = self._concerns_at(point)
        if found.proof is None:
            found.clues = clues_at(self.solver, point, self.least_violated, found.solution is None)
        found.is_out_of_time = self.budget.exhausted and found.solution is None
        return found

    def _concerns_at(self, point: Floats) -> list[Concern]:
        job, original = self.task.job, self.presolved.original
        judge = Judge(checked(job.raw, job.origin) if len(job.raw.objectives) else original)
        tolerances = Tolerances.exactly(job.options.feasibility_tolerance)
        verdict = judge.verdict(point[self.task.places], tolerances)
        # The point need not be an optimum. If it is one, the objective may leave values open.
        if verdict.holds:
            optimum = judge.improved(verdict, tolerances, self.presolved.sign)
            before, after = verdict.evaluation, optimum.evaluation
            if optimum.search and not has_moved(before, after, Tolerances.uncertainty):
                verdict = optimum
        return job.review(verdict).concerns()

    def _check_values(self) -> str:
        if self._accept(self.raw.variables["start"], "The values in the model are a solution."):
            return "they are a solution"
        return "they are no solution"

    def _check_structure(self) -> str:
        text = overdetermined_equations(self.presolved.original, self.job.origin)
        self.found.structure = text.strip()
        return "over-determined" if self.found.structure else "nothing is over-determined"

    def _presolve(self) -> str:
        self.found.proof = self.presolved.explanation
        self.found.exact_conflict = self.presolved.suspected
        if self.found.proof is not None:
            return "a proof"
        answer = settled_by_presolve(self.raw, self.presolved)
        values = answer.values if answer else None
        if values is not None and self._accept(values, "Presolve alone solves it."):
            return "solved"
        return "a conflict in exact arithmetic" if self.found.exact_conflict else "no contradiction"

    def _solve(self) -> str:
        try:
            self.job.request = self.job.backend.advised(self.job.request, Advice.PRECISE)
            with self.budget.share(_SOLVE_SHARE).in_force():
                answer = Driver(self.job).solve(plan_for_a_repair)
        except BrokenInstallation:
            raise
        except (ApplicationError, ModelError) as error:
            return str(error).splitlines()[0]
        if answer.status is Status.BROKEN:
            raise BrokenInstallation(answer.message)
        how = "The solver finds it after presolve"
        if len(self.task.job.raw.objectives):
            how += ", if the objective is left out"
        if answer.values is not None:
            if self._accept(answer.values, f"{how}.", answer.status.is_solved):
                return "solved"
            self.best_guess = self.failed_at = self.solver.symbolic_point(answer.values)
        return answer.message.splitlines()[0].removeprefix("ipresolve: ").rstrip(".")

    def _tighten(self) -> str:
        violations = self._violations_at(self.best_guess)
        budget = self.budget.share(_TIGHTENING_SHARE)
        self.found.proof = proof_around(self.task, violations, self.found.exact_conflict, budget)
        return "a proof" if self.found.proof else "no contradiction"

    def _initialise(self) -> str:
        try:
            with self.budget.share(_START_SHARE).in_force():
                start = find_start(replace(self.job.cold_start(), goes_on=True))
        except ModelError as error:
            return str(error)
        cause = "The start is what matters: ipresolve.initialize finds it."
        if start.converged and self._accept(start.values, cause, True):
            return "converged"
        guesses = self.best_guess, self.solver.symbolic_point(start.values)
        self.best_guess = min(guesses, key=lambda x: self._violations_at(x).clip(max=1).sum())
        if start.converged:
            return "the equations hold, but not the rest"
        return "out of time" if start.sequence.is_out_of_time else "failed"

    def _search(self) -> str:
        found = self.found
        for concern in self._concerns_at(self.best_guess):
            if concern.kind == "redundant":
                with self.budget.share(_RELEASE_SHARE).in_force():
                    found.releases = find_releases(self.solver, concern, self.best_guess)
        is_refuted = found.proof is not None
        search = RepairSearch(self.solver, self._levers_in_proof(), is_refuted, self.best_guess)
        search.run()
        self.least_violated = search.least_violated
        if search.solution is not None:
            cause = "It takes an elastic solve, in which scaled rows may be missed at a price."
            found.solution, found.releases, found.cause = search.solution, [], cause
            return "solved"
        found.repairs = search.repairs[: MAX_REPAIRS - len(found.releases)]
        found.former, solves = search.former, self.solver.solves
        return f"{counted(len(found.repairs), 'repair')} from {counted(solves, 'solve')}"

    def _levers_in_proof(self) -> Mask:
        levers, proof = self.task.levers, self.found.proof or self.found.exact_conflict
        if proof is None:
            return np.zeros(len(levers), bool)
        excerpt, given = proof._excerpt, np.zeros((len(self.best_guess), 3), bool)
        given[self.task.places[excerpt.variables], :VALUE] = excerpt.given
        raw = self.task.symbolic.raw
        is_used = nodes_under(raw.graph, raw.rows["node"][excerpt.rows])[: len(raw.variables)]
        given[:, VALUE] = is_used | given[:, 0]
        of_variables = given[levers["index"] * ~levers["is_row"], levers["side"]]
        return np.where(levers["is_row"], np.isin(levers["index"], excerpt.rows), of_variables)

    def _violations_at(self, point: Floats) -> Floats:
        return self.solver.violations(self.task.symbolic.at(point))

    def _accept(self, values: Floats, cause: str, is_near: bool = False) -> bool:
        """Keep the values if they are a solution. If only near one, re-solve with our scaling."""
        symbolic = self.task.symbolic.at(self.solver.symbolic_point(values))
        self.found.solution = self.solver.verify(symbolic)
        if self.found.solution is None and is_near:
            self.found.solution = self.solver.find_solution(symbolic)
        self.found.cause = "" if self.found.solution is None else cause
        return self.found.solution is not None
