"""The regions of Schwarz's method, their subproblems, and the iterate that they share."""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.formats.nl.scales import scales_of
from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.workers import ResidentKey, Workers
from ipresolve.studies.decomposition.division import Division, Overlap, Unsuited, WholeProblem
from ipresolve.studies.decomposition.subproblem import (
    Links,
    ResidentSubproblem,
    Response,
    Subproblem,
    SubproblemTask,
)

_AUTO_REGION_GROWTH, _MAX_AUTO_OVERLAP = 1.25, 30  # where the user has given no overlap
# A region may grow to this share of the unknowns, or to this much more than an even share.
_MAX_REGION_SHARE, _REGION_MARGIN = 0.6, 0.3
_ANDERSON_DEPTH, _ANDERSON_RCOND = 8, 1e-7
_ANDERSON_RESET_RATIO = 10.0  # An error so many times the least shows that the history misleads.


class Regions:
    """The parts with their overlaps. A part that presolve has emptied has no region."""

    def __init__(self, whole: WholeProblem, labels: Indices, overlaps: list[Overlap]) -> None:
        self._whole, self._count = whole, int(whole.is_unknown.sum())
        self.parts: list[int] = np.unique(labels[labels >= 0]).tolist()
        self.masks = {part: labels == part for part in self.parts}
        self._widest = max(_MAX_REGION_SHARE, 1 / len(self.parts) + _REGION_MARGIN) * self._count
        self._distances = dict.fromkeys(self.parts, 0)
        for part in self.parts:
            if (overlap := overlaps[part]) is None:
                self._grow(part, 1, self._widest)
                self._grow(part, _MAX_AUTO_OVERLAP, _AUTO_REGION_GROWTH * (labels == part).sum())
            elif isinstance(overlap, int):
                self._grow(part, overlap, np.inf)
            else:
                self.masks[part] |= overlap & whole.is_unknown

    @property
    def sizes(self) -> list[int]:
        return [int(mask.sum()) for mask in self.masks.values()]

    @property
    def overlaps(self) -> list[int]:
        return list(self._distances.values())

    @property
    def one_covers_all(self) -> bool:
        return max(self.sizes) == self._count

    def widen(self, factor: float) -> list[int]:
        """Multiply each overlap, up to the widest region allowed. Return the parts that grew."""
        steps = {part: max(1, round((factor - 1) * self._distances[part])) for part in self.parts}
        return [part for part in self.parts if self._grow(part, steps[part], self._widest)]

    def _grow(self, part: int, steps: int, max_size: float) -> bool:
        before = self._distances[part]
        for _ in range(steps):
            wider = self._whole.widened(self.masks[part])
            if not np.count_nonzero(self.masks[part]) < np.count_nonzero(wider) <= max_size:
                break
            self.masks[part] = wider
            self._distances[part] += 1
        return self._distances[part] > before


class AndersonMixer:
    """Anderson's acceleration. A vector comes in pieces of different units, which count alike."""

    def __init__(self) -> None:
        self._history: deque[tuple[list[Floats], list[Floats]]] = deque(maxlen=_ANDERSON_DEPTH + 1)
        self._least_error = np.inf

    def reset(self) -> None:
        self._history.clear()
        self._least_error = np.inf

    def blend(self, given: list[Floats], found: list[Floats], error: float) -> list[Floats]:
        if error > _ANDERSON_RESET_RATIO * self._least_error:
            self.reset()
        self._least_error = min(self._least_error, error)
        self._history.append((given, found))
        if len(self._history) < 2:
            return found
        inputs, answers = (
            [np.array(piece) for piece in zip(*side, strict=True)]
            for side in zip(*self._history, strict=True)
        )
        steps = [answer - start for start, answer in zip(inputs, answers, strict=True)]
        scaled = np.hstack([step / (np.linalg.norm(step) or 1.0) for step in steps])
        weights = np.linalg.lstsq(np.diff(scaled, axis=0).T, scaled[-1], rcond=_ANDERSON_RCOND)[0]
        return [answer[-1] - weights @ np.diff(answer, axis=0) for answer in answers]


@dataclass
class Part:
    serial: int  # by which the workers know it
    subproblem: Subproblem
    resident: ResidentSubproblem
    is_softened: bool


class Iterate:
    """The subproblems, and the point and multipliers that are assembled from their solutions."""

    def __init__(self, division: Division, regions: Regions) -> None:
        whole = division.whole
        self._division, self._regions, self._links = division, regions, Links(whole, division.split)
        self._scales = scales_of(whole.reduced, division.backend.origin.exported_suffixes())
        self.point, self.duals = whole.start.copy(), np.zeros(whole.height)
        self._given = self.point.copy(), self.duals.copy()  # what the subproblems are told
        self._serials, self._mixer = count(), AndersonMixer()
        self.parts: dict[int, Part] = {}

    def build(self, part: int, request: Request, is_softened: bool = False) -> None:
        region = self._regions.masks[part]
        link_kinds = self._links.kinds(region, is_softened)
        subproblem = Subproblem(self._division.whole, region, link_kinds)
        resident = subproblem.resident(self._scales, self._division.backend.path, request)
        self.parts[part] = Part(next(self._serials), subproblem, resident, is_softened)
        self.update_inputs(None)

    def solve(self, workers: Workers, budget: Budget, is_near: bool) -> dict[int, Response]:
        """Solve each subproblem once, unless time runs out."""
        known = *self._given, self._links.penalties(*self._given)
        # The largest go first, so that no worker is left alone with one at the end.
        in_order = sorted(self.parts.items(), key=lambda pair: -len(pair[1].subproblem.variables))
        for part, built in in_order:
            local = built.subproblem
            duals = self.duals[local.conditions] if self._division.record.iterations else None
            inputs, point = local.inputs(*known), local.local_point(self.point)
            task = SubproblemTask(inputs, point, duals, is_near, budget.limit)
            workers.submit(part, task, built.resident, ResidentKey(part, built.serial))
        return dict(workers.finished(budget))

    def restrict(self, part: int, response: Response) -> None:
        """Copy a subproblem's solution into the iterate, within its part but not its overlap."""
        subproblem, labels = self.parts[part].subproblem, self._division.labels
        if (values := response.point) is None:
            return
        variables, conditions, duals = subproblem.variables, subproblem.conditions, response.duals
        owned = np.flatnonzero(labels[variables] == part)
        self.point[variables[owned]] = values[owned]
        if duals is not None:
            owned = np.flatnonzero(labels[self._links.owners[conditions]] == part)
            self.duals[conditions[owned]] = duals[owned]
        elif len(conditions) and self._division.whole.has_objective:
            raise Unsuited(f"the solver {self._division.backend.name} gives no multipliers")

    def update_inputs(self, error: float | None) -> None:
        """Make the iterate the next inputs. Given its error, it is blended with those before."""
        given, self._given = self._given, (self.point.copy(), self.duals.copy())
        if error is None:
            self._mixer.reset()
            return
        read = zip(*(part.subproblem.input_places for part in self.parts.values()), strict=True)
        variables, rows = (np.unique(as_indices(*places)) for places in read)
        before, after = ([point[variables], duals[rows]] for point, duals in (given, self._given))
        values, self._given[1][rows] = self._mixer.blend(before, after, error)
        lower, upper = self._division.whole.reduced.lower, self._division.whole.reduced.upper
        self._given[0][variables] = np.clip(values, lower[variables], upper[variables])
