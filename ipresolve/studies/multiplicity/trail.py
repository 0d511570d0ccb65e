"""Saved clouds: for pictures, and for a model that begins with the same equations."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.problem.graph import Floats, Indices
from ipresolve.structure.frontal import FrontalSweep
from ipresolve.studies.multiplicity.cloud import Cloud
from ipresolve.studies.multiplicity.space import SamplingSpace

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
