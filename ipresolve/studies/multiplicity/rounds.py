"""The roots of a block by sampling: clouds of growing size, and local solves from their points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from ipresolve.numerics.banded import work_to_factorise
from ipresolve.numerics.block import Block
from ipresolve.numerics.fitting import FitOptions, window_of
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats
from ipresolve.runtime.progress import announce
from ipresolve.runtime.threads import Threads
from ipresolve.structure.frontal import FrontalSweep
from ipresolve.studies.multiplicity.batch import BatchSolver
from ipresolve.studies.multiplicity.cloud import CloudStepper, Trail, shared_clouds
from ipresolve.studies.multiplicity.layout import banded_block, layout_of
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.space import SamplingSpace
from ipresolve.studies.multiplicity.stages import ARRIVAL_TOLERANCE, Root, Roots

_POINTS_PER_ROOT, _HITS_PER_ROOT = 30, 8  # the least after which a round may be the last
_SLACK_BY_ROUND = (1e-3, 2e-3, 5e-4)
# Starts that owe nothing to the cloud, as a share of it. On a small block they are cheap, and good.
_LEAST_PLAIN_SHARE, _MOST_PLAIN_SHARE, _WIDTH_AT_EQUAL_SHARE = 0.15, 5, 20
_LEAST_SQUARES_DESCENT = FitOptions(enough=1e-13, most_steps=30, least_gain=0.01, damping=1e-6)
_MOST_FACTOR_PRODUCTS = 3e6  # in one compiled factorisation; beyond that a sparse one is quicker
_SOLVER_STARTS_PER_ROUND = 12

LocalSolver = Callable[[Block, Floats], Iterator[RootResult]]


@dataclass
class SamplingStats:
    """The figures of the sampling of one block."""

    border: int
    size: int = 0  # of the largest cloud
    reused: int = 0  # steps that came from another model
    steps: int = 0
    trails: list[Trail] = field(default_factory=list)


class SamplingRounds:
    def __init__(
        self, search: RootSearch, block: Block, sweeps: list[FrontalSweep], threads: Threads
    ) -> None:
        self._search, self._block, self._sweeps = search, block, sweeps
        self._space = SamplingSpace(block)
        self._batch = BatchSolver(block, self._space, threads)
        self._whole = window_of(block, sweeps[0].rows, sweeps[0].columns)
        banded = banded_block(block, sweeps[0], len(search.raw.variables))
        products = len(banded.new_matrix()) * int(banded.system.blocks["below"][0])
        self._banded = banded if products < 3 * _MOST_FACTOR_PRODUCTS else None
        self._batch_size = max(2 * threads.count, 10_000 // block.width)
        self._uses = [0] * len(sweeps)
        self.stats = SamplingStats(int(sweeps[0].borders.max()))

    def roots(self, roots: Roots, given: Floats, solver: LocalSolver | None) -> Iterator[Root]:
        """Yield new roots, until a round finds no regular one."""
        width, (_, first, largest) = self._block.width, self._search.effort
        for number in count():
            before, size = roots.regular, min(first * 2**number, largest)
            self.stats.size = size
            cloud = [self._cloud(number, size)] if width > 1 else []
            share = (_WIDTH_AT_EQUAL_SHARE / width) ** 2
            share = max(_LEAST_PLAIN_SHARE, min(_MOST_PLAIN_SHARE, share))
            random = np.random.default_rng([self._search.seed, number])
            plain = self._plain_starts(random, math.ceil(share * size))
            yield from self._solve_from(np.vstack([given[None], *cloud, plain]), roots, solver)
            has_points = size >= _POINTS_PER_ROOT * roots.regular
            is_enough = roots.fewest_hits >= _HITS_PER_ROOT and has_points
            if number > 0 and roots.regular == before and (is_enough or size == largest):
                return

    def _cloud(self, number: int, size: int) -> Floats:
        block, space, earlier = self._block, self._space, self._search.earlier
        shared = [shared_clouds(block, sweep, size, earlier) for sweep in self._sweeps]
        chosen = max(range(len(shared)), key=lambda i: (-self._uses[i], max(shared[i], default=-1)))
        self._uses[chosen] += 1
        sweep, done = self._sweeps[chosen], max(shared[chosen], default=-1)
        layout = layout_of(block, sweep, len(self._search.raw.variables))
        slack = _SLACK_BY_ROUND[number % len(_SLACK_BY_ROUND)]
        stepper = CloudStepper(self._batch, layout, size, slack)
        trail = Trail.new(block, space, sweep, size)
        trail.clouds = shared[chosen]
        cloud = trail.restored(done, space) if trail.clouds else stepper.first()
        for place, step in list(enumerate(layout.steps))[done + 1 :]:
            announce(f"a cloud of {size:,} points, at step {place + 1} of {len(layout.steps)}")
            random = np.random.default_rng([self._search.seed, number, place])
            cloud = stepper.advance(cloud, step, random)
            if trail.should_keep(place):
                trail.keep(place, cloud, space)
        self.stats.reused += done + 1
        self.stats.steps += len(layout.steps)
        self.stats.trails = [other for other in self.stats.trails if other.size != size] + [trail]
        return cloud.points

    def _plain_starts(self, random: np.random.Generator, number: int) -> Floats:
        """Draw starts, half on the box's diagonal: smooth fields, for a border too wide."""
        space = self._space
        starts = space.sample(random, number, np.arange(self._block.width))
        shares = (np.arange(len(starts[::2])) + random.random()) / len(starts[::2])
        level = space.lower + shares[:, None] * space.widths
        starts[::2] = np.where(space.is_bounded, level, starts[::2])
        return starts

    def _solve_from(
        self, starts: Floats, roots: Roots, solver: LocalSolver | None
    ) -> Iterator[Root]:
        spare = _SOLVER_STARTS_PER_ROUND if solver else 0
        for first in range(0, len(starts), self._batch_size):
            announce(f"{len(roots.found):,} found, solving from {first + 1:,} of {len(starts):,}")
            for start, ending in self._endings(starts[first : first + self._batch_size]):
                if not ending.is_root and solver is not None and (spare := spare - 1) >= 0:
                    ending = next(solver(self._block, start), ending)
                is_new = ending.is_root and not roots.recognises(ending.point, ARRIVAL_TOLERANCE)
                if is_new and (root := roots.offer(ending.point)) is not None:
                    yield root

    def _endings(self, starts: Floats) -> Iterator[tuple[Floats, RootResult]]:
        """Run Newton from each start, to cross ridges, and after least squares, to stay near."""
        block, batch, norms = self._block, self._batch, np.full(len(starts), np.inf)
        if work_to_factorise(self._whole.skyline) < _MOST_FACTOR_PRODUCTS:
            descended = starts.copy()
            norms = np.append(norms, batch.fit(self._whole, descended, _LEAST_SQUARES_DESCENT))
            starts = np.vstack([starts, descended])
        if self._banded is None:
            yield from ((start, newton(block, start)) for start in starts)
            return
        points = starts.copy()
        for place, is_root in enumerate(batch.newton(self._banded, points)):
            # The compiled method gives up at a singular matrix.
            is_singular = not is_root and norms[place] < ARRIVAL_TOLERANCE
            start, ending = starts[place], RootResult(points[place], is_root)
            yield start, newton(block, start, 10) if is_singular else ending
