"""The overlapping Schwarz scheme: solve each region for its neighbours' values until they agree."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from ipresolve.backends.installation import BrokenInstallation
from ipresolve.backends.interface import Reply, Request
from ipresolve.backends.ipopt import Advice
from ipresolve.explain.phrases import counted, listing
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import Budget, time_left
from ipresolve.runtime.progress import announce
from ipresolve.runtime.workers import Workers
from ipresolve.structure.hypergraph import BORDER
from ipresolve.studies.decomposition.division import Division, Unsuited
from ipresolve.studies.decomposition.interfaces import Interfaces
from ipresolve.studies.decomposition.regional import Regional
from ipresolve.studies.decomposition.regions import Regions
from ipresolve.studies.decomposition.resident import Response

# Progress has stalled if so many iterations haven't halved the least residual.
_PATIENCE, _LAST_PATIENCE = 6, 15
# The iterations that show a rate, and those that we want. An overlap of our own choice grows if
# it would take so many times as many, by that factor but no more than the last.
_OBSERVED, _WANTED, _TOLERATED, _MOST_GROWTH = 4, 10, 2, 4
# At a larger dual residual, the active bounds still change. A warm start then crawls from one to
# the next, and a blend of iterates gains nothing.
_WARM, _BLENDED = 1e-3, 0.5
_MOST_FAILURES = 3  # of one subproblem, in a row
_FINEST, _FOR_THE_PARTS = 1e-7, 1e-3  # a tolerance, and the solver's as a share of it


class _Ending(NamedTuple):
    status: Status
    predicate: str  # of a sentence about the method


class Schwarz:
    def __init__(self, division: Division) -> None:
        if (division.labels == BORDER).any():
            raise Unsuited("all its parts share some variables, which suits 'schur' alone")
        self._division = division
        self._regions = Regions(division.whole, division.labels, division.split.overlaps)
        if self._regions.has_the_whole:
            raise Unsuited("a part with its overlap covers all of it")
        self._regional = Regional(division, self._regions)
        self._interfaces = Interfaces(division.whole, division.labels)
        self._is_solved, self._failures = False, Counter[int]()
        self._errors: list[float] = []  # since the subproblems last changed

    def has_solved(self, reduced: Reduced) -> bool:
        return self._is_solved and reduced.conditions is self._division.whole.reduced.conditions

    def run(self, request: Request, tolerance: float) -> Reply:
        """From where it last ended."""
        division, regional, ending = self._division, self._regional, None
        budget = time_left()
        settings = division.inner.settings(request)
        tolerance = settings.max_violation(max(tolerance, settings.tolerance(0)))
        self._request, self._tolerance = request, max(_FINEST, tolerance)
        self._rebuild(self._regions.parts)
        request.log("iteration    primal      dual\n")
        with Workers(division.split.executor) as workers:
            while ending is None:
                ending = self._iterate(workers, budget)
        division.record.sizes = self._regions.sizes
        division.record.overlaps = self._regions.overlaps
        message = f"Schwarz's method on {len(regional.parts)} parts {ending.predicate}"
        self._is_solved, iterations = ending.status is Status.OPTIMAL, division.record.iterations
        if not self._is_solved:  # A note outlives the fallback.
            division.notes.append(message)
            # The iterate is patched together from the parts, and no start for another solve.
            return Reply(
                ending.status, "ipresolve: The solve in parts has failed.", iterations=iterations
            )
        duals = division.whole.sign * regional.duals
        return Reply(
            ending.status,
            f"ipresolve: {message}",
            regional.point.copy(),
            duals,
            iterations=iterations,
        )

    def _rebuild(self, parts: list[int], soften: bool = False) -> None:
        request = self._for_the_parts()
        for part in parts:
            old = self._regional.parts.get(part)
            self._regional.build(part, request, soften or bool(old and old.is_softened))
            self._errors.clear()

    def _for_the_parts(self) -> Request:
        """The user's tolerance is for the whole. The parts must be finer, or they never agree."""
        inner = self._division.inner
        request = replace(self._request, tee=False, logfile=None, logs=[], shares_cores=True)
        request = inner.as_precise_as(request, _FOR_THE_PARTS * self._tolerance)
        return inner.advised(request, Advice.QUIET)

    def _iterate(self, workers: Workers, budget: Budget) -> _Ending | None:
        record, regional = self._division.record, self._regional
        is_near = all(last.dual < _WARM for last in record.residuals[-1:])
        responses = regional.solve(workers, budget, is_near)
        if len(responses) < len(regional.parts) or budget.exhausted:
            return _Ending(Status.OUT_OF_TIME, f"ran out of time after {self._progress()}.")
        for part, response in responses.items():
            regional.restrict(part, response)
        residuals = self._interfaces.residuals(regional.point, regional.duals)
        record.residuals.append(residuals)
        record.seconds.append([responses[part].seconds for part in regional.parts])
        record.iterations += 1
        self._request.log("{:9} {:9.1e} {:9.1e}\n".format(record.iterations, *residuals))
        announce(f"solving in parts, {self._progress()}")
        failed = [part for part in regional.parts if responses[part].point is None]
        self._failures = Counter({part: self._failures[part] + 1 for part in failed})
        is_blended = not failed and record.iterations > 1 and residuals.dual < _BLENDED
        regional.pass_on(max(residuals) if is_blended else None)
        if not failed and max(residuals) <= self._tolerance:
            return _Ending(Status.OPTIMAL, f"converged in {self._progress()}.")
        self._errors.append(max(residuals))
        return self._after_failures(responses) or self._if_slow()

    def _after_failures(self, responses: dict[int, Response]) -> _Ending | None:
        for part, count in self._failures.items():
            own, cause = self._regional.parts[part], responses[part].message
            crash = responses[part].crash
            if crash and (count == _MOST_FAILURES or isinstance(crash, BrokenInstallation)):
                self._division.notes.append(f"The solver crashed on part {part}.")
                raise crash
            if count == _MOST_FAILURES:
                return _Ending(
                    Status.LIMIT, f"did not converge. Part {part} can't be solved: {cause}"
                )
            if own.subproblem.has_hard_links and not own.is_softened:
                self._rebuild([part], soften=True)
                self._division.notes.append("A part failed, so its links were softened.")
        return None

    def _if_slow(self) -> _Ending | None:
        """The error falls exponentially with the overlap, so the rate tells how much is needed."""
        has_stalled, excess = self._has_stalled(_PATIENCE), self._iterations_left() / _WANTED
        is_ours = all(own is None for own in self._division.split.overlaps)
        if not (has_stalled or (is_ours and excess > _TOLERATED)):
            return None
        if grown := self._regions.widen(min(max(2, excess), _MOST_GROWTH) if is_ours else 2):
            self._rebuild(grown)
            when = counted(self._division.record.iterations, "iteration")
            now_at = listing([str(own) for own in sorted(self._regions.overlaps)])
            pace = "stalled" if has_stalled else "was slow"
            note = f"Progress {pace} after {when}, so the overlap was widened to {now_at}."
            self._division.notes.append(note)
        elif self._has_stalled(_LAST_PATIENCE):
            cause = f"It stalled at the widest overlap, after {self._progress()}."
            return _Ending(Status.LIMIT, f"did not converge. {cause}")
        return None

    def _iterations_left(self) -> float:
        """At the rate of the last few, or 0 if there are too few to tell."""
        if len(self._errors) <= _OBSERVED:
            return 0.0
        before, best = min(self._errors[:-_OBSERVED]), min(self._errors)
        if not 0 < best < before:
            return math.inf
        return _OBSERVED * math.log(best / self._tolerance) / math.log(before / best)

    def _has_stalled(self, patience: int) -> bool:
        earlier, recent = self._errors[:-patience], self._errors[-patience:]
        return bool(earlier) and not min(recent) < min(earlier) / 2

    def _progress(self) -> str:
        record, template = self._division.record, ", with the residuals {:.1e} and {:.1e}"
        last = [template.format(*residuals) for residuals in record.residuals[-1:]]
        return "".join([counted(record.iterations, "iteration"), *last])
