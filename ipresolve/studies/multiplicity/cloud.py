"""A point cloud that moves through the steps of a block, after Baharev, Neumaier and Schichl.

After each step it covers the manifold on which the rows so far hold. Solving forward alone would
not keep it so: points leave the bounds, or all run together.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.numerics.fitting import Aim
from ipresolve.problem.graph import Floats, Indices
from ipresolve.studies.multiplicity.backsolve import linear_starts
from ipresolve.studies.multiplicity.batch import BatchSolver
from ipresolve.studies.multiplicity.farthest import farthest_first
from ipresolve.studies.multiplicity.layout import StageLayout, StageStep

_AIM = Aim(enough=1e-7, most_steps=6, least_gain=0.1, damping=1e-9)
_MOST_MOVED = 3  # unknowns that a backsolve holds
_TOLERATED = 3  # times the slack
_LEAST_KEPT = 0.1  # of the cloud's size, however badly they fit
_NEIGHBOURLY = 0.3  # the most by which two points that are blended may differ in any coordinate
_BEYOND = 1.0  # how far past a point a blend may lie, in its distance from the other
_PAST = 1.5  # the weight of the past in a distance, beside that of the front


class Cloud(NamedTuple):
    points: Floats
    defects: Floats  # by point: the residuals that it has been forgiven, summed

    def take(self, chosen: Indices) -> "Cloud":
        return Cloud(self.points[chosen], self.defects[chosen])


def joined(*clouds: Cloud) -> Cloud:
    return Cloud(*map(np.concatenate, zip(*clouds, strict=True)))


class Stepper:
    """`slack` is the length of the residuals that a new point may leave in its window."""

    def __init__(self, batch: BatchSolver, layout: StageLayout, size: int, slack: float) -> None:
        self.batch, self.space, self.layout = batch, batch.space, layout
        self.size, self.slack = size, slack

    def first(self) -> Cloud:
        return Cloud(np.clip(0, self.space.lower, self.space.upper)[None, :], np.zeros(1))

    def advance(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """After the last step, the points are farthest first."""
        if len(cloud.points) == 0:
            return cloud
        cloud = self.thinned(self._forward(cloud, step, random), step)
        movable = step.brought[self.space.is_bounded[step.brought]]
        movable = movable if len(movable) else step.brought
        if step.border == 0 or len(cloud.points) == 0:
            return cloud
        moved = random.permutation(movable)[: min(step.border, _MOST_MOVED)]
        starts = joined(
            self._inserted(cloud, step, moved, random), self._blended(cloud, step, random)
        )
        misses = self.batch.fit(step.window, starts.points, _AIM, moved)
        new = Cloud(starts.points, starts.defects + misses).take(misses <= _TOLERATED * self.slack)
        # They are thinned after the next step, which shows differences that are still too small.
        return joined(cloud, new)

    def _forward(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """A point that has no root within the bounds is repaired, by moving its recent past."""
        count = len(cloud.points)
        if len(step.brought):  # Each copy has its own guesses, or may reach another root.
            count = max(count, 2 * self.size) if len(step.guessed) else count + self.size // 4
        points, defects = cloud.take(np.arange(count) % len(cloud.points))
        points[:, step.brought] = self.space.sample(random, count, step.brought)
        is_solved = self.batch.solve_forward(self.layout.forward, step, points)
        self.space.learn(points[is_solved], step.brought)
        unmet, misses = np.flatnonzero(~is_solved | step.closes), np.zeros(count)
        repaired = points[unmet]
        misses[unmet] = self.batch.fit(step.window, repaired, _AIM._replace(most_steps=12))
        points[unmet] = repaired
        # Few points can meet a closing row, and a small miss there doesn't make a better start.
        is_closing = step.closes or step is self.layout.steps[-2]
        least = self.size if is_closing else int(_LEAST_KEPT * self.size)
        last_resort = np.sort(misses)[min(count - 1, least)]
        is_kept = (misses <= max(_TOLERATED * self.slack, last_resort)) & (misses < np.inf)
        return Cloud(points, defects + misses).take(is_kept)

    def _inserted(
        self, cloud: Cloud, step: StageStep, moved: Indices, random: np.random.Generator
    ) -> Cloud:
        """Random values of the moved unknowns, each with the past that can best reach it."""
        targets = self.space.sample(random, self.size // 2, moved)
        parents, points = linear_starts(self.batch, step, cloud.points, moved, targets, self.slack)
        return Cloud(points, cloud.defects[parents])

    def _blended(self, cloud: Cloud, step: StageStep, random: np.random.Generator) -> Cloud:
        """Points on the lines through neighbours, past and all, so they are almost exact.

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
        shares = random.uniform(-_BEYOND, 1, count)
        is_near = (abs(spans) <= _NEIGHBOURLY * self.space.scales).all(axis=1)
        defects, others = cloud.defects[first], cloud.defects[second]
        defects += np.maximum(shares, 0) * (others - defects)
        wanted = cloud.points[first] + shares[:, None] * spans
        points = np.clip(wanted, self.space.lower, self.space.upper)
        defects += (abs(points - wanted) / self.space.scales).max(axis=1)
        return Cloud(points, defects).take(np.flatnonzero(is_near))

    def thinned(self, cloud: Cloud, step: StageStep) -> Cloud:
        """Of points that lie close together, the most exact one tends to stay."""
        weights = (1 + cloud.defects / (2 * self.slack)) ** -0.5
        return cloud.take(farthest_first(self._coordinates(cloud, step), self.size, weights))

    def _coordinates(self, cloud: Cloud, step: StageStep) -> Floats:
        """The front decides a point's future, but two solutions may differ only in their past."""
        front, past = (
            self.space.coordinates(cloud.points, own) / np.sqrt(max(1, len(own)))
            for own in (step.front, step.past)
        )
        return np.hstack([front, _PAST * past])
