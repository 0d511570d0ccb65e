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
from ipresolve.solving.initialization import likeness
from ipresolve.solving.initialization.blocks import SquareSystem, square_system_for
from ipresolve.solving.initialization.cold_start import ColdStart, Effort
from ipresolve.solving.initialization.inner_solver import InnerSolver
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.recycle import start_up
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.solving.initialization.unit_by_unit import unit_by_unit
from ipresolve.solving.judge.verdict import Judge, Verdict
from ipresolve.solving.judge.violations import ScaledViolation
from ipresolve.solving.presolved import presolve_problem


@dataclass
class Initialised:
    """Where an initialisation has ended, and how."""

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
    def equation_violation(self) -> ScaledViolation | None:
        return None if self.verdict is None or self.verdict.holds else self.verdict.violation

    @property
    def converged(self) -> bool:
        is_complete = None not in self.sequence.methods
        return is_complete and self.equation_violation is None and self.proof is None

    @cached_property
    def violation(self) -> ScaledViolation | None:
        """The worst violation, also of what `converged` overlooks, such as an inequality."""
        violation = Judge(prepare(self.raw)).violation(self.values)
        return violation if violation.amount > Tolerances.feasibility else None

    @property
    def is_final(self) -> bool:
        return self.converged or self.sequence.is_out_of_time

    @property
    def progress(self) -> tuple[bool, bool, int]:
        """A key by which the better of two is the greater."""
        reached = int(np.isfinite(_values(self.sequence, with_closest=False)).sum())
        return self.converged, not self.sequence.is_out_of_time, reached


def solved_in_blocks(
    cold: ColdStart, problem: Problem, held: Indices, chosen: Indices
) -> Initialised:
    """Solve a problem in which the held variables are fixed, of which we chose some."""
    return _Passes(cold, problem, held, chosen).best(_stripped(problem, cold))


@dataclass
class _Passes:
    cold: ColdStart
    problem: Problem
    held: Indices
    chosen: Indices

    def best(self, problem: Problem) -> Initialised:
        """Seek a root that meets the inequalities, and failing that any root."""
        if not _has_inequalities(problem) or not is_on("inequalities choosing the root"):
            return self._on(problem)
        first = self._on(problem, is_quick=True)
        return first if first.is_final else self._on(_equations_of(problem))

    def _on(self, problem: Problem, is_quick: bool = False) -> Initialised:
        """Solve it reduced, and then as written: substitution moves starts and loses digits."""
        announce("presolving")
        cold = self.cold
        options = replace(cold.options, objective_cutoff=None, derived_bounds="needed")
        presolved = presolve_problem(problem, cold.origin, options)
        original, written = presolved.original, unreduced(presolved.original)
        if presolved.explanation is not None:
            # The blocks still show where it fails, and give what values there are.
            ladder = Ladder(Effort.LEAST if is_quick else cold.effort)
            start = self._run(original, written, (written.lower, written.upper), ladder)
            return replace(start, proof=presolved.explanation)
        bounds, best = presolved.reduced.problem.proven_bounds(), None
        for is_reduced, ladder in _passes(cold):
            if best is not None:
                if not is_on("further passes"):
                    break
                reached = best.values if best.equation_violation else _solved_in(best)
                written = written.started_at(reached)
            equations = presolved.reduced if is_reduced else written
            start = self._run(original, equations, bounds, ladder)
            best = start if best is None or start.progress >= best.progress else best
            if start.is_final:
                break
        assert best is not None
        return best

    def _run(
        self, original: Problem, reduced: Reduced, bounds: tuple[Floats, Floats], ladder: Ladder
    ) -> Initialised:
        sequence = Sequence(square_system_for(self.cold, reduced, bounds, self.cold.budget), ladder)
        sequence.run(self.cold.goes_on)
        tolerance = Tolerances.of_solver(self.cold.options.feasibility_tolerance).without_margin()
        common = self.cold.raw, replace(self.problem, objectives=indices(0)), original, tolerance
        start = Initialised(*common, self.held, self.chosen, sequence, _values(sequence))
        start.turned = self.cold.negative_in(start.values)
        return start if None in sequence.methods else start.at(start.values)


def _passes(cold: ColdStart) -> list[tuple[bool, Ladder]]:
    """Return the ladder of each pass, with whether that is on the reduced equations."""
    if cold.effort is Effort.LEAST:
        return [(True, Ladder(cold.effort)), (False, Ladder(cold.effort))]
    inner = cold.solver and partial(_by_inner_solver, cold.solver)
    copy, like = partial(likeness.from_a_copy, cold), partial(likeness.from_like_variables, cold)
    usual = Ladder(cold.effort, start_up, copy, likeness=like, inner_solver=inner)
    if cold.streams is None:
        return [(True, usual), (False, usual)]
    # Elimination hides the states and the units, which the strongest methods need.
    units, states = partial(unit_by_unit, cold), partial(likeness.from_like_states, cold)
    strong = replace(usual, effort=Effort.BRIEF, unit_by_unit=units, states=states)
    return [(True, replace(usual, effort=Effort.QUICK)), (False, strong), (True, usual)]


def _solved_in(start: Initialised) -> Floats:
    """Return the values that it has solved for, and elsewhere the given ones."""
    values = _values(start.sequence, with_closest=False)
    return np.where(np.isfinite(values), values, start.original.variables["start"])


def _by_inner_solver(
    solver: InnerSolver, square: SquareSystem, block: Block
) -> Iterator[RootResult]:
    return solver.on_block(square.reduced, block, square.starts[block.variables])


def _stripped(problem: Problem, cold: ColdStart) -> Problem:
    """Keep only rows and bounds, and protect set values and torn streams from presolve."""
    problem = replace(problem, objectives=indices(0), sets=[])
    problem.rows["partner"], problem.rows["kept"] = NONE, False
    if cold.is_set.any() and is_on("keeping the values that were set"):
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
    """Return the original variables, or NaN. A failed block may give its closest point."""
    square, problem = sequence.square, sequence.square.reduced.problem
    is_reached = np.array([method is not None for method in sequence.methods] + [True])
    is_reached[list(sequence.failures)] = with_closest
    count = len(square.given)
    is_known = is_reached[square.system.stages[:count]]
    point = np.where(is_known, square.workspace.values[:count], np.nan)
    return values_at(problem, point)[problem.variables["node"]]
