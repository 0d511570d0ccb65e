"""Whether multipliers show that a point is stationary."""

import numpy as np

from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.presolve.postsolve.optimality import Optimality
from ipresolve.problem.graph import Floats
from ipresolve.solving.judge.reading import Reading

_CLOSE = 1e-6


def checked_multipliers(reading: Reading, forces: Floats, sign: float) -> Multipliers | None:
    """`forces` are those of the rows and of the bounds, for the objective times `sign`."""
    conditions = Optimality(reading.problem, reading.point, sign, reading.derivatives)
    forces, held = forces.copy(), np.flatnonzero(~reading.is_free)
    forces[conditions.row_count + held] = conditions.residual(forces)[held]
    error = conditions.error(forces)
    return Multipliers.of(forces, conditions.row_count, sign, error) if error <= _CLOSE else None
