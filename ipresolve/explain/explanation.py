"""The reason that a model is infeasible, in the user's names."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ipresolve.explain.argument import describe_step, fold_steps, steps_in_order
from ipresolve.explain.conflict import Case, find_conflicts
from ipresolve.explain.headline import Headline, headline
from ipresolve.explain.phrases import counted, listing
from ipresolve.explain.report import Chapter, Drawing, Item, Report, Section
from ipresolve.explain.specifications import Bound, Specification, given_bounds, specifications
from ipresolve.explain.trace import Deduction
from ipresolve.presolve.attempts import contradiction_in
from ipresolve.presolve.options import Options
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import NONE
from ipresolve.problem.names import Names
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem

if TYPE_CHECKING:
    from pyomo.core.base.constraint import ConstraintData


class Explanation(Report):
    """Constraints, bounds and fixed values of the user's that can't hold together."""

    _title = "Why the model is infeasible"

    def __init__(self, case: Case) -> None:
        self._case = case
        self.constraints: list[ConstraintData] = [row.component for row in case.rows]
        """Your own constraints that can't hold together."""
        self.bounds: list[Bound] = [
            Bound(case.variables[variable].component, kind, value)
            for variable, kind, value in given_bounds(case)
        ]
        """The bounds and fixed values that take part, as `(variable, kind, value)`."""
        self.minimal: bool = case.conflict.is_minimal
        """False if shrinking stopped at its limit on work or time."""
        self.others: list[Explanation] = []
        """Further conflicts, up to `max_conflicts` in all, that share nothing with this one."""

    @property
    def summary(self) -> str:
        """What fails, in one sentence."""
        return self._headline.sentence

    @property
    def _excerpt(self) -> Excerpt:
        return self._case.conflict.excerpt

    def to_dict(self) -> dict[str, Any]:
        case, row = self._case, self._headline.row
        return {
            "summary": self._headline.sentence,
            "failing_constraint": None if row == NONE else case.rows[row].name,
            "constraints": [row.name for row in case.rows],
            "bounds": [
                {"variable": case.variables[variable].name, "kind": kind, "value": value}
                for variable, kind, value in given_bounds(case)
            ],
            "specifications": [specification.to_dict() for specification in self._specifications],
            "steps": [describe_step(case, step) for step in self._steps],
            "minimal": self.minimal,
            "others": [other.to_dict() for other in self.others],
        }

    def __repr__(self) -> str:
        return f"<ipresolve explanation: {self._headline.sentence}>"

    @cached_property
    def _headline(self) -> Headline:
        return headline(self._case)

    @cached_property
    def _specifications(self) -> list[Specification]:
        return specifications(self._case)

    @cached_property
    def _steps(self) -> list[Deduction]:
        return steps_in_order(self._case.steps[0]) if self._case.rows else []

    def _chapters(self) -> list[Chapter]:
        chapters = [part._chapter for part in (self, *self.others)]
        if not self.others:
            return chapters
        return [
            chapter._replace(opening=f"Conflict {place} of {len(chapters)}. {chapter.opening}")
            for place, chapter in enumerate(chapters, start=1)
        ]

    @cached_property
    def _chapter(self) -> Chapter:
        return Chapter(self._headline.sentence, self._sections(), self._closing(), self._drawing())

    def _sections(self) -> list[Section]:
        case, steps = self._case, self._steps
        moves = any(specification.limits for specification in self._specifications)
        items = [Item(str(specification)) for specification in self._specifications]
        note = "One such move is necessary, and may not be enough." if moves else ""
        argument = fold_steps(case, steps, [describe_step(case, step)["text"] for step in steps])
        proof = Section("The argument", argument, self._omissions(), is_numbered=True, most=24)
        return [Section("Specifications to look at", items, note), proof]

    def _omissions(self) -> str:
        if self._case.rows and self._case.steps[0].is_cut_short:
            return "The time limit left out its earliest steps."
        told = {row for step in self._steps for row in step.rows}
        others = [row.name for index, row in enumerate(self._case.rows) if index not in told]
        return f"The conflict also holds {listing(others, 12)}." if others else ""

    def _closing(self) -> str:
        if not self._case.rows:
            return ""
        size = f"The conflict has {counted(len(self._case.rows), 'constraint')}"
        limits = "its work limit (max_shrink_trials) or the time limit"
        if self.minimal:
            return f"{size}, and the proof needs {'each' if len(self._case.rows) > 1 else 'it'}."
        return f"{size}. Shrinking reached {limits}, so less may do."

    def _drawing(self) -> Drawing:
        case, failing = self._case, self._headline.row
        rows = dict.fromkeys([*(row for s in case.steps for row in s.rows), *range(len(case.rows))])
        names = [variable.name for variable in case.variables]
        return Drawing(
            {case.rows[row].name: [names[v] for v in case.variables_by_row[row]] for row in rows},
            set() if failing == NONE else {case.rows[failing].name},
            {names[variable] for variable, _, _ in given_bounds(case)},
            "The conflict's constraints and their variables. The constraint that fails is orange, "
            "and variables whose bound or fixed value takes part are blue.",
        )


def explain(raw: Problem, proof: Contradiction, names: Names, options: Options) -> Explanation:
    if options.tighten == "strong" and options.max_conflicts == 1:
        # Trials are far quicker without the strong techniques, if the proof does without them.
        plain = replace(options, tighten=True)
        if (simpler := contradiction_in(prepare(raw), plain)) is not None:
            proof, options = simpler, plain
    return explain_part(Excerpt.whole(raw), proof, names, options)


def explain_exactly(raw: Problem, names: Names, options: Options) -> Explanation | None:
    """Return a conflict found with zero feasibility tolerance, or None."""
    exact = replace(options, feasibility_tolerance=0.0, max_conflicts=1)
    proof = contradiction_in(prepare(raw), exact)
    return None if proof is None else explain(raw, proof, names, exact)


def explain_part(
    part: Excerpt, proof: Contradiction, names: Names, options: Options
) -> Explanation:
    options = replace(options, time_limit=None)
    conflicts = find_conflicts(part, proof, options)
    first, *others = (Explanation(Case(conflict, names, options)) for conflict in conflicts)
    first.others = others
    return first
