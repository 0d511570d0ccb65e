"""Whether an objective has any freedom at a point, and what a search for its optimum shows."""

import math
import threading
from functools import cached_property

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.factors import Solver
from ipresolve.numerics.kkt import KktLayout
from ipresolve.numerics.rank import Pseudoinverse, factorize_if_regular
from ipresolve.numerics.sqp import SqpState, has_moved
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import NONE


class Freedom:
    """The degrees of freedom that the equations leave at a point, shifted to hold there."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, rows = evaluation, evaluation.problem.rows
        is_equation, derivatives = rows["lower"] == rows["upper"], evaluation.derivatives
        self.idle = np.flatnonzero(is_equation & ~evaluation.has_unknown[:-1])
        """The equations of fixed variables alone."""
        self.is_loose = evaluation.is_free.copy()
        """By variable: in no equation, like a limit that is not in use."""
        self.is_loose[derivatives.columns[np.append(is_equation, False)[derivatives.rows]]] = False
        self._is_posed = is_equation & evaluation.has_unknown[:-1]
        self._is_unknown = evaluation.is_free & (evaluation.has_unknown[-1] | ~self.is_loose)
        self.is_defined = bool(np.isfinite(evaluation.bodies[self._is_posed]).all())

    @cached_property
    def objective_has_choice(self) -> bool:
        if not self.evaluation.has_unknown[-1]:
            return False
        if self._is_posed.sum() < self._is_unknown.sum():
            return True
        if self.solve is not None or (inverse := self.pseudoinverse) is None:
            return False
        return len(inverse.null_space(inverse.is_variable)) > 0

    @cached_property
    def equations(self) -> Subsystem:
        targets = np.where(self._is_posed, np.nan_to_num(self.evaluation.bodies), np.nan)
        equations = Subsystem.around(self.evaluation, targets, self._is_unknown)
        equations.floor = 1.0
        return equations

    @cached_property
    def linear(self) -> Linear:
        return self.equations.at(self.equations.start)

    @cached_property
    def solve(self) -> Solver | None:
        """The Jacobian's solver, or None unless the equations are square and regular."""
        is_square = self.is_defined and self._is_posed.sum() == self._is_unknown.sum()
        return factorize_if_regular(self.equations, self.linear.entries) if is_square else None

    @cached_property
    def pseudoinverse(self) -> Pseudoinverse | None:
        """The Jacobian's pseudoinverse; None if it is undefined, or its factors might fill in."""
        if not self.is_defined or 0 in self.equations.shape:
            return None
        return Pseudoinverse.of_jacobian(self.equations, self.linear.entries)


class KktLayoutCache(threading.local):
    """Keeps the ordering of the last KKT matrix for the next, separately in each thread."""

    _last: KktLayout | None = None

    def for_search_from(self, start: Evaluation) -> KktLayout | None:
        """Return a layout; None if there is an either-or, a missing value or too little time."""
        problem, derivatives = start.problem, start.derivatives
        if problem.sets or (problem.rows["partner"] != NONE).any() or not start.has_unknown[-1]:
            return None
        if not (np.isfinite(start.bodies).all() and math.isfinite(start.objective)):
            return None
        if self._last is None or not self._last.suits(derivatives, start.is_free):
            self._last = KktLayout(derivatives, start.is_free)
        return self._last if self._last.matrix.fits_time_limit() else None

    @property
    def bytes(self) -> int:
        """The approximate memory that it keeps for this thread."""
        return self._last.matrix.bytes if self._last else 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KktLayoutCache, ()


def is_clearly_lower(end: Evaluation, start: Evaluation, sign: float, share: float) -> bool:
    """Return whether the objective fell by this share, and by more than a barrier explains."""
    size = max(abs(start.objective), Tolerances.gain * start.scale.objective)
    gain = sign * (start.objective - end.objective)
    is_lower = gain > share * min(size, start.scale.objective)
    return is_lower and has_moved(start, end, Tolerances.activity)


def multipliers_of(search: SqpState) -> Multipliers:
    """Return a search's multipliers. A variable whose bounds meet gets the rest of its gradient."""
    (of_rows, of_bounds), end, sign = search.multipliers, search.end, search.system.sign
    derivatives, variables = end.derivatives, end.problem.variables
    shares = np.append(-of_rows, sign)[derivatives.rows] * end.jacobian
    is_pinned = ~(end.is_free | variables["fixed"] | variables["integer"])
    of_bounds += is_pinned * np.bincount(derivatives.columns, shares, len(of_bounds))
    error = float(abs(search.system.residual(search.scaled_duals, end)).max(initial=0))
    return Multipliers.of(np.append(of_rows, of_bounds), len(of_rows), sign, error)
