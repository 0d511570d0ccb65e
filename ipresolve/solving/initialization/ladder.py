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
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import SquareSystem
from ipresolve.solving.initialization.cold_start import Effort

NEWTON, RECYCLE, SEARCH = "Newton's method", "starting up its recycle", "new starts"
LIKE, UNITS = "starts from like variables", "going unit by unit"
_MOST_COLD_LEAST_SQUARES = 300  # equations. Beyond, they are slow and seldom help from defaults.
Rung = Callable[[SquareSystem, Block], Iterator[RootResult]]


class BlockResult(NamedTuple):
    method: str | None  # None if the block is unsolved
    point: Floats  # the root, or else the closest point that was found
    tried: list[str]
    is_improved: bool = False  # it has replaced a root that had collapsed


class Unfinished(OutOfTime):
    """The budget has run out in a block."""

    def __init__(self, result: BlockResult) -> None:
        self.result = result


@dataclass
class Ladder:
    """The methods to try on a block. Those that need more than the block may be left out."""

    effort: Effort = Effort.FULL
    start_up: Rung | None = None
    copy: Rung | None = None
    unit_by_unit: Rung | None = None
    states: Rung | None = None
    likeness: Rung | None = None
    inner_solver: Rung | None = None

    def climb(self, square: SquareSystem, block: Block) -> BlockResult:
        """Return the first root that hasn't collapsed, or else the best point of all."""
        best, tried = _BestPoint(block, square.starts[block.variables]), list[str]()
        try:
            self._climb(square, best, tried)
        except OutOfTime:
            raise Unfinished(BlockResult(None, best.point, tried)) from None
        block.evaluate_stage(best.point)
        method = best.method if best.is_solved else None
        return BlockResult(method, best.point, tried, best.is_improved)

    def _climb(self, square: SquareSystem, best: "_BestPoint", tried: list[str]) -> None:
        block = best.block
        for name, rung, suits in self._rungs(square, block, best):
            if rung is None or not suits or not (name == NEWTON or is_on(name)):
                continue
            announce(f"a block of {block.width:,} equations, by {name}")
            # A steady state that a start-up has reached is stable, wherever it lies.
            # And with external functions, a search for a better one would take minutes.
            is_final = name in (RECYCLE, LIKE, UNITS)
            for result in rung(square, block):
                if name not in tried:
                    tried.append(name)
                if best.offer(name, result) and (
                    best.collapsed == 0 or is_final or not is_on("seeking an uncollapsed root")
                ):
                    return

    def _rungs(
        self, square: SquareSystem, block: Block, best: "_BestPoint"
    ) -> Iterator[tuple[str, Rung | None, bool]]:
        """Yield each method, with whether it is worth trying after those before it."""
        effort = Effort.FULL if block.is_small and self.effort > Effort.LEAST else self.effort
        is_hard = effort > Effort.LEAST and not block.is_linear and block.width > 1
        is_deep = is_hard and effort > Effort.QUICK
        # Blind steps can't be afforded where each takes a steam table to every stream.
        is_costly = is_hard and not block.is_small and square.is_cold and block.has_calls
        if is_costly and not is_deep:
            return
        yield UNITS, self.unit_by_unit, is_costly
        yield NEWTON, _by_newton, True
        yield RECYCLE, self.start_up, not block.is_linear
        yield SEARCH, _by_search, block.width == 1
        yield LIKE, self.copy, is_hard and square.is_cold and not best.is_root
        is_cheap = block.width <= _MOST_COLD_LEAST_SQUARES or not square.is_cold
        is_due = effort > Effort.LEAST and is_cheap and not best.is_root
        yield "least squares", _by_least_squares, is_due
        yield "starts from like states", self.states, is_deep and not best.is_root
        yield LIKE, self.likeness, is_deep and not best.is_root
        yield "a pseudo-transient", _by_relaxing, is_deep and not (best.is_root and block.is_small)
        yield "a homotopy", _by_homotopy, is_deep and not best.is_root
        is_last = is_hard and effort is Effort.FULL
        yield SEARCH, _by_search, is_last and (block.is_small or not best.is_solved)
        yield "the inner solver", self.inner_solver, is_last and not best.is_solved


class _BestPoint:
    """The best point of a block so far: a root, else one within tolerance, else the closest."""

    def __init__(self, block: Block, start: Floats) -> None:
        self.block, self.method, self.point, self._start = block, "", block.point, start
        self.is_root = self.is_solved = self.is_improved = False
        self.collapsed, self._rank = 0, (np.inf, np.inf)

    def offer(self, method: str, result: RootResult) -> bool:
        """Keep a point if it is the best so far, and return whether it is also a root."""
        block, (point, is_root, _) = self.block, result
        violation = 0.0 if is_root else block.relative_violations(point).max()
        is_solved = (
            violation <= 1 and not has_run_away(block, point) and block.evaluate_stage(point)
        )
        is_root &= is_solved
        if is_solved:
            rank = (0, block.collapsed(point)) if is_root else (1, violation)
        else:
            rank = (2, self._distance(point))
        if not rank < self._rank:
            return False
        self.is_improved, self.collapsed, self._rank = self.is_root, block.collapsed(point), rank
        self.method, self.point, self.is_root, self.is_solved = method, point, is_root, is_solved
        return is_root

    def _distance(self, point: Floats) -> float:
        norms = self._row_norms  # First, as it moves the workspace.
        return float(np.nan_to_num(np.linalg.norm(self.block.residuals(point) / norms), nan=np.inf))

    @cached_property
    def _row_norms(self) -> Floats:
        """The rows' norms at the start, since a point's own would flatter one that has run away."""
        return np.nan_to_num(self.block.at(self._start, floor=1.0).norms, nan=1, posinf=1)


def _by_newton(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    given, start = square.given[block.variables], square.starts[block.variables]
    # The compiled steps have left a small block where they ended.
    yield newton(block, block.point, 0) if block.is_small else newton(block, given)
    if (given != start).any():
        yield newton(block, start)


def _by_least_squares(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    yield least_squares(block, square.starts[block.variables])


def _by_relaxing(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    yield pseudo_transient(block, square.starts[block.variables])


def _by_homotopy(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    yield homotopy(block, square.starts[block.variables])


def _by_search(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    start = square.starts[block.variables]
    roots = roots_near(block, start)
    yield RootResult(roots[0], True) if roots else RootResult(start, False)
