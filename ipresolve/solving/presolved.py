"""From a problem as it was read to its reduction or its explanation, whatever its format."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from ipresolve.explain.diagnosis import Diagnosis
from ipresolve.explain.explanation import Explanation, explain, explain_exactly
from ipresolve.formats.origin import Origin
from ipresolve.interval.operators import Op
from ipresolve.presolve.attempts import presolve
from ipresolve.presolve.options import Options
from ipresolve.presolve.postsolve.multipliers import Multipliers, recover_multipliers
from ipresolve.presolve.reduce.cutoff import with_cutoff
from ipresolve.presolve.stats import Size, Stats, Step, timed
from ipresolve.problem.graph import NONE, Floats, as_indices, owners
from ipresolve.problem.names import Names, WithCutoff
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Missing, Problem
from ipresolve.problem.reduced import Reduced, unreduced
from ipresolve.problem.sparsity import Sparsity
from ipresolve.runtime.budget import now
from ipresolve.runtime.errors import InfeasibleError, ModelError
from ipresolve.solving.judge.verdict import Judge


@dataclass
class Presolved:
    """A problem, with its reduction or the reason why it has no solution."""

    original: Problem
    names: Origin
    options: Options
    stats: Stats
    found: Reduced | Explanation
    find_suspected: Callable[[], Explanation | None] | None = None

    @cached_property
    def suspected(self) -> Explanation | None:
        """A conflict in exact arithmetic, which the tolerance might excuse."""
        return self.find_suspected and self.find_suspected()

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.original)

    @property
    def sign(self) -> float:
        """The factor that turns the model's objective into one to minimise."""
        return -1.0 if any(self.names.maximises[:1]) else 1.0

    @property
    def status(self) -> Literal["reduced", "solved", "infeasible"]:
        if self.stats.after is None:
            return "infeasible"
        return "reduced" if self.stats.after.variables else "solved"

    @property
    def explanation(self) -> Explanation | None:
        return self.found if isinstance(self.found, Explanation) else None

    @property
    def reduced(self) -> Reduced:
        if isinstance(self.found, Explanation):
            raise InfeasibleError(str(self.found))
        return self.found

    def multipliers(
        self, values: Floats, duals: Floats | None, is_reversed: bool = False
    ) -> Multipliers | None:
        """Recover the original's multipliers from the reduced ones. Warns if there are none."""
        if duals is None and len(self.original.objectives):
            if not self.original.variables["integer"].any():
                warnings.warn("ipresolve: the solver gave no multipliers to recover", stacklevel=3)
            return None
        duals = np.zeros(len(self.reduced.conditions)) if duals is None else duals
        maximises = any(self.names.maximises[:1]) != is_reversed
        return recover_multipliers(self.original, self.reduced, values, duals, maximises)

    def diagnose(self) -> Diagnosis:
        reduced, options = self.reduced, replace(self.options, derived_bounds="needed")
        if options != self.options:  # A row that gave way to its own bounds is not redundant.
            reduced = presolve(self.original, options, Stats.of(self.original))
        return Diagnosis(self.original, reduced, self.names, options.feasibility_tolerance)

    def __str__(self) -> str:
        parts = [f"ipresolve: {self.status}", str(self.stats)]
        if self.explanation is not None:
            parts.append(str(self.explanation))
        elif self.stats.relaxed:
            parts.append(
                "The model is feasible only to a tolerance, if at all. The bounds allow for it.\n"
                "Its conflict in exact arithmetic is in result.suspected, and in troubleshoot."
            )
        if self.stats.interrupted:
            parts.append("Strong tightening was interrupted. What it had proven is kept.")
        return "\n\n".join(parts)


def presolve_problem(
    raw: Problem, names: Origin, options: Options, reading_seconds: float = 0.0
) -> Presolved:
    began, original = now(), checked(raw, names)
    stats = Stats.of(original)
    stats.steps["reading"] = Step(seconds=reading_seconds + now() - began)
    assumed = original
    known: Names = names
    if options.objective_cutoff is not None:
        cutoff, maximises = options.objective_cutoff, any(names.maximises[:1])
        raw = with_cutoff(raw, cutoff, maximises, options.feasibility_tolerance)
        assumed, known = prepare(raw), WithCutoff(names, len(original.rows))
    try:
        reduced = presolve(assumed, options, stats)
    except Contradiction as contradiction:
        with timed(stats, "explaining"):
            explanation = explain(raw, contradiction, known, options)
        return Presolved(original, names, options, stats, explanation)
    stats.after = Size(Sparsity(reduced.problem, reduced.conditions["node"]))
    stats.bound_inequalities = reduced.bound_inequalities
    presolved = Presolved(original, names, options, stats, reduced)
    if stats.relaxed:
        presolved.find_suspected = partial(explain_exactly, raw, known, options)
    return presolved


def without_presolve(
    raw: Problem, names: Origin, options: Options, like: Judge | None = None
) -> Presolved:
    stats = Stats.of(original := checked(raw, names))
    stats.after = stats.before
    presolved = Presolved(original, names, options, stats, unreduced(original))
    presolved.judge = Judge(original, like)
    return presolved


def checked(raw: Problem, names: Names) -> Problem:
    """Prepare a problem for presolve. Raises ModelError if a number is missing or infinite."""
    original = prepare(raw)
    _refuse_missing(original)
    _refuse_overflow(original, names)
    return original


def _refuse_missing(problem: Problem) -> None:
    """Raise for a missing number. As in Pyomo, a NaN may stay in a branch that isn't taken."""
    nodes = problem.graph.nodes
    for node in np.flatnonzero((nodes["op"] == Op.OPAQUE) & (nodes["first"] == nodes["end"])):
        if isinstance(thing := problem.opaques[int(nodes["value"][node])], Missing):
            roots = as_indices(problem.rows["node"], problem.objectives)
            if not thing.is_nan or owners(problem.graph, roots)[node] != NONE:
                raise thing.error()


def _refuse_overflow(problem: Problem, names: Names) -> None:
    graph, row_count = problem.graph, len(problem.rows)
    wrong = np.isnan(graph.nodes["value"])
    infinite = np.flatnonzero(~np.isfinite(graph.edges["weight"]))
    wrong[np.searchsorted(graph.nodes["end"], infinite, side="right")] = True
    if not wrong.any():
        return
    holders = owners(graph, as_indices(problem.rows["node"], problem.objectives), branches=True)
    for position in holders[wrong & (holders != NONE)][:1].tolist():
        if position < row_count:
            holder = f"constraint {names.row(position).name}"
        else:
            holder = f"objective {names.objective(position - row_count).name}"
        raise ModelError(
            f"{holder} has a coefficient that is infinite or NaN; "
            "check its parameters and fixed variables"
        )
