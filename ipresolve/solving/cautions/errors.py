"""The error of any quantity at a point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipresolve.nlp.rounding import rounding_at
from ipresolve.numerics.factors import erratic, least_norm
from ipresolve.problem.graph import Floats
from ipresolve.solving.cautions.review import Review
from ipresolve.solving.judge.curvature import Tangents

_PROBE, _FELT = 1e-6, 1e-4  # a step along an open direction, and a change as a share of it


class Errors:
    """`point` is as it was before the judge polished it."""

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
        """Whether it changes along a direction that the model leaves free."""
        rank, reading = self.review.rank, self.review.verdict.reading
        free, is_open = rank.undetermined, rank.is_loose & (not rank.has_goal)
        is_open[free.members] |= free.vectors is None
        direction = is_open * reading.sizes * np.cos(np.arange(len(is_open)))
        direction += 0 if free.vectors is None else free.vectors.sum(axis=0)
        step, value = _PROBE * direction, value_at(reading.point)
        change = value_at(reading.point + step) - value_at(reading.point - step)
        return not abs(change) <= _FELT * _PROBE * abs(value)

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """Where Newton's method leads, and how far the rounding of the rows may move that."""
        rank, reading = self.review.rank, self.review.verdict.reading
        own, rows, noise = rank.equations, reading.problem.rows, np.zeros(len(reading.point))
        better = reading.point.copy()
        if 0 not in own.shape:
            if (solve := rank.solve or least_norm(own, rank.linear.entries)) is None:
                return better + np.nan, noise
            misses = (reading.bodies - rows["lower"])[own.chosen]
            blur = rounding_at(reading.problem, reading.values).noise[rows["node"][own.chosen]]
            blur *= np.sign(erratic(len(blur)))
            better[own.unknowns] -= rank.linear.scales * solve(misses / rank.linear.norms)
            noise[own.unknowns] = rank.linear.scales * solve(blur / rank.linear.norms)
        if rank.has_goal and rank.solve is None and self.review.verdict.holds:
            better += Tangents(reading, self.review.sign).step_to_the_optimum()
        start = self.review.verdict.better_start
        return better if start is None else start, noise
