"""The search through the blocks in turn, which branches on each root of each."""

from collections.abc import Generator, Iterator
from enum import Enum, auto
from functools import partial
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.sizes import pushed_inside
from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import MAX_DENSE_WIDTH
from ipresolve.numerics.newton import newton, polish_root
from ipresolve.numerics.system import system_of
from ipresolve.presolve.tighten.bounds import propagated
from ipresolve.problem.conditions import row_conditions
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, edges_of
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import equations_in
from ipresolve.runtime.budget import Budget, OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.runtime.threads import Threads
from ipresolve.solving.attempts import Journal
from ipresolve.solving.initialization import InnerSolver
from ipresolve.structure.frontal import FrontalSweep, narrowest_sweeps
from ipresolve.structure.matching import UNMATCHED, maximum_matching
from ipresolve.studies.multiplicity.layout import pivots_of
from ipresolve.studies.multiplicity.prune import Proofs
from ipresolve.studies.multiplicity.rounds import SamplingRounds, SamplingStats
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.squareness import require_determined
from ipresolve.studies.multiplicity.stages import ARRIVAL_TOLERANCE, Root, Roots, Stages, pairs_of

_UNENCLOSED_RADIUS = 1e-9  # relative, around a value that has no enclosure
_EXTRA_LEAVES = 3000  # beyond max_solutions, in an unbounded box
_MOST_CACHED_SEARCHES = 100_000


class SearchPlan(NamedTuple):
    whole: Reduced  # with every live row, since one that is redundant for a solver may be needed
    stages: Stages
    proofs: Proofs
    starts: Floats  # by variable: the user's values, or NaN


def plan_for(search: RootSearch, problem: Problem, is_unknown: Mask, budget: Budget) -> SearchPlan:
    """Split the problem into blocks. Surplus equations only refute. Raises Contradiction."""
    origin = search.origin
    ranges, table = propagated(problem, search.options), row_conditions(problem)
    is_unknown, bounds = is_unknown & problem.survives, np.array(problem.proven_bounds())
    places, pattern = equations_in(problem, table, is_unknown)
    require_determined(pattern, is_unknown, origin)
    matching, starts = maximum_matching(pattern), problem.variables["start"]
    is_matched = matching != UNMATCHED
    pairs = pairs_of(problem, origin, table, places[is_matched], matching[is_matched], bounds)
    system = system_of(problem.graph, pairs, len(is_unknown))
    stages = Stages(problem, system, np.clip(np.nan_to_num(starts), *bounds), budget)
    whole = Reduced(problem, bounds[0], bounds[1], table)
    return SearchPlan(whole, stages, Proofs(stages, ranges, search.effort.proof), starts)


class Gap(Enum):
    """Why a block may have more roots than were found."""

    SAMPLED = auto()
    SINGULAR = auto()
    CONTINUUM = auto()
    EXTERNAL = auto()


class SearchTree:
    def __init__(self, search: RootSearch, plan: SearchPlan, threads: Threads) -> None:
        self._search, self._plan, self._threads = search, plan, threads
        self._stages, self._proofs = plan.stages, plan.proofs
        self._inputs: dict[int, Indices] = {}
        self._sweeps: dict[int, list[FrontalSweep]] = {}
        self._remembered: dict[tuple[int, bytes], list[Root]] = {}
        self.gaps: dict[int, Gap] = {}  # by block
        self.sampling_stats: dict[int, SamplingStats] = {}
        self.unbounded: dict[int, Floats] = {}  # by variable: the range that can't be searched

    def points(self) -> Iterator[Floats]:
        """Yield the values of all nodes, at each root of the last block. Raises OutOfTime."""
        count, values = len(self._stages.system.blocks), self._stages.workspace.values
        if count == 0:
            yield values
            return
        levels, has_root = [self._roots(0)], np.zeros(count + 1, bool)
        while levels:
            if self._stages.budget.exhausted:
                raise OutOfTime
            number = len(levels) - 1
            if (root := next(levels[-1], None)) is None:
                # Another root of a block that this one doesn't depend on would not give it any.
                blamed = self._stages.system.stages[self._inputs[number]].max(initial=NONE)
                del levels[number if has_root[number] else blamed + 1 :]
            elif self._enter(self._stages.block(number), root):
                has_root[number : number + 2] = True, False
                if number + 1 == count:
                    yield values
                else:
                    levels.append(self._roots(number + 1))

    def _enter(self, block: Block, root: Root) -> bool:
        if root.box is not None and not self._proofs.enter(block, root.box):
            return False
        block.evaluate_stage(root.point)
        nodes = self._stages.nodes(block.number)
        has_calls = Op.OPAQUE in block.system.graph.nodes["op"][nodes]  # Nothing encloses them.
        if has_calls:
            self.gaps.setdefault(block.number, Gap.EXTERNAL)
        if root.box is None or has_calls:
            values = block.workspace.values[nodes]
            radii = np.outer(abs(values), [-_UNENCLOSED_RADIUS, _UNENCLOSED_RADIUS])
            ranges = values[:, None] + radii
            ranges = np.where(np.isfinite(ranges), ranges, [-np.inf, np.inf])
            self._stages.ranges.values[nodes] = ranges
        return True

    def _roots(self, number: int) -> Iterator[Root]:
        """Yield a block's roots. It is searched once for each set of values that it depends on."""
        system = self._stages.system
        if number not in self._inputs:
            edges = edges_of(system.graph, self._stages.nodes(number))[1]
            children = system.graph.edges["child"][edges]
            self._inputs[number] = children[system.stages[children] != number]
        key = number, self._stages.ranges.values[self._inputs[number]].tobytes()
        if key in self._remembered:
            yield from self._remembered[key]
            return
        announce(f"searching block {number + 1:,} of {len(system.blocks):,}")
        block = self._stages.block(number)
        roots = Roots(self._stages, block)
        if (box := self._proofs.contracted(block)) is not None:
            yield from self._search_block(block.within(*box.T.copy()), box, roots)
        if roots.is_continuum:
            self.gaps[number] = Gap.CONTINUUM
        if len(self._remembered) < _MOST_CACHED_SEARCHES:
            self._remembered[key] = roots.found

    def _search_block(self, block: Block, box: Floats, roots: Roots) -> Iterator[Root]:
        search, is_plain = self._search, not block.has_calls
        is_provable = is_plain and block.width <= MAX_DENSE_WIDTH
        if is_provable and (yield from self._by_proof(block, box, roots)):
            return
        given = self._plan.starts[block.variables]
        given = pushed_inside(given, block.sizes, block.lower, block.upper)
        if block.is_linear:
            # Its only root may lie outside the bounds, and that proves that they hold none.
            anywhere = np.full(block.width, np.inf)
            free = block.within(-anywhere, anywhere)
            point = polish_root(free, newton(free, given).point)
            if (root := self._stages.enclosed(free, point)).box is not None:
                yield roots.add(root)
                return
        self.gaps[block.number] = Gap.SAMPLED if is_plain else Gap.EXTERNAL
        if search.may_sample and (sweeps := self._bounded_sweeps(block, box)):
            rounds = SamplingRounds(search, block, sweeps, self._threads)
            self.sampling_stats[block.number] = rounds.stats
            solver = None
            if search.find_backend is not None:
                journal = Journal(search.request.echo)
                inner = InnerSolver(search.find_backend, search.request, journal)
                solver = partial(inner.on_block, self._plan.whole)
            yield from rounds.roots(roots, given, solver)
        elif (ending := newton(block, given)).is_root:
            yield Root(ending.point, None)  # Go on, to name the bounds that later blocks lack.

    def _by_proof(self, block: Block, box: Floats, roots: Roots) -> Generator[Root, None, bool]:
        """Yield the roots from branch and prune, and return whether the whole box was covered."""
        undecided, is_covered, leaves = [], True, self._proofs.leaves(block, box)
        if np.isinf(box).any():  # Its roots may never end, and then it needs a bound.
            some = list(islice(leaves, self._search.max_solutions + _EXTRA_LEAVES))
            if next(leaves, None) is not None:
                return False
            leaves = iter(some)
        for leaf, is_single in leaves:
            if leaf is None:
                is_covered = False
            elif is_single and not roots.overlapping(leaf):
                yield roots.add(Root(_centre(leaf), leaf))
            else:
                undecided.append(leaf)
        for leaf in undecided:
            self.gaps.setdefault(block.number, Gap.SINGULAR)
            self._note_unbounded(block, np.where(np.isinf(leaf), box, 0), np.arange(block.width))
            centre = _centre(leaf)
            if not (roots.is_continuum or roots.recognises(centre, ARRIVAL_TOLERANCE)):
                ending = newton(block, centre)
                is_close = ending.is_root or block.relative_violations(ending.point).max() <= 1
                if is_close and (root := roots.offer(ending.point)) is not None:
                    yield root
        return is_covered

    def _bounded_sweeps(self, block: Block, box: Floats) -> list[FrontalSweep]:
        """Return the sweeps that guess only bounded unknowns, or note the missing bounds."""
        if block.number not in self._sweeps:
            self._sweeps[block.number] = narrowest_sweeps(block.pattern)
        sweeps = self._sweeps[block.number]
        is_scalar = block.width == 1
        guesses = [np.flatnonzero((pivots_of(block, one) == NONE) | is_scalar) for one in sweeps]
        usable = list(compress(sweeps, (np.isfinite(box[guessed]).all() for guessed in guesses)))
        if not usable:
            self._note_unbounded(block, box, guesses[0])
        return [] if self.unbounded else usable

    def _note_unbounded(self, block: Block, box: Floats, places: Indices) -> None:
        for place in places[np.isinf(box[places]).any(axis=1)].tolist():
            self.unbounded[int(block.variables[place])] = box[place]


def _centre(box: Floats) -> Floats:
    return np.where(np.isfinite(box).all(axis=1), (box / 2).sum(axis=1), np.clip(0, *box.T))
