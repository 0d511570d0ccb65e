"""What is measured of a problem at one point."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.rounding import term_sizes
from ipresolve.nlp.values import values_at
from ipresolve.numerics.subsystem import Subsystem
from ipresolve.problem.graph import Floats, Mask
from ipresolve.problem.problem import Problem

_LEAST_SIZE = 1e-18  # Far below it lies the noise that Newton's method leaves of an absent species.


class Reading:
    """The roots of the derivatives are the rows, and then the first objective."""

    def __init__(
        self, problem: Problem, derivatives: Callable[[], Derivatives], point: Floats
    ) -> None:
        self.problem, self._derivatives, self.point = problem, derivatives, point
        self.values = values_at(problem, point)
        self.bodies = self.values[problem.rows["node"]]
        self.goal = float(self.values[problem.objectives[:1]].sum())
        self.bounds = np.array([problem.variables["lower"], problem.variables["upper"]])

    @property
    def derivatives(self) -> Derivatives:
        return self._derivatives()

    @cached_property
    def slopes(self) -> Floats:
        """By entry. One that is infinite or undefined counts as none."""
        entries = self.derivatives.entries(self.values)
        return np.where(np.isfinite(entries), entries, 0)

    @cached_property
    def reach(self) -> Floats:
        """By row: how far it moves, to first order, if each variable moves by its own value."""
        own, count = self.derivatives, len(self.bodies)
        return np.bincount(own.rows, abs(self.slopes * self.point[own.columns]), count)[
            :count
        ].astype(float)

    @cached_property
    def summands(self) -> Floats:
        """By row: the magnitudes of its terms and of its value, added up."""
        return abs(self.bodies) + term_sizes(
            self.problem.graph, self.problem.rows["node"], self.values
        )

    @cached_property
    def terms(self) -> Floats:
        return self.reach + self.summands

    @cached_property
    def is_free(self) -> Mask:
        variables, is_held = self.problem.variables, np.zeros(len(self.point), bool)
        is_held[self.derivatives.columns] = True
        is_whole = variables["integer"] | variables["irregular"]
        return is_held & ~variables["fixed"] & ~is_whole & (self.bounds[0] < self.bounds[1])

    @cached_property
    def rivals(self) -> Floats:
        """By variable: the least value at which it would rival the terms of one of its rows."""
        own, least = self.derivatives, np.full(len(self.point), np.inf)
        ratios = np.append(self.terms, np.inf)[own.rows] / abs(self.slopes)
        np.fmin.at(least, own.columns, np.where(ratios > 0, ratios, np.inf))
        return least

    @cached_property
    def sizes(self) -> Floats:
        """A trace that a row hinges on is measured by itself, and a difference by its terms."""
        return np.clip(self.rivals, _LEAST_SIZE, np.maximum(1, abs(np.nan_to_num(self.point))))

    def as_equations(
        self, targets: Floats, is_unknown: Mask, sizes: Floats | None = None
    ) -> Subsystem:
        """A row whose target is NaN is left out."""
        targets = np.append(targets, np.full(len(self.problem.objectives[:1]), np.nan))
        unknowns = np.flatnonzero(is_unknown)
        return Subsystem(
            self.derivatives,
            targets,
            unknowns,
            self.point,
            self.bounds,
            self.sizes if sizes is None else sizes,
        )
