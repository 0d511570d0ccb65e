"""The presolve loop, after Hunting, "A nonlinear presolve algorithm in AIMMS"."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.duplicates import merge_duplicates
from ipresolve.presolve.reduce.eliminate import eliminate
from ipresolve.presolve.reduce.fixed import check_declared, fix_exact, fix_to_rounding
from ipresolve.presolve.reduce.products import expand_products
from ipresolve.presolve.stats import Stats, timed
from ipresolve.presolve.strong.rounds import tighten_strongly
from ipresolve.presolve.tighten.bounds import tighten_bounds
from ipresolve.problem.graph import Mask
from ipresolve.problem.problem import Problem

_MAX_LOOP_ROUNDS, _MAX_EXPANSIONS = 25, 4


@dataclass
class Loop:
    """The reductions, applied in place. `run` raises Contradiction if the problem is infeasible."""

    problem: Problem
    options: Options
    stats: Stats

    def run(self) -> None:
        check_declared(self.problem, self.options)
        # Bounds from the rows as written are the sharpest, and give the safeguards their scales.
        self._apply("tightened bounds", tighten_bounds)
        self._apply("fixed variables", fix_exact)
        self._until_nothing_changes()
        if self.problem.slack and self.options.tighten:
            self._expand_products()
        if self.options.tighten == "strong":
            self._apply("strong bounds", partial(tighten_strongly, stats=self.stats))
            self._apply("fixed variables", fix_to_rounding)
            self._until_nothing_changes()

    def _expand_products(self) -> None:
        """Expand inexact products. This comes last, as an unexpanded one may be narrower."""
        for _ in range(_MAX_EXPANSIONS):
            if not expand_products(self.problem):
                return
            self._apply("duplicate rows", merge_duplicates)
            self._apply("tightened bounds", tighten_bounds)

    def _until_nothing_changes(self) -> None:
        """Repeat rounds, since a fixed variable or a new equality may let more be eliminated."""
        has_new_equalities = self._round()
        for _ in range(_MAX_LOOP_ROUNDS - 1):
            if not (self._apply("fixed variables", fix_to_rounding) or has_new_equalities):
                return
            has_new_equalities = self._round()

    def _round(self) -> bool:
        """Run one round, and return whether two inequalities have merged into an equality."""
        self._apply("aggregated variables", partial(eliminate, stats=self.stats))
        before = self._equalities()
        self._apply("duplicate rows", merge_duplicates)
        self._apply("tightened bounds", tighten_bounds)
        return bool((self._equalities() > before).any())

    def _apply(self, name: str, reduction: Callable[[Problem, Options], int]) -> int:
        with timed(self.stats, name) as step:
            count = reduction(self.problem, self.options)
            step.count += count
        return count

    def _equalities(self) -> Mask:
        return self.problem.rows["lower"] == self.problem.rows["upper"]
