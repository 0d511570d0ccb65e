"""The subproblems of Schwarz's method, and the iterate that they share."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.formats.nl.scales import scales_of
from ipresolve.problem.graph import as_indices
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.workers import ResidentKey, Workers
from ipresolve.studies.decomposition.division import Division, Unsuited
from ipresolve.studies.decomposition.links import Links
from ipresolve.studies.decomposition.mixing import AndersonMixer
from ipresolve.studies.decomposition.regions import Regions
from ipresolve.studies.decomposition.resident import ResidentSubproblem, Response, SubproblemTask
from ipresolve.studies.decomposition.subproblem import Subproblem


@dataclass
class Part:
    serial: int  # by which the workers know it
    subproblem: Subproblem
    resident: ResidentSubproblem
    is_softened: bool


class Regional:
    def __init__(self, division: Division, regions: Regions) -> None:
        whole = division.whole
        self._division, self._regions, self._links = division, regions, Links(whole, division.split)
        self._scales = scales_of(whole.reduced, division.inner.origin.exported_suffixes())
        self.point, self.duals = whole.start.copy(), np.zeros(whole.height)
        self._given = self.point.copy(), self.duals.copy()  # what the subproblems are told
        self._serials, self._mixer = count(), AndersonMixer()
        self.parts: dict[int, Part] = {}

    def build(self, part: int, request: Request, is_softened: bool = False) -> None:
        region = self._regions.masks[part]
        subproblem = Subproblem(
            self._division.whole, region, self._links.kinds(region, is_softened)
        )
        resident = subproblem.resident(self._scales, self._division.inner.path, request)
        self.parts[part] = Part(next(self._serials), subproblem, resident, is_softened)
        self.pass_on(None)

    def solve(self, workers: Workers, budget: Budget, is_near: bool) -> dict[int, Response]:
        """Each subproblem once, unless time runs out."""
        known = *self._given, self._links.stiffness(*self._given)
        # The largest go first, so that no worker is left alone with one at the end.
        in_order = sorted(self.parts.items(), key=lambda pair: -len(pair[1].subproblem.variables))
        for part, own in in_order:
            local = own.subproblem
            duals = self.duals[local.conditions] if self._division.record.iterations else None
            order = SubproblemTask(
                local.inputs(*known), local.local(self.point), duals, is_near, budget.limit
            )
            workers.submit(part, order, own.resident, ResidentKey(part, own.serial))
        return dict(workers.finished(budget))

    def restrict(self, part: int, response: Response) -> None:
        """Of what a subproblem found, only that within its own part is kept."""
        own, labels = self.parts[part], self._division.labels
        if (values := response.point) is None:
            return
        duals = response.duals
        variables, conditions = own.subproblem.variables, own.subproblem.conditions
        mine = np.flatnonzero(labels[variables] == part)
        self.point[variables[mine]] = values[mine]
        if duals is not None:
            mine = np.flatnonzero(labels[self._links.owners[conditions]] == part)
            self.duals[conditions[mine]] = duals[mine]
        elif len(conditions) and self._division.whole.has_objective:
            raise Unsuited(f"the solver {self._division.inner.name} gives no multipliers")

    def pass_on(self, error: float | None) -> None:
        """Make the iterate the next inputs. Given its error, it is blended with those before."""
        given, self._given = self._given, (self.point.copy(), self.duals.copy())
        if error is None:
            self._mixer.forget()
            return
        read = zip(*(own.subproblem.read for own in self.parts.values()), strict=True)
        variables, rows = (np.unique(as_indices(*own)) for own in read)
        before, after = ([point[variables], duals[rows]] for point, duals in (given, self._given))
        values, self._given[1][rows] = self._mixer.blend(before, after, error)
        bounds = (
            self._division.whole.reduced.lower[variables],
            self._division.whole.reduced.upper[variables],
        )
        self._given[0][variables] = np.clip(values, *bounds)
