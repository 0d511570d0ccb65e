"""The values, derivatives and scale of a problem at one point. Each is computed on demand."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.rounding import Rounding, rounding_at, term_sizes
from ipresolve.nlp.scale import Scale
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices
from ipresolve.problem.problem import Problem


def roots_of(problem: Problem) -> Indices:
    """The rows, and then the first objective."""
    return as_indices(problem.rows["node"], problem.objectives[:1])


class Evaluation:
    """Whatever needs the derivatives raises TooDense if they are."""

    def __init__(
        self, problem: Problem, point: Floats, derivatives: Callable[[], Derivatives] | None = None
    ) -> None:
        """The derivatives are those of `roots_of` the problem."""
        self.problem, self.point = problem, point
        self._derivatives = derivatives or cache(lambda: Derivatives(problem, roots_of(problem)))
        self.values = values_at(problem, point)
        self.bodies = self.values[problem.rows["node"]]
        self.objective = float(self.values[problem.objectives[:1]].sum())
        self.bounds = np.array([problem.variables["lower"], problem.variables["upper"]])

    def at(self, point: Floats) -> "Evaluation":
        """Of the same problem at another point."""
        other = Evaluation(self.problem, point, self._derivatives)
        other.is_free = self.is_free
        return other

    def inside(self) -> "Evaluation":
        """At the nearest point within the bounds of the free variables."""
        point = np.where(self.is_free, np.clip(self.point, *self.bounds), self.point)
        return self if np.array_equal(point, self.point, equal_nan=True) else self.at(point)

    @property
    def derivatives(self) -> Derivatives:
        return self._derivatives()

    @cached_property
    def raw_jacobian(self) -> Floats:
        """By entry of the derivatives. One may be infinite or undefined."""
        return self.derivatives.entries(self.values)

    @cached_property
    def jacobian(self) -> Floats:
        """With 0 for each entry that is infinite or undefined."""
        return np.where(np.isfinite(self.raw_jacobian), self.raw_jacobian, 0)

    @cached_property
    def rounding(self) -> Rounding:
        return rounding_at(self.problem, self.values)

    @cached_property
    def scale(self) -> Scale:
        slopes, jacobian = self.rounding.slopes, self.jacobian
        with np.errstate(all="ignore"):
            return Scale(
                self.problem, self.derivatives, self.values, slopes, jacobian, self.is_free
            )

    @cached_property
    def summands(self) -> Floats:
        """By row: the magnitudes of its terms and of its value, added up."""
        roots = self.problem.rows["node"]
        return abs(self.bodies) + term_sizes(self.problem.graph, roots, self.values)

    @cached_property
    def violations(self) -> Floats:
        """By row, in its own units. It is NaN where a row is undefined."""
        rows = self.problem.rows
        return abs(self.bodies - np.clip(self.bodies, rows["lower"], rows["upper"]))

    @cached_property
    def is_free(self) -> Mask:
        """By variable: it is continuous, may move, and a row or the objective holds it."""
        variables, is_used = self.problem.variables, np.zeros(len(self.point), bool)
        is_used[self.derivatives.columns] = True
        is_discrete = variables["integer"] | variables["irregular"]
        return is_used & ~variables["fixed"] & ~is_discrete & (self.bounds[0] < self.bounds[1])

    @cached_property
    def has_unknown(self) -> Mask:
        """By row, and then for the objective: it holds a free variable."""
        derivatives, found = self.derivatives, np.zeros(len(self.bodies) + 1, bool)
        found[derivatives.rows[self.is_free[derivatives.columns]]] = True
        return found
