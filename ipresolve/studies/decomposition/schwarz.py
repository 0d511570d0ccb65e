"""The overlapping Schwarz scheme: solve each region for its neighbours' values until they agree."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.backends.interface import Reply, Request
from ipresolve.backends.ipopt import Advice
from ipresolve.backends.process import BrokenInstallation
from ipresolve.explain.phrases import counted, listing
from ipresolve.presolve.postsolve.multipliers import Optimality
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.growth import with_sum
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import Budget, time_left
from ipresolve.runtime.progress import announce
from ipresolve.runtime.workers import Workers
from ipresolve.structure.hypergraph import BORDER, nodes_in_rows, spanning
from ipresolve.studies.decomposition.division import Division, Residuals, Unsuited, WholeProblem
from ipresolve.studies.decomposition.regions import Iterate, Regions
from ipresolve.studies.decomposition.subproblem import Response

_LINK_SCALE_SHARE = 1e-3  # of its row's terms: the least that a violation is relative to
# These make the usual tolerance Ipopt's 1e-8, on an objective that it has scaled as it does.
_MIN_DUAL_SCALE, _IPOPT_MAX_GRADIENT = 1e-2, 100
# Progress has stalled if so many iterations haven't halved the least residual.
_STALL_WINDOW, _FINAL_STALL_WINDOW = 6, 15
# The rate is measured over a window. If it needs so many times the target of iterations, an overlap
# that we have chosen grows by that factor, up to a limit.
_RATE_WINDOW, _TARGET_ITERATIONS, _TOLERATED_SLOWNESS, _MAX_WIDENING = 4, 10, 2, 4
# At a larger dual residual, the active bounds still change. A warm start then crawls from one to
# the next, and a blend of iterates gains nothing.
_WARM_START_RESIDUAL, _BLENDING_RESIDUAL = 1e-3, 0.5
_MAX_PART_FAILURES = 3  # of one subproblem, in a row
_MIN_SCHWARZ_TOLERANCE, _PART_TOLERANCE_SHARE = 1e-7, 1e-3


class Interfaces:
    """The rows and variables between parts. Only they have residuals once each part is solved."""

    def __init__(self, whole: WholeProblem, labels: Indices) -> None:
        is_link, self._has_objective = spanning(whole.pattern, labels), whole.has_objective
        is_interface = nodes_in_rows(whole.pattern, is_link)
        problem, rows, self._variables = whole.around(is_interface)
        is_term, weights = rows >= whole.height, whole.weights[rows]
        graph, objective = with_sum(problem.graph, problem.rows["node"][is_term], weights[is_term])
        self._rows, table = rows[~is_term], problem.rows[~is_term]
        self._problem = replace(problem, graph=graph, rows=table, objectives=objective)
        self._is_link, self._is_interface = is_link[self._rows], is_interface[self._variables]

    def residuals(self, point: Floats, duals: Floats) -> Residuals:
        """Return the primal and the dual residual, each relative to the terms that it sums."""
        point, duals, count = point[self._variables], duals[self._rows], len(self._rows)
        kkt, rows = Optimality(self._problem, point, 1.0), self._problem.rows
        bodies = kkt.bodies[:count]
        violations = np.maximum(rows["lower"] - bodies, bodies - rows["upper"])
        violations /= np.maximum(rows["scale"], _LINK_SCALE_SHARE * kkt.scales[:count])
        row_duals = np.append(duals, np.zeros(len(point)))
        # What the rows leave over is the multiplier of a bound, if one is near.
        multipliers = np.append(duals, kkt.residual(row_duals))
        steepest = abs(kkt.gradient).max(initial=0)
        least = np.clip(_MIN_DUAL_SCALE * steepest / _IPOPT_MAX_GRADIENT, _MIN_DUAL_SCALE, 1)
        multiplier_terms = np.maximum(least, abs(kkt.gradient) + kkt.sizes.T @ abs(row_duals))
        shares = abs(multipliers) * (kkt.sizes @ (1 / multiplier_terms))
        dual_errors = shares * np.minimum(1, kkt.gaps_by_sign(multipliers) / kkt.scales)
        is_tested = np.append(self._is_link, self._is_interface) & self._has_objective
        return Residuals(_largest(violations[self._is_link]), _largest(dual_errors[is_tested]))


def _largest(errors: Floats) -> float:
    return float(np.where(np.isnan(errors), np.inf, errors).max(initial=0))


class _Ending(NamedTuple):
    status: Status
    predicate: str  # of a sentence about the method


class Schwarz:
    def __init__(self, division: Division) -> None:
        if (division.labels == BORDER).any():
            raise Unsuited("all its parts share some variables, which suits 'schur' alone")
        self._division = division
        self._regions = Regions(division.whole, division.labels, division.split.overlaps)
        if self._regions.one_covers_all:
            raise Unsuited("a part with its overlap covers all of it")
        self._iterate = Iterate(division, self._regions)
        self._interfaces = Interfaces(division.whole, division.labels)
        self._is_solved, self._failures = False, Counter[int]()
        self._errors: list[float] = []  # since the subproblems last changed

    def has_solved(self, reduced: Reduced) -> bool:
        return self._is_solved and reduced.conditions is self._division.whole.reduced.conditions

    def run(self, request: Request, tolerance: float) -> Reply:
        """Iterate from where the last run ended."""
        division, iterate, ending = self._division, self._iterate, None
        budget = time_left()
        settings = division.backend.settings(request)
        tolerance = settings.max_violation(max(tolerance, settings.tolerance(0)))
        self._request, self._tolerance = request, max(_MIN_SCHWARZ_TOLERANCE, tolerance)
        self._rebuild(self._regions.parts)
        request.log("iteration    primal      dual\n")
        with Workers(division.split.executor) as workers:
            while ending is None:
                ending = self._step(workers, budget)
        division.record.sizes = self._regions.sizes
        division.record.overlaps = self._regions.overlaps
        message = f"Schwarz's method on {len(iterate.parts)} parts {ending.predicate}"
        self._is_solved, iterations = ending.status is Status.OPTIMAL, division.record.iterations
        if not self._is_solved:  # A note outlives the fallback.
            division.notes.append(message)
            # The iterate is patched together from the parts, and no start for another solve.
            failure = "ipresolve: The solve in parts has failed."
            return Reply(ending.status, failure, iterations=iterations)
        point, duals = iterate.point.copy(), division.whole.sign * iterate.duals
        return Reply(ending.status, f"ipresolve: {message}", point, duals, iterations=iterations)

    def _rebuild(self, parts: list[int], soften: bool = False) -> None:
        request = self._request_for_parts()
        for part in parts:
            old = self._iterate.parts.get(part)
            self._iterate.build(part, request, soften or bool(old and old.is_softened))
            self._errors.clear()

    def _request_for_parts(self) -> Request:
        """Ask the parts for a finer tolerance than the user's, or they would never agree."""
        backend = self._division.backend
        request = replace(self._request, tee=False, logfile=None, logs=[], shares_cores=True)
        request = backend.as_precise_as(request, _PART_TOLERANCE_SHARE * self._tolerance)
        return backend.advised(request, Advice.QUIET)

    def _step(self, workers: Workers, budget: Budget) -> _Ending | None:
        record, iterate = self._division.record, self._iterate
        is_near = all(last.dual < _WARM_START_RESIDUAL for last in record.residuals[-1:])
        responses = iterate.solve(workers, budget, is_near)
        if len(responses) < len(iterate.parts) or budget.exhausted:
            return _Ending(Status.OUT_OF_TIME, f"ran out of time after {self._progress()}.")
        for part, response in responses.items():
            iterate.restrict(part, response)
        residuals = self._interfaces.residuals(iterate.point, iterate.duals)
        record.residuals.append(residuals)
        record.seconds.append([responses[part].seconds for part in iterate.parts])
        record.iterations += 1
        self._request.log("{:9} {:9.1e} {:9.1e}\n".format(record.iterations, *residuals))
        announce(f"solving in parts, {self._progress()}")
        failed = [part for part in iterate.parts if responses[part].point is None]
        self._failures = Counter({part: self._failures[part] + 1 for part in failed})
        is_blended = not failed and record.iterations > 1 and residuals.dual < _BLENDING_RESIDUAL
        iterate.update_inputs(max(residuals) if is_blended else None)
        if not failed and max(residuals) <= self._tolerance:
            return _Ending(Status.OPTIMAL, f"converged in {self._progress()}.")
        self._errors.append(max(residuals))
        return self._after_failures(responses) or self._widen_if_slow()

    def _after_failures(self, responses: dict[int, Response]) -> _Ending | None:
        for part, count in self._failures.items():
            built, cause = self._iterate.parts[part], responses[part].message
            crash = responses[part].crash
            if crash and (count == _MAX_PART_FAILURES or isinstance(crash, BrokenInstallation)):
                self._division.notes.append(f"The solver crashed on part {part}.")
                raise crash
            if count == _MAX_PART_FAILURES:
                predicate = f"did not converge. Part {part} can't be solved: {cause}"
                return _Ending(Status.LIMIT, predicate)
            if built.subproblem.has_hard_links and not built.is_softened:
                self._rebuild([part], soften=True)
                self._division.notes.append("A part failed, so its links were softened.")
        return None

    def _widen_if_slow(self) -> _Ending | None:
        """Widen the overlap as far as the rate suggests: the error falls exponentially with it."""
        has_stalled = self._has_stalled(_STALL_WINDOW)
        excess = self._iterations_left() / _TARGET_ITERATIONS
        is_auto = all(overlap is None for overlap in self._division.split.overlaps)
        if not (has_stalled or (is_auto and excess > _TOLERATED_SLOWNESS)):
            return None
        if grown := self._regions.widen(min(max(2, excess), _MAX_WIDENING) if is_auto else 2):
            self._rebuild(grown)
            when = counted(self._division.record.iterations, "iteration")
            overlaps = listing([str(overlap) for overlap in sorted(self._regions.overlaps)])
            pace = "stalled" if has_stalled else "was slow"
            note = f"Progress {pace} after {when}, so the overlap was widened to {overlaps}."
            self._division.notes.append(note)
        elif self._has_stalled(_FINAL_STALL_WINDOW):
            cause = f"It stalled at the widest overlap, after {self._progress()}."
            return _Ending(Status.LIMIT, f"did not converge. {cause}")
        return None

    def _iterations_left(self) -> float:
        """Extrapolate from the last few errors. Return 0 if there are too few."""
        if len(self._errors) <= _RATE_WINDOW:
            return 0.0
        before, best = min(self._errors[:-_RATE_WINDOW]), min(self._errors)
        if not 0 < best < before:
            return math.inf
        return _RATE_WINDOW * math.log(best / self._tolerance) / math.log(before / best)

    def _has_stalled(self, window: int) -> bool:
        earlier, recent = self._errors[:-window], self._errors[-window:]
        return bool(earlier) and not min(recent) < min(earlier) / 2

    def _progress(self) -> str:
        record, template = self._division.record, ", with the residuals {:.1e} and {:.1e}"
        last = [template.format(*residuals) for residuals in record.residuals[-1:]]
        return "".join([counted(record.iterations, "iteration"), *last])
