"""The values, derivatives and scale of a problem at one point. Each is computed on demand."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.scale import Scale
from ipresolve.nlp.values import Rounding, rounding_at, term_sizes, values_at
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices
from ipresolve.problem.problem import Problem


def roots_of(problem: Problem) -> Indices:
    """Return the nodes of the rows, followed by that of the first objective."""
    return as_indices(problem.rows["node"], problem.objectives[:1])


class Evaluation:
    """Every member that needs the derivatives raises TooDense if they are too dense."""

    def __init__(
        self, problem: Problem, point: Floats, derivatives: Callable[[], Derivatives] | None = None
    ) -> None:
        """`derivatives`, if given, must return those of `roots_of(problem)`."""
        self.problem, self.point = problem, point
        self._derivatives = derivatives or cache(lambda: Derivatives(problem, roots_of(problem)))
        self.values = values_at(problem, point)
        self.bodies = self.values[problem.rows["node"]]
        self.objective = float(self.values[problem.objectives[:1]].sum())
        self.bounds = np.array([problem.variables["lower"], problem.variables["upper"]])

    def at(self, point: Floats) -> "Evaluation":
        """Evaluate the same problem at another point."""
        other = Evaluation(self.problem, point, self._derivatives)
        other.is_free = self.is_free
        return other

    def inside(self) -> "Evaluation":
        """Evaluate at the nearest point within the bounds of the free variables."""
        point = np.where(self.is_free, np.clip(self.point, *self.bounds), self.point)
        return self if np.array_equal(point, self.point, equal_nan=True) else self.at(point)

    @property
    def derivatives(self) -> Derivatives:
        return self._derivatives()

    @cached_property
    def raw_jacobian(self) -> Floats:
        """Return the Jacobian's entries, which may be infinite or undefined."""
        return self.derivatives.entries(self.values)

    @cached_property
    def jacobian(self) -> Floats:
        """Return the Jacobian's entries, with 0 for those that are infinite or undefined."""
        return np.where(np.isfinite(self.raw_jacobian), self.raw_jacobian, 0)

    @cached_property
    def rounding(self) -> Rounding:
        return rounding_at(self.problem, self.values)

    @cached_property
    def scale(self) -> Scale:
        problem, partials, jacobian = self.problem, self.rounding.partials, self.jacobian
        with np.errstate(all="ignore"):
            return Scale(problem, self.derivatives, self.values, partials, jacobian, self.is_free)

    @cached_property
    def term_magnitudes(self) -> Floats:
        """Return for each row the sum of the magnitudes of its terms and of its value."""
        roots = self.problem.rows["node"]
        return abs(self.bodies) + term_sizes(self.problem.graph, roots, self.values)

    @cached_property
    def violations(self) -> Floats:
        """Return each row's violation in its own units, or NaN where it is undefined."""
        rows = self.problem.rows
        return abs(self.bodies - np.clip(self.bodies, rows["lower"], rows["upper"]))

    @cached_property
    def is_free(self) -> Mask:
        """Mark the continuous variables that may move and appear in a row or the objective."""
        variables, is_used = self.problem.variables, np.zeros(len(self.point), bool)
        is_used[self.derivatives.columns] = True
        is_discrete = variables["integer"] | variables["irregular"]
        return is_used & ~variables["fixed"] & ~is_discrete & (self.bounds[0] < self.bounds[1])

    @cached_property
    def has_unknown(self) -> Mask:
        """Mark the rows, and then the objective, that contain a free variable."""
        derivatives, found = self.derivatives, np.zeros(len(self.bodies) + 1, bool)
        found[derivatives.rows[self.is_free[derivatives.columns]]] = True
        return found
