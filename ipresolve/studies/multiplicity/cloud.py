"""A point cloud that moves through the steps of a block, after Baharev, Neumaier and Schichl.

After each step it covers the manifold on which the rows so far hold. Solving forward alone would
not keep it so: points leave the bounds, or all run together.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.numerics.block import Block
from ipresolve.numerics.fitting import FitOptions
from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.frontal import FrontalSweep
from ipresolve.studies.multiplicity.batch import BatchSolver
from ipresolve.studies.multiplicity.layout import StageLayout, StageStep
from ipresolve.studies.multiplicity.space import SamplingSpace

_WINDOW_FIT = FitOptions(enough=1e-7, most_steps=6, least_gain=0.1, damping=1e-9)
_MOST_MOVED_UNKNOWNS = 3  # that a backsolve holds at their targets
_RESIDUAL_PER_SLACK = 3  # the most that a point may keep
_LEAST_KEPT_SHARE = 0.1  # of the cloud's size, however badly they fit
_NEIGHBOUR_DISTANCE = 0.3  # the most by which two blended points may differ in any coordinate
_MOST_EXTRAPOLATION = 1.0  # how far past a point a blend may lie, in its distance from the other
_PAST_WEIGHT = 1.5  # in a distance, beside that of the front
_MOST_PARENTS = 300  # of a backsolve; the points come farthest first, so these stand for all
_LEAST_POINT_DISTANCE = 1e-9  # below which two points of a cloud are one


class Cloud(NamedTuple):
    points: Floats
    defects: Floats  # by point: the sum of the residual norms that its steps have left

    def take(self, chosen: Indices) -> "Cloud":
        return Cloud(self.points[chosen], self.defects[chosen])


def _concatenated(*clouds: Cloud) -> Cloud:
    return Cloud(*map(np.concatenate, zip(*clouds, strict=True)))


class CloudStepper:
    """Advances a cloud. `slack` is the residual norm that a new point may leave in its window."""

    def __init__(self, batch: BatchSolver, layout: StageLayout, size: int, slack: float) -> None:
        self.batch, self.space, self.layout = batch, batch.space, layout
        self.size, self.slack = size, slack

    def first(self) -> Cloud:
        return Cloud(np.clip(0, self.space.lower, self.space.upper)[None, :], np.zeros(1))

    def advance(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """Take the cloud through one step. After the last, its points are farthest first."""
        if len(cloud.points) == 0:
            return cloud
        cloud = self.thinned(self._forward(cloud, step, random), step)
        movable = step.added[self.space.is_bounded[step.added]]
        movable = movable if len(movable) else step.added
        if step.border == 0 or len(cloud.points) == 0:
            return cloud
        moved = random.permutation(movable)[: min(step.border, _MOST_MOVED_UNKNOWNS)]
        inserted = self._inserted(cloud, step, moved, random)
        starts = _concatenated(inserted, self._blended(cloud, step, random))
        norms = self.batch.fit(step.window, starts.points, _WINDOW_FIT, moved)
        is_kept = norms <= _RESIDUAL_PER_SLACK * self.slack
        new = Cloud(starts.points, starts.defects + norms).take(is_kept)
        # They are thinned after the next step, which shows differences that are still too small.
        return _concatenated(cloud, new)

    def _forward(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """Solve the step. A point with no root in the bounds is repaired within the window."""
        count = len(cloud.points)
        if len(step.added):  # Each copy has its own guesses, or may reach another root.
            count = max(count, 2 * self.size) if len(step.guessed) else count + self.size // 4
        points, defects = cloud.take(np.arange(count) % len(cloud.points))
        points[:, step.added] = self.space.sample(random, count, step.added)
        is_solved = self.batch.solve_forward(self.layout.forward, step, points)
        self.space.rescale(points[is_solved], step.added)
        unmet, norms = np.flatnonzero(~is_solved | step.closes), np.zeros(count)
        repaired = points[unmet]
        norms[unmet] = self.batch.fit(step.window, repaired, _WINDOW_FIT._replace(most_steps=12))
        points[unmet] = repaired
        # Few points can meet a closing row, and a small residual there doesn't make a better start.
        is_closing = step.closes or step is self.layout.steps[-2]
        least = self.size if is_closing else int(_LEAST_KEPT_SHARE * self.size)
        last_resort = np.sort(norms)[min(count - 1, least)]
        limit = max(_RESIDUAL_PER_SLACK * self.slack, last_resort)
        is_kept = (norms <= limit) & (norms < np.inf)
        return Cloud(points, defects + norms).take(is_kept)

    def _inserted(
        self, cloud: Cloud, step: StageStep, moved: Indices, random: np.random.Generator
    ) -> Cloud:
        """Draw values of the moved unknowns, each with the past that can best reach it."""
        targets = self.space.sample(random, self.size // 2, moved)
        parents, points = _backsolve(self.batch, step, cloud.points, moved, targets, self.slack)
        return Cloud(points, cloud.defects[parents])

    def _blended(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """Draw points on the lines through neighbours, past and all, so they are almost exact.

        They fill the gaps of a stretched cloud, and push its edge back out to the bounds.
        """
        coordinates, count = self._coordinates(cloud, step), self.size
        near = min(2 * step.border + 1, len(coordinates) - 1)
        if near == 0:
            return cloud.take(np.arange(0))
        squares = scipy.spatial.distance.cdist(coordinates, coordinates, "sqeuclidean")
        np.fill_diagonal(squares, np.inf)
        first = np.arange(count) % len(coordinates)
        second = np.argpartition(squares, near - 1)[first, random.integers(near, size=count)]
        spans = cloud.points[second] - cloud.points[first]
        shares = random.uniform(-_MOST_EXTRAPOLATION, 1, count)
        is_near = (abs(spans) <= _NEIGHBOUR_DISTANCE * self.space.scales).all(axis=1)
        defects, others = cloud.defects[first], cloud.defects[second]
        defects += np.maximum(shares, 0) * (others - defects)
        wanted = cloud.points[first] + shares[:, None] * spans
        points = np.clip(wanted, self.space.lower, self.space.upper)
        defects += (abs(points - wanted) / self.space.scales).max(axis=1)
        return Cloud(points, defects).take(np.flatnonzero(is_near))

    def thinned(self, cloud: Cloud, step: StageStep) -> Cloud:
        """Cut the cloud to its size. Of points close together, the most exact tends to stay."""
        weights = (1 + cloud.defects / (2 * self.slack)) ** -0.5
        return cloud.take(farthest_first(self._coordinates(cloud, step), self.size, weights))

    def _coordinates(self, cloud: Cloud, step: StageStep) -> Floats:
        """The front decides a point's future, but two solutions may differ only in their past."""
        front, past = (
            self.space.coordinates(cloud.points, places) / np.sqrt(max(1, len(places)))
            for places in (step.front, step.past)
        )
        return np.hstack([front, _PAST_WEIGHT * past])


def _backsolve(
    batch: BatchSolver,
    step: StageStep,
    points: Floats,
    moved: Indices,
    targets: Floats,
    slack: float,
) -> tuple[Indices, Floats]:
    """Return parents, and starts for a backsolve to these targets of the moved unknowns.

    To first order, the values that a parent reaches within the slack form an ellipsoid. A target
    goes to the nearest one, and is drawn in to it if it lies outside. If several reach it, it also
    goes to the one whose past is most unlike the first's.
    """
    space, points = batch.space, points[:_MOST_PARENTS]
    responses = batch.responses(step.window, points, moved)
    spreads, axes = np.linalg.eigh(np.nan_to_num(responses[:, :, step.window.ranks[moved]]))
    spreads = np.maximum(spreads, 1e-300)
    scales, reach = space.scales[moved], slack * np.sqrt(spreads / len(moved))
    along = (targets[None] - points[:, None, moved]) / scales @ axes  # by parent, target and axis
    reached = np.clip(along, -reach[:, None], reach[:, None])
    shortfalls = ((along - reached) ** 2).sum(axis=2)
    best = np.argmin(shortfalls + 1e-9 * (reached**2 / reach[:, None] ** 2).sum(axis=2), axis=0)

    past = space.coordinates(points, step.past)
    squares = (past**2).sum(axis=1)
    distances = squares[:, None] + squares[best] - 2 * past @ past[best].T
    distances = np.where(shortfalls == 0, distances, 0)
    also = np.flatnonzero(distances.max(axis=0, initial=0) > 1e-6)
    parents = np.append(best, distances.argmax(axis=0)[also])
    wanted = reached[parents, np.append(np.arange(len(targets)), also)] / spreads[parents]

    moves = np.einsum("pja,pa,pjc->pc", axes[parents], wanted, responses[parents])
    starts, places = points[parents], step.window.columns["place"]
    before = starts[:, places]
    after = before + np.nan_to_num(moves) * space.scales[places]
    inner = [before + 0.999 * (bound[places] - before) for bound in (space.lower, space.upper)]
    starts[:, places] = np.clip(after, *inner)
    return parents, starts


def farthest_first(points: Floats, most: int, weights: Floats) -> Indices:
    """Choose up to `most` distinct points by the farthest-first traversal.

    From the point nearest the mean, each is the farthest from all before it, times its weight.
    """
    if len(points) == 0:
        return indices(0)
    points, chosen = np.ascontiguousarray(points, float), indices(min(most, len(points)))
    chosen[0] = np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1) / weights)
    gaps = np.full(len(points), np.inf)
    return chosen[: _traverse(points, weights**2, _LEAST_POINT_DISTANCE**2, gaps, chosen)]


@kernel
def _traverse(points: Floats, weights: Floats, least: float, gaps: Floats, chosen: Indices) -> int:
    """Fill `chosen` after its first, and return the count. Distances and weights are squared."""
    for count in range(1, len(chosen)):
        latest, best = points[chosen[count - 1]], -math.inf
        for number in range(len(points)):
            total = 0.0
            for axis in range(len(latest)):
                difference = points[number, axis] - latest[axis]
                total += difference * difference
                if total >= gaps[number]:
                    break
            gaps[number] = min(gaps[number], total)
            if gaps[number] > least and gaps[number] * weights[number] > best:
                chosen[count], best = number, gaps[number] * weights[number]
        if best < 0:
            return count
    return len(chosen)


_SAVED_STEPS_FROM_END = (1, 4, 7, 13)  # related models mostly differ near their ends


@dataclass
class Trail:
    """The clouds of one round, in the order of the sweep, so no name or index needs to agree."""

    sweep: FrontalSweep
    size: int
    variables: Indices
    scales: Floats
    probe: Floats  # a point, and the residuals there, by which like equations are known
    residuals: Floats
    clouds: dict[int, Cloud] = field(default_factory=dict)  # after some of the steps

    @classmethod
    def new(cls, block: Block, space: SamplingSpace, sweep: FrontalSweep, size: int) -> "Trail":
        probe = space.sample(np.random.default_rng(0), 9, np.arange(block.width)).mean(axis=0)
        residuals, order = block.residuals(probe)[sweep.rows], sweep.columns
        variables, scales = block.variables[order], space.scales[order]
        return cls(sweep, size, variables, scales, probe[order], residuals)

    def should_keep(self, step: int) -> bool:
        count = len(self.sweep.row_ends)
        quarters = count // 4, count // 2, 3 * count // 4
        return count - step in _SAVED_STEPS_FROM_END or step in quarters

    def keep(self, step: int, cloud: Cloud, space: SamplingSpace) -> None:
        seen = self.sweep.columns[: self.sweep.column_ends[step]]
        self.clouds[step] = Cloud(cloud.points[:, seen].astype(np.float32), cloud.defects)
        self.scales = space.scales[self.sweep.columns]

    def restored(self, step: int, space: SamplingSpace) -> Cloud:
        stored, base = self.clouds[step], np.clip(0, space.lower, space.upper)
        points = np.tile(base, (len(stored.points), 1))
        seen = self.sweep.columns[: stored.points.shape[1]]
        points[:, seen] = stored.points
        space.rescale(points, seen)
        return Cloud(np.clip(points, space.lower, space.upper), stored.defects)


def shared_clouds(
    block: Block, sweep: FrontalSweep, size: int, earlier: Iterable[Trail]
) -> dict[int, Cloud]:
    """Return the clouds of the trail of that size whose leading steps agree longest with ours.

    A cloud only gives starts, so a false likeness could not make a solution wrong.
    """
    found: list[dict[int, Cloud]] = [{}]
    for trail in (other for other in earlier if other.size == size):
        steps = min(len(sweep.row_ends), len(trail.sweep.row_ends)) - 1
        count, point = min(block.width, len(trail.probe)), np.clip(0, block.lower, block.upper)
        point[sweep.columns[:count]] = trail.probe[:count]
        ours = block.residuals(point)[sweep.rows[:count]]
        is_same = np.isclose(ours, trail.residuals[:count], rtol=1e-9, atol=1e-12)
        is_shared = sweep.row_ends[:steps] <= np.argmin(np.append(is_same, False))
        is_shared &= sweep.row_ends[:steps] == trail.sweep.row_ends[:steps]
        is_shared &= sweep.column_ends[:steps] == trail.sweep.column_ends[:steps]
        shared = np.argmin(np.append(is_shared, False))
        found.append({step: cloud for step, cloud in trail.clouds.items() if step < shared})
    return max(found, key=lambda clouds: max(clouds, default=-1))
