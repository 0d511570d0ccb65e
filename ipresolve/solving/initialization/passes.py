"""The whole of an initialisation: hold, presolve, solve the blocks, and check the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ipresolve.explain.explanation import Explanation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.newton import RootResult
from ipresolve.problem.graph import NONE, Floats, Indices, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced, unreduced
from ipresolve.runtime.progress import announce
from ipresolve.solving.cautions import Concern
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import Blocks, plan_for
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.inner_solver import InnerSolver
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.likeness import from_a_copy, from_like_variables
from ipresolve.solving.initialization.recycle import start_up
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.solving.initialization.states import from_like_states
from ipresolve.solving.initialization.unit_by_unit import unit_by_unit
from ipresolve.solving.judge.verdict import Judge, Verdict
from ipresolve.solving.judge.violations import ScaledViolation
from ipresolve.solving.presolved import presolve_problem


@dataclass
class Initialised:
    raw: Problem
    problem: Problem  # with the held variables fixed
    original: Problem  # that, prepared
    tolerance: Tolerances
    held: Indices
    chosen: Indices  # those of them that neither the user nor their domain asked for
    sequence: Sequence
    values: Floats  # NaN where none was reached
    verdict: Verdict | None = None  # by the equations and the bounds, once each block is solved
    proof: Explanation | None = None  # that there is no solution
    concerns: list[Concern] = field(default_factory=list)
    evaluations: int = 0  # of each equation, outside the compiled steps
    turned: Indices = field(default_factory=lambda: indices(0))  # states that seemed positive

    def at(self, values: Floats) -> "Initialised":
        verdict = Judge(_equations_of(self.original)).verdict(values, self.tolerance)
        return replace(self, values=verdict.evaluation.point, verdict=verdict)

    @property
    def miss(self) -> ScaledViolation | None:
        return None if self.verdict is None or self.verdict.holds else self.verdict.violation

    @property
    def converged(self) -> bool:
        return None not in self.sequence.methods and self.miss is None and self.proof is None

    @cached_property
    def violation(self) -> ScaledViolation | None:
        """Even of what `converged` overlooks: an inequality, a set or a complementarity."""
        violation = Judge(prepare(self.raw)).violation(self.values)
        return violation if violation.amount > Tolerances.feasibility else None

    @property
    def is_final(self) -> bool:
        return self.converged or self.sequence.is_out_of_time

    @property
    def progress(self) -> tuple[bool, bool, int]:
        """The more the better."""
        reached = int(np.isfinite(_values(self.sequence, with_closest=False)).sum())
        return self.converged, not self.sequence.is_out_of_time, reached


def solved_in_blocks(
    cold: ColdStart, problem: Problem, held: Indices, chosen: Indices
) -> Initialised:
    """The held variables are fixed in the problem. Some of them were chosen by us."""
    return _Passes(cold, problem, held, chosen).best(_ready(problem, cold))


@dataclass
class _Passes:
    cold: ColdStart
    problem: Problem
    held: Indices
    chosen: Indices

    def best(self, problem: Problem) -> Initialised:
        """Inequalities choose among the roots. Where none meets them, the equations alone count."""
        if not _has_inequalities(problem) or not is_on("inequalities first"):
            return self._on(problem)
        first = self._on(problem, is_quick=True)
        return first if first.is_final else self._on(_equations_of(problem))

    def _on(self, problem: Problem, is_quick: bool = False) -> Initialised:
        """Reduced, and if need be as it is written: substitution moves starts and loses digits."""
        announce("presolving")
        cold = self.cold
        options = replace(cold.options, objective_cutoff=None, derived_bounds="needed")
        outcome = presolve_problem(problem, cold.origin, options)
        original, written = outcome.original, unreduced(outcome.original)
        if outcome.explanation is not None:
            # The blocks still show where it fails, and give what values there are.
            ladder = Ladder(
                Effort.LEAST if is_quick or cold.effort is Effort.BRIEF else cold.effort
            )
            start = self._run(original, written, (written.lower, written.upper), ladder)
            return replace(start, proof=outcome.explanation)
        bounds, best = outcome.reduced.problem.proven_bounds(), None
        for place, (is_reduced, ladder) in enumerate(passes := _passes(cold)):
            if place and not is_on(f"pass {place} of {len(passes)}"):
                continue
            if best is not None:
                written = written.started_at(best.values if best.miss else _solved_in(best))
            start = self._run(original, outcome.reduced if is_reduced else written, bounds, ladder)
            best = start if best is None or start.progress >= best.progress else best
            if start.is_final:
                break
        assert best is not None
        return best

    def _run(
        self, original: Problem, reduced: Reduced, bounds: tuple[Floats, Floats], ladder: Ladder
    ) -> Initialised:
        sequence = Sequence(plan_for(self.cold, reduced, bounds, self.cold.budget), ladder)
        sequence.run(self.cold.goes_on)
        tolerance = Tolerances.of_solver(self.cold.options.feasibility_tolerance).without_margin()
        own = self.cold.raw, replace(self.problem, objectives=indices(0)), original, tolerance
        start = Initialised(*own, self.held, self.chosen, sequence, _values(sequence))
        start.turned = self.cold.turned_in(start.values)
        return start if None in sequence.methods else start.at(start.values)


def _passes(cold: ColdStart) -> list[tuple[bool, Ladder]]:
    """Each with whether it is on the reduced equations."""
    if cold.effort is Effort.LEAST:
        return [(True, Ladder(cold.effort)), (False, Ladder(cold.effort))]
    inner = cold.solver and partial(_by_inner_solver, cold.solver)
    copy, likeness = partial(from_a_copy, cold), partial(from_like_variables, cold)
    usual = Ladder(cold.effort, start_up, copy, likeness=likeness, inner_solver=inner)
    if cold.streams is None:
        return [(True, usual), (False, usual)]
    # Elimination hides the states and the units, which the strongest methods need.
    units, states = partial(unit_by_unit, cold), partial(from_like_states, cold)
    strong = replace(usual, effort=Effort.BRIEF, unit_by_unit=units, states=states)
    last = [(False, Ladder(inner_solver=inner))] * (cold.effort is Effort.FULL)
    return [(True, replace(usual, effort=Effort.FIRST)), (False, strong), (True, usual), *last]


def _solved_in(start: Initialised) -> Floats:
    """Its values where it has solved for them, and else the given ones."""
    values = _values(start.sequence, with_closest=False)
    return np.where(np.isfinite(values), values, start.original.variables["start"])


def _by_inner_solver(solver: InnerSolver, plan: Blocks, block: Block) -> Iterator[RootResult]:
    return solver.on_block(plan.reduced, block, plan.starts[block.variables])


def _ready(problem: Problem, cold: ColdStart) -> Problem:
    """Without all that is no row or bound. Hints survive, and the streams that a start-up tears."""
    problem = replace(problem, objectives=indices(0), sets=[])
    problem.rows["partner"], problem.rows["kept"] = NONE, False
    if cold.is_set.any() and is_on("hints kept"):
        problem.variables["kept"] |= cold.is_set & ~problem.variables["fixed"]
    if (carried := cold.carried) is not None:
        rows = np.flatnonzero((carried != NONE) & ~problem.variables["fixed"][carried])
        problem.rows["kept"][rows] = problem.variables["kept"][carried[rows]] = True
    return problem


def _has_inequalities(problem: Problem) -> bool:
    return bool((problem.rows["lower"] != problem.rows["upper"]).any())


def _equations_of(problem: Problem) -> Problem:
    problem = problem.copy()
    is_inequality = problem.rows["lower"] != problem.rows["upper"]
    problem.rows["lower"][is_inequality], problem.rows["upper"][is_inequality] = -np.inf, np.inf
    return problem


def _values(sequence: Sequence, with_closest: bool = True) -> Floats:
    """A block that has failed may give the closest point that it found."""
    plan, problem = sequence.plan, sequence.plan.reduced.problem
    is_reached = np.array([method is not None for method in sequence.methods] + [True])
    is_reached[list(sequence.failures)] = with_closest
    count = len(plan.given)
    point = np.where(is_reached[plan.system.stages[:count]], plan.workspace.values[:count], np.nan)
    return values_at(problem, point)[problem.variables["node"]]
