"""Looking a point over for every kind of caution but units, and for the errors of its values."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.factors import pseudorandom
from ipresolve.numerics.rank import least_norm
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.names import Names
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import OutOfTime, with_grace
from ipresolve.solving.cautions import messages
from ipresolve.solving.cautions.collapsed import coinciding, vanished
from ipresolve.solving.cautions.messages import Concern
from ipresolve.solving.cautions.rank import Rank
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.solving.judge.verdict import Verdict


@dataclass
class Review:
    raw: Problem  # as it was read
    names: Names
    verdict: Verdict
    # By variable, lower where a user would sooner fix or free it. It is asked only if need be.
    reluctance: Callable[[Indices], Floats] | None = None

    def concerns(self, given: Floats | None = None) -> list[Concern]:
        """List the cautions. `given` is the unpolished point, if that is what the user keeps."""
        found: list[Concern] = []
        with suppress(OutOfTime, TooDense), with_grace(), np.errstate(all="ignore"):
            for step in (self._of_accuracy(given), self._of_rank(), self._of_vanishing()):
                found += step
        return found

    @cached_property
    def rank(self) -> Rank:
        return Rank(Freedom(self.verdict.evaluation), self.verdict.search)

    def _of_accuracy(self, given: Floats | None) -> Iterator[Concern]:
        verdict = self.verdict
        if verdict.holds and len(variables := verdict.uncertain_variables(given)):
            point = verdict.evaluation.point if given is None else given
            remaining = 0 if verdict.errors is None else verdict.errors
            errors = verdict.evaluation.point - point + remaining
            yield messages.inaccurate(self.names, variables, point, errors, given is not None)

    def _of_rank(self) -> Iterator[Concern]:
        rank, point = self.rank, self.verdict.evaluation.point
        free, redundant = rank.undetermined, rank.redundant
        is_singular = free.dimension and redundant.vectors is not None and self.verdict.holds
        if is_singular and (groups := coinciding(self._as_written, point, redundant.members)):
            yield messages.coinciding(self.names, groups)
            return
        rows, count = redundant.members, redundant.dimension
        if free.dimension:
            variables, has_objective = self._ranked(free.members), rank.freedom.objective_has_choice
            yield messages.undetermined(self.names, variables, free.dimension, has_objective)
            # Equations of fixed variables are only checks, but may hide a lost specification.
            idle = rank.freedom.idle
            idle = idle if len(idle) <= free.dimension - count else idle[:0]
            rows, count = np.append(rows, idle), count + len(idle)
        if count:
            yield messages.redundant(self.names, rows, self._ranked(self._fixed_in(rows)), count)

    def _of_vanishing(self) -> Iterator[Concern]:
        for variables, other in vanished(self.rank.freedom) if self.verdict.holds else ():
            yield messages.vanished(self.names, variables, other)

    def _fixed_in(self, rows: Indices) -> Indices:
        """Return the fixed variables whose change would make these rows contradict each other."""
        symbolic, vectors = self._as_written, self.rank.redundant.vectors
        values = symbolic.values(np.nan_to_num(self.verdict.evaluation.point, nan=1))
        matrix = jacobian(symbolic.raw, symbolic.raw.rows["node"][rows], values)
        weights = np.ones(len(rows)) if vectors is None else vectors[:, rows].sum(axis=0)
        weights[np.isin(rows, self.rank.freedom.idle)] = 1
        effect, most = abs(weights @ matrix), abs(weights) @ abs(matrix)
        matters = most > 0 if vectors is None else effect > Tolerances.involvement * most
        return np.flatnonzero(matters & symbolic.raw.variables["fixed"])

    def _ranked(self, variables: Indices) -> Indices:
        if self.reluctance is None:
            return variables
        return variables[np.argsort(self.reluctance(variables), kind="stable")]

    @cached_property
    def _as_written(self) -> Symbolic:
        return Symbolic.of(self.raw)


_NULL_PROBE_STEP = 1e-6  # along an undetermined direction, in the sizes of the variables


class ErrorEstimator:
    """Estimates the error of any quantity at `point`, as it was before the judge polished it."""

    def __init__(self, review: Review, point: Floats) -> None:
        self.review, self._point = review, point

    def of(self, value_at: Callable[[Floats], float]) -> float:
        with np.errstate(all="ignore"):
            value, (better, noise) = value_at(self._point), self._moves
            if self._is_open(value_at):
                return np.inf
            error = abs(value_at(better) - value) + abs(value_at(self._point + noise) - value)
        return np.inf if np.isnan(error) else error

    def _is_open(self, value_at: Callable[[Floats], float]) -> bool:
        """Return whether the quantity changes along a direction that the model leaves free."""
        freedom, free = self.review.rank.freedom, self.review.rank.undetermined
        point, sizes = freedom.evaluation.point, freedom.evaluation.scale.variables
        is_open = freedom.is_loose & (not freedom.objective_has_choice)
        is_open[free.members] |= free.vectors is None
        direction = is_open * np.cos(np.arange(len(is_open)))
        if free.vectors is not None:
            mixture = free.vectors.sum(axis=0) / sizes
            direction[free.members] += mixture[free.members] / abs(mixture).max()
        step = _NULL_PROBE_STEP * direction * sizes
        change = value_at(point + step) - value_at(point - step)
        return not abs(change) <= Tolerances.involvement * _NULL_PROBE_STEP * abs(value_at(point))

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """The point where Newton's method leads, and how far the rows' rounding may move it."""
        freedom, verdict = self.review.rank.freedom, self.review.verdict
        evaluation, equations, linear = freedom.evaluation, freedom.equations, freedom.linear
        rows, better = evaluation.problem.rows[equations.chosen], evaluation.point.copy()
        noise = np.zeros(len(better))
        if 0 not in equations.shape:
            if (solve := freedom.solve or least_norm(equations, linear.entries)) is None:
                return better + np.nan, noise
            residuals = evaluation.bodies[equations.chosen] - rows["lower"]
            rounding = evaluation.rounding.noise[rows["node"]] * np.sign(pseudorandom(len(rows)))
            better[equations.unknowns] -= linear.scales * solve(residuals / linear.norms)
            noise[equations.unknowns] = linear.scales * solve(rounding / linear.norms)
        if verdict.search is not None:
            return verdict.search.end.point, noise
        return better if verdict.better_start is None else verdict.better_start, noise
