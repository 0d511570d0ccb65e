"""The search through the blocks in turn, which branches on each root of each."""

from collections.abc import Generator, Iterator
from enum import Enum, auto
from functools import partial
from itertools import islice

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.sizes import inside
from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import WIDEST
from ipresolve.numerics.newton import newton, to_the_last_digit
from ipresolve.problem.graph import NONE, Floats, Indices, edges_of
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.runtime.threads import Threads
from ipresolve.solving.initialization.one_block import by_inner_solver
from ipresolve.structure.frontal import FrontalSweep, narrowest_sweeps
from ipresolve.studies.multiplicity.layout import pivots_of
from ipresolve.studies.multiplicity.plan import SearchPlan
from ipresolve.studies.multiplicity.roots import Roots
from ipresolve.studies.multiplicity.rounds import Rounds, SamplingStats
from ipresolve.studies.multiplicity.settings import RootSearch
from ipresolve.studies.multiplicity.stages import Root

_BLUR = 1e-9  # of a value that has no enclosure
_AT_THE_ROOT = 1e-7
_MORE_LEAVES = 3000  # than solutions
_MOST_REMEMBERED = 100_000


class Gap(Enum):
    """Why a block may have more roots than were found."""

    SAMPLED = auto()
    SINGULAR = auto()
    ENDLESS = auto()
    EXTERNAL = auto()


class Tree:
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
        """The values of all nodes, at each root of the last block. Raises OutOfTime."""
        count, values = len(self._stages.system.blocks), self._stages.workspace.values
        if count == 0:
            yield values
        levels, has_root = [self._roots(0)] * (count > 0), np.zeros(count + 1, bool)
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
        block.settle(root.point)
        nodes = self._stages.nodes(block.number)
        has_calls = Op.OPAQUE in block.system.graph.nodes["op"][nodes]  # Nothing encloses them.
        if has_calls:
            self.gaps.setdefault(block.number, Gap.EXTERNAL)
        if root.box is None or has_calls:
            values = block.workspace.values[nodes]
            blurred = values[:, None] + np.outer(abs(values), [-_BLUR, _BLUR])
            self._stages.ranges.values[nodes] = np.where(
                np.isfinite(blurred), blurred, [-np.inf, np.inf]
            )
        return True

    def _roots(self, number: int) -> Iterator[Root]:
        """A block is searched once for each set of values that it depends on."""
        system = self._stages.system
        if number not in self._inputs:
            children = system.graph.edges["child"][
                edges_of(system.graph, self._stages.nodes(number))[1]
            ]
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
        if roots.seem_endless:
            self.gaps[number] = Gap.ENDLESS
        if len(self._remembered) < _MOST_REMEMBERED:
            self._remembered[key] = roots.found

    def _search_block(self, block: Block, box: Floats, roots: Roots) -> Iterator[Root]:
        own, system = block.system.blocks[block.number], block.system
        is_plain = Op.OPAQUE not in system.graph.nodes["op"][system.tape[own["tape"] : own["rest"]]]
        if is_plain and block.width <= WIDEST and (yield from self._by_proof(block, box, roots)):
            return
        given = self._plan.starts[block.variables]
        given = inside(given, block.sizes, block.lower, block.upper)
        if block.is_linear:
            # Its only root may lie outside the bounds, and that proves that they hold none.
            anywhere = np.full(block.width, np.inf)
            free = block.within(-anywhere, anywhere)
            if (
                root := self._stages.enclosed(
                    free, to_the_last_digit(free, newton(free, given).point)
                )
            ).box is not None:
                yield roots.add(root)
                return
        self.gaps[block.number] = Gap.SAMPLED if is_plain else Gap.EXTERNAL
        if self._search.may_sample and (sweeps := self._bounded_sweeps(block, box)):
            yield from self._by_sampling(
                Rounds(self._search, block, sweeps, self._threads), block, roots, given
            )
        elif (
            ending := newton(block, given)
        ).is_root:  # On, to name the bounds that later blocks lack.
            yield Root(ending.point, None)

    def _by_proof(self, block: Block, box: Floats, roots: Roots) -> Generator[Root, None, bool]:
        """Return whether the whole box was covered."""
        doubtful, is_covered, leaves = [], True, self._proofs.leaves(block, box)
        if np.isinf(box).any():  # Its roots may never end, and then it needs a bound.
            some = list(islice(leaves, self._search.max_solutions + _MORE_LEAVES))
            if next(leaves, None) is not None:
                return False
            leaves = iter(some)
        for leaf, is_single in leaves:
            if leaf is None:
                is_covered = False
            elif is_single and not roots.overlapping(leaf):
                yield roots.add(Root(_centre(leaf), leaf))
            else:
                doubtful.append(leaf)
        for leaf in doubtful:
            self.gaps.setdefault(block.number, Gap.SINGULAR)
            self._note_unbounded(block, np.where(np.isinf(leaf), box, 0), np.arange(block.width))
            if not (roots.seem_endless or roots.recognises(centre := _centre(leaf), _AT_THE_ROOT)):
                ending = newton(block, centre)
                is_close = ending.is_root or block.misses(ending.point).max() <= 1
                if is_close and (root := roots.offer(ending.point)) is not None:
                    yield root
        return is_covered

    def _bounded_sweeps(self, block: Block, box: Floats) -> list[FrontalSweep]:
        """Those that guess only bounded unknowns. If none does, note the missing bounds."""
        if block.number not in self._sweeps:
            self._sweeps[block.number] = narrowest_sweeps(block.pattern)
        sweeps = self._sweeps[block.number]
        guesses = [
            np.flatnonzero((pivots_of(block, own) == NONE) | (block.width == 1)) for own in sweeps
        ]
        usable = [
            own
            for own, guessed in zip(sweeps, guesses, strict=True)
            if np.isfinite(box[guessed]).all()
        ]
        if not usable:
            self._note_unbounded(block, box, guesses[0])
        return [] if self.unbounded else usable

    def _note_unbounded(self, block: Block, box: Floats, places: Indices) -> None:
        for place in places[np.isinf(box[places]).any(axis=1)].tolist():
            self.unbounded[int(block.variables[place])] = box[place]

    def _by_sampling(
        self, rounds: Rounds, block: Block, roots: Roots, given: Floats
    ) -> Iterator[Root]:
        search, self.sampling_stats[block.number] = self._search, rounds.stats
        solver = search.find_inner and partial(
            by_inner_solver, search.find_inner, search.request, self._plan.whole
        )
        yield from rounds.roots(roots, given, solver)


def _centre(box: Floats) -> Floats:
    return np.where(np.isfinite(box).all(axis=1), (box / 2).sum(axis=1), np.clip(0, *box.T))
