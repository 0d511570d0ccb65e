"""Judging the values that are in a model, whoever computed them."""

from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.kernel.block import IBlock

from ipresolve.api.cautions import Caution, cautions_of, of_units
from ipresolve.api.jobs import job_for
from ipresolve.api.keywords import checked_settings
from ipresolve.backends.installation import require_functions
from ipresolve.explain.phrases import counted, finite
from ipresolve.explain.report import Chapter, Report
from ipresolve.formats.pyomo.graph import read_expressions
from ipresolve.formats.pyomo.kernel import Selection, model_of
from ipresolve.formats.pyomo.numbers import value_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import evaluate
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import prune
from ipresolve.runtime.budget import within
from ipresolve.solving.cautions.messages import section_of
from ipresolve.solving.cautions.review import ErrorEstimator
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import judge_of_values
from ipresolve.solving.plan import Strategy
from ipresolve.solving.presolved import checked


class Check(Report):
    """What `check` found. `print` it, or let a notebook show it."""

    _title = "The check"

    def __init__(self, job: Job, source: Source) -> None:
        self._source, point = source, job.raw.variables["start"]
        judge = judge_of_values(checked(job.raw, source))
        tolerances = Tolerances.of_solver(job.options.feasibility_tolerance)
        self._given = given = judge.unpolished(point, tolerances)
        sign = -1.0 if any(source.maximises[:1]) else 1.0
        review = job.review(judge.improved(given, tolerances, sign))
        self._concerns = [*review.concerns(point), *of_units(source)]
        self._errors, self._violation = ErrorEstimator(review, point), given.violation
        self._what = self._violation.in_words(job.raw, source) if self._violation.amount else None
        self.satisfied: bool = given.holds
        """Whether every constraint and bound holds, as `solve` would demand."""
        self.cautions: list[Caution] = cautions_of(self._concerns, source, job)
        """The reasons to doubt the values, even if they are satisfied."""

    def error(self, item: NumericValue) -> float:
        """The estimated error of a variable or an expression, or `inf` if it is undetermined."""
        if getattr(item, "is_indexed", bool)() or isinstance(item, str):
            raise TypeError(f"error takes one variable or expression, such as x[1], not {item}")
        found, source = read_expressions([item], lambda _: f"the expression {item}"), self._source
        for variable in found.variables:
            if model_of(variable) is not model_of(source.model):
                raise ValueError(f"{variable.name} belongs to another model")
        places = np.array([source.variable_index.get(id(own), -1) for own in found.variables], int)
        if any(
            place < 0 and not own.fixed for place, own in zip(places, found.variables, strict=True)
        ):
            return np.inf  # Nothing holds it.
        graph, nodes = prune(found.graph, found.roots, len(places))
        others = np.array(list(map(value_of, found.variables)))

        def value_at(point: np.ndarray) -> float:
            own = np.where(places < 0, others, np.append(point, 0)[places])
            return float(evaluate(graph, found.opaques, own)[nodes[found.roots[0]]])

        return self._errors.of(value_at)

    def to_dict(self) -> dict[str, Any]:
        return {
            "satisfied": self.satisfied,
            "summary": self._summary(),
            "worst": {"what": self._what, "by": finite(self._violation.amount)},
            "cautions": [concern.to_dict(self._source) for concern in self._concerns],
        }

    def _summary(self) -> str:
        subject, amount = self._source.subject, self._violation.amount
        if self.satisfied and self._concerns:
            return f"The values satisfy {subject}, with {counted(len(self._concerns), 'caution')}."
        if self.satisfied:
            return f"The values satisfy {subject}, and nothing casts doubt on them."
        why = f"they violate {self._what} by {amount:.3g} of its size"
        if amount == np.inf:
            why = f"{self._what} can't be evaluated, as a value is missing or out of its domain"
        elif np.isnan(self._given.evaluation.objective):
            why = "its objective is undefined"
        return f"The values don't satisfy {subject}: {why}."

    def _chapters(self) -> list[Chapter]:
        return [Chapter(self._summary(), [section_of(self._concerns)])]

    def __repr__(self) -> str:
        return str(self)


def check(
    model: BlockData | IBlock,
    *,
    timelimit: float | None = None,
    hold: Selection = None,
    feasibility_tolerance: float = Options.feasibility_tolerance,
) -> Check:
    """Judge the values in a model, whoever computed them. No solver runs, and nothing is changed.

    Args:
        model: A `ConcreteModel`, a block of one, or a block of `pyomo.kernel`.
        timelimit: Seconds, after which no further caution is sought.
        hold: Variables that count as fixed, such as those that `initialize` has held.
        feasibility_tolerance: Each constraint must hold to ten times this share of its terms.

    Raises:
        ModelError: The model holds something that no algebraic solver takes, or lacks a number.
        pyomo.common.errors.ApplicationError: A library of external functions is missing.
    """
    options, request = checked_settings(None, timelimit, False, feasibility_tolerance)
    job, source = job_for(model, None, options, request, Strategy(), hold=hold)
    require_functions(job.raw)
    with within(request.timelimit):
        return Check(job, source)
