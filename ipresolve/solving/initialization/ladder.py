"""The methods for a block that plain Newton steps don't settle, in the order of trying."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy, pseudo_transient
from ipresolve.numerics.least_squares import least_squares
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.numerics.search import has_run_away, roots_near
from ipresolve.problem.graph import Floats
from ipresolve.runtime.clock import OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.effort import Effort

NEWTON, RECYCLE, SEARCH = "Newton's method", "starting up its recycle", "new starts"
LIKE, UNITS = "starts from like variables", "going unit by unit"
SQUARES = "least squares"
_WIDE = 300  # equations, beyond which least squares are slow, and seldom help from defaults
Method = Callable[[Blocks, Block], Iterator[RootResult]]


class BlockResult(NamedTuple):
    method: str | None  # None if the block is unsolved
    point: Floats  # then the closest that was found
    tried: list[str]
    is_improved: bool = False  # on a root that had collapsed


class Unfinished(OutOfTime):
    def __init__(self, verdict: BlockResult) -> None:
        self.verdict = verdict


@dataclass
class Ladder:
    """Each of the methods that need more than the block may be left out."""

    effort: Effort = Effort.FULL
    start_up: Method | None = None
    copy: Method | None = None
    unit_by_unit: Method | None = None
    states: Method | None = None
    likeness: Method | None = None
    inner_solver: Method | None = None

    def climb(self, plan: Blocks, block: Block) -> BlockResult:
        """To the first root that hasn't collapsed. Failing that, to the best point of all."""
        best, tried = _Best(block, plan.starts[block.variables]), list[str]()
        try:
            self._climb(plan, best, tried)
        except OutOfTime:
            raise Unfinished(BlockResult(None, best.point, tried)) from None
        return best.verdict(tried)

    def _climb(self, plan: Blocks, best: "_Best", tried: list[str]) -> None:
        block = best.block
        for place, (name, method, suits) in enumerate(self._rungs(plan, block, best)):
            if method is None or not suits:
                continue
            if name != NEWTON and not is_on(f"rung {place}: {name}"):
                continue
            announce(f"a block of {block.width:,} equations, by {name}")
            for ending in method(plan, block):
                tried += [name] * (name not in tried)
                # A steady state that a start-up has reached is stable, wherever it lies.
                # And with external functions, a search for a better one would take minutes.
                is_final = name in (RECYCLE, LIKE) or (name == UNITS and block.has_calls)
                if best.takes(name, ending) and (
                    best.collapsed == 0
                    or (is_final and is_on("final rungs"))
                    or not is_on("seek uncollapsed")
                ):
                    return

    def _rungs(
        self, plan: Blocks, block: Block, best: "_Best"
    ) -> Iterator[tuple[str, Method | None, bool]]:
        """Each with whether it is worth trying, given what those before it have found."""
        effort = Effort.FULL if block.is_small and self.effort > Effort.LEAST else self.effort
        is_open = effort > Effort.LEAST and not block.is_linear and block.width > 1
        is_deep = is_open and effort > Effort.FIRST
        # Blind steps can't be afforded where each takes a steam table to every stream.
        is_costly = is_open and not block.is_small and plan.is_cold and block.has_calls
        if is_costly and not is_deep and is_on("costly waits"):
            return
        yield UNITS, self.unit_by_unit, is_costly
        yield NEWTON, _by_newton, True
        yield RECYCLE, self.start_up, not block.is_linear
        yield SEARCH, _by_search, block.width == 1
        yield LIKE, self.copy, is_open and plan.is_cold and not best.is_root
        is_early = effort > Effort.LEAST and (block.width <= _WIDE or not plan.is_cold)
        yield SQUARES, _by_least_squares, is_early and not best.is_root
        yield "starts from like states", self.states, is_deep and not best.is_root
        yield UNITS, self.unit_by_unit, is_deep and not (is_costly or best.is_root)
        yield LIKE, self.likeness, is_deep and not best.is_root
        yield SQUARES, _by_least_squares, is_deep and not (is_early or best.is_root)
        yield "a pseudo-transient", _by_relaxing, is_deep and not (best.is_root and block.is_small)
        yield "a homotopy", _by_homotopy, is_deep and not best.is_root
        is_last = is_open and effort is Effort.FULL
        yield SEARCH, _by_search, is_last and (block.is_small or not best.is_solved)
        yield "the inner solver", self.inner_solver, is_last and not best.is_solved


class _Best:
    def __init__(self, block: Block, start: Floats) -> None:
        self.block, self.method, self.point, self._start = block, "", block.point, start
        self.is_root = self.is_solved = self.is_improved = False
        self.collapsed, self._rank = 0, (np.inf, np.inf)

    def takes(self, method: str, ending: RootResult) -> bool:
        """Whether this is a root, and the best so far."""
        block, (point, is_root, _) = self.block, ending
        miss = 0.0 if is_root else block.relative_violations(point).max()
        is_solved = miss <= 1 and not has_run_away(block, point) and block.evaluate_stage(point)
        is_root &= is_solved
        if is_solved:
            rank = (0, block.collapsed(point)) if is_root else (1, miss)
        else:
            rank = (2, self._distance(point))
        if not rank < self._rank:
            return False
        self.is_improved, self.collapsed, self._rank = self.is_root, block.collapsed(point), rank
        self.method, self.point, self.is_root, self.is_solved = method, point, is_root, is_solved
        return is_root

    def _distance(self, point: Floats) -> float:
        norms = self._norms  # First, as it moves the workspace.
        return float(np.nan_to_num(np.linalg.norm(self.block.residuals(point) / norms), nan=np.inf))

    @cached_property
    def _norms(self) -> Floats:
        """At the start, since its own would flatter a point that has run away."""
        return np.nan_to_num(self.block.at(self._start, floor=1.0).norms, nan=1, posinf=1)

    def verdict(self, tried: list[str]) -> BlockResult:
        self.block.evaluate_stage(self.point)
        return BlockResult(
            self.method if self.is_solved else None, self.point, tried, self.is_improved
        )


def _by_newton(plan: Blocks, block: Block) -> Iterator[RootResult]:
    """The compiled steps have left a small block where they ended."""
    given, start = plan.given[block.variables], plan.starts[block.variables]
    yield newton(block, block.point, 0) if block.is_small else newton(block, given)
    if (given != start).any():
        yield newton(block, start)


def _by_least_squares(plan: Blocks, block: Block) -> Iterator[RootResult]:
    yield least_squares(block, plan.starts[block.variables])


def _by_relaxing(plan: Blocks, block: Block) -> Iterator[RootResult]:
    yield pseudo_transient(block, plan.starts[block.variables])


def _by_homotopy(plan: Blocks, block: Block) -> Iterator[RootResult]:
    yield homotopy(block, plan.starts[block.variables])


def _by_search(plan: Blocks, block: Block) -> Iterator[RootResult]:
    start = plan.starts[block.variables]
    roots = roots_near(block, start)
    yield RootResult(roots[0], True) if roots else RootResult(start, False)
