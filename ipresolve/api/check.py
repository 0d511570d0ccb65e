"""Checking the values in a model, and the cautions that give reasons to doubt them."""

import logging
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, Literal, cast
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.core import Model as WholeModel
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.kernel.block import IBlock

from ipresolve.api.find_solutions import Solution
from ipresolve.api.jobs import job_for
from ipresolve.api.keywords import checked_limit, checked_settings
from ipresolve.backends.process import require_functions
from ipresolve.explain.phrases import counted, finite
from ipresolve.explain.report import Chapter, Report
from ipresolve.formats.pyomo.graph import read_expressions
from ipresolve.formats.pyomo.numbers import value_of
from ipresolve.formats.pyomo.objects import Part, Selection, is_indexed, model_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.units import unit_clashes
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import evaluate
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, prune
from ipresolve.runtime.budget import within
from ipresolve.solving.cautions import Concern, messages
from ipresolve.solving.cautions.messages import section_of
from ipresolve.solving.cautions.review import ErrorEstimator
from ipresolve.solving.initialization import find_start
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import judge_of_values
from ipresolve.solving.plan import Attempt, Strategy
from ipresolve.solving.presolved import checked

Kind = Literal["inaccurate", "undetermined", "redundant", "collapsed", "units"]

_logger = logging.getLogger("ipresolve")
_already_warned: "WeakKeyDictionary[object, set[object]]" = WeakKeyDictionary()


class Caution:
    """A reason to doubt an answer. `str()` gives it in a sentence or two, with what to do."""

    def __init__(self, concern: Concern, source: Source, job: Callable[[], Job]) -> None:
        self._concern, self._source, self._job = concern, source, job
        self.kind: Kind = cast(Kind, concern.kind)
        """One of `"inaccurate"`, `"undetermined"`, `"redundant"`, `"collapsed"` and `"units"`."""
        rows = [source.components.constraints[row] for row in concern.rows]
        self.components: list[Part] = [source.variables[i] for i in concern.variables] + rows
        """The variables and then the constraints that it is about, each the likeliest first."""

    def other(self, timelimit: float | None = None) -> Solution | None:
        """Search for the state that has not collapsed. The model is left alone.

        Raises:
            ValueError: The caution is of another kind.
        """
        if self.kind != "collapsed":
            raise ValueError(f"only a collapsed caution has another state, and this is {self.kind}")
        with within(checked_limit(timelimit)):
            values = _uncollapsed_solution(self._job(), self._concern)
        return None if values is None else Solution(self._source, values, verified=False)

    def __str__(self) -> str:
        return self._concern.text

    def __repr__(self) -> str:
        return f"<Caution, {self.kind}: {self}>"


def cautions_of(concerns: Sequence[Concern], source: Source, job: Job) -> list[Caution]:
    return [Caution(concern, source, lambda: job) for concern in concerns]


def warn_once(source: Source, concerns: Sequence[Concern]) -> None:
    """Log new cautions of a whole model. Initialisation routines solve blocks in odd states."""
    is_whole = isinstance(source.model, WholeModel) and source.model.parent_block() is None
    for concern in concerns if is_whole else ():
        key = (concern.kind, *concern.variables[:1])
        if key not in (warned := _already_warned.setdefault(source.model, set())):
            warned.add(key)
            _logger.warning("Caution for %s: %s", source.subject, concern.text)


def unit_concerns(source: Source) -> list[Concern]:
    rows, reason = unit_clashes(source.model, source.variables, source.components.constraints)
    return [messages.units(source, rows, reason)] if rows else []


def _uncollapsed_solution(job: Job, concern: Concern) -> Floats | None:
    """Return a solution without this collapse: a known one, or one that initialisation finds."""
    if concern.other is not None:
        return concern.other
    start, variables = find_start(job.cold_start(), Attempt.evaluations), set(concern.variables)
    collapses = (other for other in start.concerns if other.kind == "collapsed")
    is_same = any(variables & set(other.variables) for other in collapses)
    return start.values if start.converged and start.violation is None and not is_same else None


class Check(Report):
    """The result of `check`. `print` it, or let a notebook show it."""

    _title = "The check"

    def __init__(self, job: Job, source: Source) -> None:
        self._source, point = source, job.raw.variables["start"]
        judge = judge_of_values(checked(job.raw, source))
        tolerances = Tolerances.of_solver(job.options.feasibility_tolerance)
        self._verdict = verdict = judge.unpolished(point, tolerances)
        sign = -1.0 if any(source.maximises[:1]) else 1.0
        review = job.review(judge.improved(verdict, tolerances, sign))
        self._concerns = [*review.concerns(point), *unit_concerns(source)]
        self._errors, self._violation = ErrorEstimator(review, point), verdict.violation
        self._worst = self._violation.in_words(job.raw, source) if self._violation.amount else None
        self.satisfied: bool = verdict.holds
        """Whether every constraint and bound holds, as `solve` would demand."""
        self.cautions: list[Caution] = cautions_of(self._concerns, source, job)
        """The reasons to doubt the values, even if they are satisfied."""

    def error(self, item: NumericValue) -> float:
        """Estimate the error of a variable or an expression. It is `inf` if undetermined."""
        if is_indexed(item) or isinstance(item, str):
            raise TypeError(f"error takes one variable or expression, such as x[1], not {item}")
        found, source = read_expressions([item], lambda _: f"the expression {item}"), self._source
        for variable in found.variables:
            if model_of(variable) is not model_of(source.model):
                raise ValueError(f"{variable.name} belongs to another model")
        places = np.array([source.variable_index.get(id(var), -1) for var in found.variables], int)
        if any(not variable.fixed for variable in compress(found.variables, places < 0)):
            return np.inf  # No constraint determines it.
        graph, nodes = prune(found.graph, found.roots, len(places))
        others = np.array(list(map(value_of, found.variables)))

        def value_at(point: np.ndarray) -> float:
            values = np.where(places < 0, others, np.append(point, 0)[places])
            return float(evaluate(graph, found.opaques, values)[nodes[found.roots[0]]])

        return self._errors.of(value_at)

    def to_dict(self) -> dict[str, Any]:
        return {
            "satisfied": self.satisfied,
            "summary": self._summary(),
            "worst": {"what": self._worst, "by": finite(self._violation.amount)},
            "cautions": [concern.to_dict(self._source) for concern in self._concerns],
        }

    def _summary(self) -> str:
        subject, amount = self._source.subject, self._violation.amount
        if self.satisfied and self._concerns:
            return f"The values satisfy {subject}, with {counted(len(self._concerns), 'caution')}."
        if self.satisfied:
            return f"The values satisfy {subject}, and nothing casts doubt on them."
        why = f"they violate {self._worst} by {amount:.3g} of its size"
        if amount == np.inf:
            why = f"{self._worst} can't be evaluated, as a value is missing or out of its domain"
        elif np.isnan(self._verdict.evaluation.objective):
            why = "its objective is undefined"
        return f"The values don't satisfy {subject}: {why}."

    def _chapters(self) -> list[Chapter]:
        return [Chapter(self._summary(), [section_of(self._concerns)])]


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
