"""Whether an objective has any freedom at a point, and what a search for its optimum shows."""

import math
import threading

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.kkt import KktLayout
from ipresolve.numerics.sqp import Descent, has_moved
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import NONE


class Layouts(threading.local):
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
        return self._last if self._last.matrix.fits_the_time() else None

    @property
    def bytes(self) -> int:
        """The approximate memory that it keeps for this thread."""
        return self._last.matrix.bytes if self._last else 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Layouts, ()


def is_clearly_lower(end: Evaluation, start: Evaluation, sign: float, share: float) -> bool:
    """Return whether the objective fell by this share, and by more than a barrier explains."""
    size = max(abs(start.objective), Tolerances.gain * start.scale.objective)
    gain = sign * (start.objective - end.objective)
    is_lower = gain > share * min(size, start.scale.objective)
    return is_lower and has_moved(start, end, Tolerances.activity)


def multipliers_of(search: Descent) -> Multipliers:
    """Return a search's multipliers. A variable whose bounds meet gets the rest of its gradient."""
    (of_rows, of_bounds), end, sign = search.multipliers, search.end, search.system.sign
    derivatives, variables = end.derivatives, end.problem.variables
    shares = np.append(-of_rows, sign)[derivatives.rows] * end.jacobian
    is_pinned = ~(end.is_free | variables["fixed"] | variables["integer"])
    of_bounds += is_pinned * np.bincount(derivatives.columns, shares, len(of_bounds))
    error = float(abs(search.system.residual(search.forces, end)).max(initial=0))
    return Multipliers.of(np.append(of_rows, of_bounds), len(of_rows), sign, error)
