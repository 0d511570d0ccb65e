"""The steps of troubleshooting, the cheapest first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.installation import BrokenInstallation, require_functions
from ipresolve.backends.ipopt import Advice
from ipresolve.explain.explanation import Explanation
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.explain.phrases import counted
from ipresolve.nlp.symbolic import VALUE
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.sqp import has_moved
from ipresolve.problem.graph import Floats, Mask, indices
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.cautions import Concern
from ipresolve.solving.driver import Driver
from ipresolve.solving.initialization import find_start
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.plan import plan_for_a_repair
from ipresolve.solving.presolved import checked
from ipresolve.solving.solver_runs import settled_by_presolve
from ipresolve.studies.repair.clues import Clues, clues_at
from ipresolve.studies.repair.inquiry import Inquiry
from ipresolve.studies.repair.nearby import proof_around
from ipresolve.studies.repair.ranking import Candidate
from ipresolve.studies.repair.releases import Release, releases
from ipresolve.studies.repair.search import MOST_REPAIRS, RepairSearch
from ipresolve.studies.repair.solver import ElasticSolver, Trial

# Of the time limit. What they leave is for the repairs.
_SOLVING, _PROVING, _INITIALISING, _RELEASING = 0.1, 0.06, 0.16, 0.15


@dataclass
class RepairFindings:
    tried: dict[str, str] = field(default_factory=dict)  # each step, and how it ended
    solution: Floats | None = None  # by variable of the symbolic problem
    cause: str = ""  # what made the difference, as a sentence
    proof: Explanation | None = None
    exact_conflict: Explanation | None = None  # which the tolerance might excuse
    structure: str = ""
    repairs: list[Candidate] = field(default_factory=list)
    former: dict[int, float] = field(default_factory=dict)  # by lever
    releases: list[Release] = field(default_factory=list)
    concerns: list[Concern] = field(default_factory=list)  # by variable of the job
    clues: Clues = field(default_factory=Clues)
    is_out_of_time: bool = False

    @property
    def points(self) -> list[Floats]:
        """The solution after each repair, and then after each release."""
        return [own.point for own in self.repairs] + [own.point for own in self.releases]

    @property
    def verdict(self) -> Literal["feasible", "infeasible", "suspected", "unknown"]:
        if self.solution is not None:
            return "feasible"
        if self.proof is not None:
            return "infeasible"
        return (
            "suspected"
            if self.exact_conflict or self.clues.missed or self.repairs or self.releases
            else "unknown"
        )


def look_into(inquiry: Inquiry) -> RepairFindings:
    require_functions(inquiry.job.raw)
    with showing_progress(), np.errstate(all="ignore"):
        return _Steps(inquiry).run()


class _Steps:
    def __init__(self, inquiry: Inquiry) -> None:
        self.inquiry, self.found = inquiry, RepairFindings()
        self.budget = time_left()
        self.seconds = self.budget.seconds
        self.solver = ElasticSolver(inquiry, self.budget)
        self.raw = replace(inquiry.job.raw, objectives=indices(0))
        self.last = self.solver.start  # the best guess at a solution
        self.failed_at: Floats | None = None
        self.closest: Trial | None = None
        self.job = replace(inquiry.job, raw=self.raw)
        self.outcome = self.job.strictly_presolved

    def run(self) -> RepairFindings:
        found = self.found
        steps: dict[str, Callable[[], str]] = {
            "your values": self._check_the_values,
            "structure": self._check_the_structure,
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
                self.inquiry.job.request.echo(f"ipresolve: {name}: {found.tried[name]}\n")
        point = next(own for own in (found.solution, self.failed_at, self.last) if own is not None)
        found.concerns = self._concerns_at(point)
        if found.proof is None:
            found.clues = clues_at(self.solver, point, self.closest, found.solution is None)
        found.is_out_of_time = self.budget.exhausted and found.solution is None
        return found

    def _concerns_at(self, point: Floats) -> list[Concern]:
        job = self.inquiry.job
        judge = Judge(
            checked(job.raw, job.origin) if len(job.raw.objectives) else self.outcome.original
        )
        tolerances = Tolerances.exactly(job.options.feasibility_tolerance)
        verdict = judge.verdict(point[self.inquiry.places], tolerances)
        # The point need not be an optimum. If it is one, the objective may leave values open.
        optimum = (
            judge.improved(verdict, tolerances, self.outcome.sign) if verdict.holds else verdict
        )
        if optimum.search and not has_moved(
            verdict.evaluation, optimum.evaluation, Tolerances.uncertainty
        ):
            verdict = optimum
        return job.review(verdict).concerns()

    def _check_the_values(self) -> str:
        if self._accept(self.raw.variables["start"], "The values in the model are a solution."):
            return "they are a solution"
        return "they are no solution"

    def _check_the_structure(self) -> str:
        self.found.structure = overdetermined_equations(
            self.outcome.original, self.inquiry.job.origin
        ).strip()
        return "over-determined" if self.found.structure else "nothing is over-determined"

    def _presolve(self) -> str:
        self.found.proof = self.outcome.explanation
        self.found.exact_conflict = self.outcome.suspected
        if self.found.proof is not None:
            return "a proof"
        answer = settled_by_presolve(self.raw, self.outcome)
        if (
            answer
            and answer.values is not None
            and self._accept(answer.values, "Presolve alone solves it.")
        ):
            return "solved"
        return "a conflict in exact arithmetic" if self.found.exact_conflict else "no contradiction"

    def _solve(self) -> str:
        try:
            self.job.request = self.job.backend.advised(self.job.request, Advice.PRECISE)
            with within(_SOLVING * self.seconds):
                answer = Driver(self.job).solve(plan_for_a_repair)
        except BrokenInstallation:
            raise
        except (ApplicationError, ModelError) as error:
            return str(error).splitlines()[0]
        if answer.status is Status.BROKEN:
            raise BrokenInstallation(answer.message)
        how = "The solver finds it after presolve" + ", if the objective is left out" * bool(
            len(self.inquiry.job.raw.objectives)
        )
        if answer.values is not None:
            if self._accept(answer.values, f"{how}.", answer.status.is_solved):
                return "solved"
            self.last = self.failed_at = self.solver.placed(answer.values)
        return answer.message.splitlines()[0].removeprefix("ipresolve: ").rstrip(".")

    def _tighten(self) -> str:
        relative_violations = self.solver.relative_violations(self.inquiry.symbolic.at(self.last))
        suspected = self.found.exact_conflict
        self.found.proof = proof_around(
            self.inquiry, relative_violations, suspected, self.budget.share(_PROVING)
        )
        return "a proof" if self.found.proof else "no contradiction"

    def _initialise(self) -> str:
        try:
            with within(_INITIALISING * self.seconds):
                start = find_start(replace(self.job.cold_start(), goes_on=True))
        except ModelError as error:
            return str(error)
        cause = "The start is what matters: ipresolve.initialize finds it."
        if start.converged and self._accept(start.values, cause, True):
            return "converged"
        guesses = self.last, self.solver.placed(start.values)
        self.last = min(
            guesses,
            key=lambda own: (
                self.solver.relative_violations(self.inquiry.symbolic.at(own)).clip(max=1).sum()
            ),
        )
        if start.converged:
            return "the equations hold, but not the rest"
        return "out of time" if start.sequence.is_out_of_time else "failed"

    def _search(self) -> str:
        found = self.found
        for concern in self._concerns_at(self.last):
            if concern.kind == "redundant":
                with within(_RELEASING * self.seconds):
                    found.releases = releases(self.solver, concern, self.last)
        search = RepairSearch(self.solver, self._in_the_proof(), found.proof is not None, self.last)
        search.run()
        self.closest = search.closest
        if search.solution is not None:
            found.releases = []
            found.solution, found.cause = (
                search.solution,
                "It takes an elastic solve, in which scaled rows may be missed at a price.",
            )
            return "solved"
        found.repairs, found.former = (
            search.repairs[: MOST_REPAIRS - len(found.releases)],
            search.former,
        )
        return (
            f"{counted(len(found.repairs), 'repair')} from {counted(self.solver.solves, 'solve')}"
        )

    def _in_the_proof(self) -> Mask:
        """By lever."""
        levers, proof = self.inquiry.levers, self.found.proof or self.found.exact_conflict
        if proof is None:
            return np.zeros(len(levers), bool)
        excerpt, given = proof._excerpt, np.zeros((len(self.last), 3), bool)
        given[self.inquiry.places[excerpt.variables], :VALUE] = excerpt.given
        given[:, VALUE] = self.solver.held_in(excerpt.rows) | given[:, 0]
        of_variables = given[levers["index"] * ~levers["is_row"], levers["side"]]
        return np.where(levers["is_row"], np.isin(levers["index"], excerpt.rows), of_variables)

    def _accept(self, values: Floats, cause: str, is_near: bool = False) -> bool:
        """A point that is near is solved for again, with our scaling, if it falls short."""
        symbolic = self.inquiry.symbolic.at(self.solver.placed(values))
        self.found.solution = self.solver.solution(symbolic)
        if self.found.solution is None and is_near:
            self.found.solution = self.solver.settle(symbolic)
        self.found.cause = cause * (self.found.solution is not None)
        return self.found.solution is not None
