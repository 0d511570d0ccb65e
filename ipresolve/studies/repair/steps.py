"""The steps of troubleshooting, the cheapest first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.explain.explanation import Explanation
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.explain.phrases import counted
from ipresolve.formats.nl.solution import INFEASIBLE
from ipresolve.problem.graph import Floats, Mask, indices
from ipresolve.problem.levers import VALUE
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.answer import Starts, answer_by_presolve, answer_to_reduced
from ipresolve.solving.installation import BrokenInstallation, require_functions
from ipresolve.solving.option_routes import family_of
from ipresolve.solving.outcome import outcome_of
from ipresolve.solving.request import Request
from ipresolve.solving.solver_options import with_advice
from ipresolve.studies.initialization import find_start
from ipresolve.studies.repair.bench import Bench, Trial
from ipresolve.studies.repair.clues import Clues, clues_at
from ipresolve.studies.repair.nearby import proof_around
from ipresolve.studies.repair.ranking import Repair
from ipresolve.studies.repair.search import Search
from ipresolve.studies.repair.task import Task

# Of the time limit. What they leave is for the repairs.
_SOLVING, _PROVING, _INITIALISING = 0.1, 0.06, 0.16
_ITERATIONS = 500


@dataclass
class Findings:
    tried: dict[str, str] = field(default_factory=dict)  # each step, and how it ended
    solution: Floats | None = None  # by variable of the symbolic problem
    cause: str = ""  # what made the difference, as a sentence
    proof: Explanation | None = None
    exact_conflict: Explanation | None = None  # which the tolerance might excuse
    structure: str = ""
    repairs: list[Repair] = field(default_factory=list)
    former: dict[int, float] = field(default_factory=dict)  # by lever
    clues: Clues = field(default_factory=Clues)
    is_out_of_time: bool = False

    @property
    def verdict(self) -> Literal["feasible", "infeasible", "suspected", "unknown"]:
        if self.solution is not None:
            return "feasible"
        if self.proof is not None:
            return "infeasible"
        return (
            "suspected" if self.exact_conflict or self.clues.missed or self.repairs else "unknown"
        )


def look_into(task: Task) -> Findings:
    require_functions(task.raw)
    with within(task.request.timelimit), showing_progress(), np.errstate(all="ignore"):
        return _Steps(task).run()


class _Steps:
    def __init__(self, task: Task) -> None:
        self.task, self.found = task, Findings()
        self.seconds = task.request.timelimit or np.inf
        self.budget = time_left()
        self.bench = Bench(task, self.budget)
        self.raw = replace(task.raw, objectives=indices(0))
        self.last = self.bench.start  # the best guess at a solution
        self.failed_at: Floats | None = None
        self.closest: Trial | None = None
        self.outcome = outcome_of(self.raw, task.origin, task.options, now())

    def run(self) -> Findings:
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
        for place, (name, step) in enumerate(steps.items()):
            if found.solution is not None or (place > 2 and self.budget.exhausted):
                break
            if found.proof is None or step == self._search:
                announce(f"trying {name}")
                found.tried[name] = step()
                self.task.request.echo(f"ipresolve: {name}: {found.tried[name]}\n")
        if found.proof is None:
            point = next(
                own for own in (found.solution, self.failed_at, self.last) if own is not None
            )
            found.clues = clues_at(self.bench, point, self.closest, found.solution is None)
        found.is_out_of_time = self.budget.exhausted and found.solution is None
        return found

    def _check_the_values(self) -> str:
        if self._accept(self.raw.variables["start"], "The values in the model are a solution."):
            return "they are a solution"
        return "they are no solution"

    def _check_the_structure(self) -> str:
        self.found.structure = overdetermined_equations(
            self.outcome.original, self.task.origin
        ).strip()
        return "over-determined" if self.found.structure else "nothing is over-determined"

    def _presolve(self) -> str:
        self.found.proof, self.found.exact_conflict = (
            self.outcome.explanation,
            self.outcome.suspected,
        )
        if self.found.proof is not None:
            return "a proof"
        answer = answer_by_presolve(self.raw, self.outcome)
        if (
            answer
            and answer.values is not None
            and self._accept(answer.values, "Presolve alone solves it.")
        ):
            return "solved"
        return "a conflict in exact arithmetic" if self.found.exact_conflict else "no contradiction"

    def _solve(self) -> str:
        try:
            inner = self.task.find_inner()
            advice = {"max_iter": _ITERATIONS, "tol": 1e-9} if family_of(inner.name) else {}
            request = with_advice(inner, self._request(_SOLVING), advice)
            answer = answer_to_reduced(inner, self.outcome, request, Starts(True, True))
        except BrokenInstallation:
            raise
        except (ApplicationError, ModelError) as error:
            return str(error).splitlines()[0]
        how = "The solver finds it after presolve" + ", if the objective is left out" * bool(
            len(self.task.raw.objectives)
        )
        if answer.values is not None:
            if self._accept(answer.values, f"{how}.", answer.code < INFEASIBLE):
                return "solved"
            self.last = self.failed_at = self.bench.placed(answer.values)
        return answer.message.splitlines()[0].removeprefix("ipresolve: ").rstrip(".")

    def _tighten(self) -> str:
        misses, suspected = (
            self.bench.misses(self.task.symbolic.at(self.last)),
            self.found.exact_conflict,
        )
        self.found.proof = proof_around(self.task, misses, suspected, self.budget.share(_PROVING))
        return "a proof" if self.found.proof else "no contradiction"

    def _initialise(self) -> str:
        task = self.task.to_initialize(self.raw, self._request(_INITIALISING))
        try:
            start = find_start(replace(task, goes_on=True))
        except ModelError as error:
            return str(error)
        cause = "The start is what matters: ipresolve.initialize finds it."
        if start.converged and self._accept(start.values, cause, True):
            return "converged"
        guesses = self.last, self.bench.placed(start.values)
        self.last = min(
            guesses, key=lambda own: self.bench.misses(self.task.symbolic.at(own)).clip(max=1).sum()
        )
        if start.converged:
            return "the equations hold, but not the rest"
        return "out of time" if start.sequence.is_out_of_time else "failed"

    def _search(self) -> str:
        found = self.found
        search = Search(self.bench, self._in_the_proof(), found.proof is not None, self.last)
        search.run()
        self.closest = search.closest
        if search.solution is not None:
            found.solution, found.cause = (
                search.solution,
                "It takes an elastic solve, in which scaled rows may be missed at a price.",
            )
            return "solved"
        found.repairs, found.former = search.repairs, search.former
        return f"{counted(len(found.repairs), 'repair')} from {counted(self.bench.solves, 'solve')}"

    def _in_the_proof(self) -> Mask:
        """By lever."""
        levers, proof = self.task.levers, self.found.proof or self.found.exact_conflict
        if proof is None:
            return np.zeros(len(levers), bool)
        excerpt, given = proof._excerpt, np.zeros((len(self.last), 3), bool)
        given[self.task.places[excerpt.variables], :VALUE] = excerpt.given
        given[:, VALUE] = self.bench.held_in(excerpt.rows) | given[:, 0]
        of_variables = given[levers["index"] * ~levers["is_row"], levers["side"]]
        return np.where(levers["is_row"], np.isin(levers["index"], excerpt.rows), of_variables)

    def _request(self, share: float) -> Request:
        seconds = min(share * self.seconds, self.budget.seconds)
        return replace(
            self.task.request, timelimit=max(1e-3, seconds) if seconds < np.inf else None
        )

    def _accept(self, values: Floats, cause: str, is_near: bool = False) -> bool:
        """A point that is near is solved for again, with our scaling, if it falls short."""
        symbolic = self.task.symbolic.at(self.bench.placed(values))
        if self.bench.holds(symbolic):
            self.found.solution = symbolic.raw.variables["start"]
        elif is_near:
            self.found.solution = self.bench.settle(symbolic)
        self.found.cause = cause * (self.found.solution is not None)
        return self.found.solution is not None
