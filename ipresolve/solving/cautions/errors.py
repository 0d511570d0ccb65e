"""The error of any quantity at a point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.factors import erratic
from ipresolve.numerics.rank import least_norm
from ipresolve.problem.graph import Floats
from ipresolve.solving.cautions.review import Review

_NULL_PROBE_STEP = 1e-6  # along an undetermined direction, in the sizes of the variables


class Errors:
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
            rounding = evaluation.rounding.noise[rows["node"]] * np.sign(erratic(len(rows)))
            better[equations.unknowns] -= linear.scales * solve(residuals / linear.norms)
            noise[equations.unknowns] = linear.scales * solve(rounding / linear.norms)
        if verdict.search is not None:
            return verdict.search.end.point, noise
        return better if verdict.better_start is None else verdict.better_start, noise
