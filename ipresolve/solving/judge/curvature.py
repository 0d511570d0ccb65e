"""Whether a stationary point is a minimum, along the directions that its active rows leave."""

from collections.abc import Callable

import numpy as np

from ipresolve.equations.factors import splitter
from ipresolve.problem.graph import Floats
from ipresolve.solving.judge.reading import Reading

_ACTIVE = 1e-6  # a relative gap
_DIRECTIONS = 30  # Lanczos's method finds a clearly negative curvature in far fewer
_FLAT = 1e-6  # beside the largest curvature, and beside the objective and its slopes
_STRIDE = 0.1  # relative to the variables


class Tangents:
    """`sign` is -1 if the objective is maximised."""

    def __init__(self, reading: Reading, sign: float) -> None:
        self._reading, self._sign, rows = reading, sign, reading.problem.rows
        gaps = np.minimum(reading.bodies - rows["lower"], rows["upper"] - reading.bodies)
        is_active = gaps <= _ACTIVE * np.maximum(rows["scale"], reading.terms)
        room = np.minimum(reading.point - reading.bounds[0], reading.bounds[1] - reading.point)
        is_loose = reading.is_free & (room > _ACTIVE * reading.sizes)
        self._active = active = reading.as_equations(
            np.where(is_active, reading.bodies, np.nan), is_loose
        )
        active.budget.deadline = np.inf
        linear, own = active.at(active.start, floor=1.0), reading.derivatives
        gradient = np.bincount(own.columns, reading.slopes * (own.rows == len(rows)), len(room))
        self._scales, self._slopes = linear.scales, sign * gradient[is_loose] * linear.scales
        self._split = splitter(active, linear.entries) if is_loose.any() else None
        self.multipliers = np.zeros(len(rows))
        """Those that fit best, by row. The gradient is the rows' times these."""
        if self._split is not None:
            self.multipliers[active.chosen] = self._split(self._slopes)[1] / linear.norms

    def descent(self) -> Floats | None:
        """A start on the way down, if the point is a saddle or a maximum."""
        reading, active, split = self._reading, self._active, self._split
        if split is None:
            return None
        weights = np.append(-self.multipliers, self._sign)
        hessian, padded = (
            reading.derivatives.hessian(reading.values, weights),
            np.zeros(len(reading.point)),
        )

        def bent(direction: Floats) -> Floats:
            padded[active.unknowns] = direction * self._scales
            return hessian.times(padded)[active.unknowns] * self._scales

        basis, images = _krylov_space(bent, lambda vector: split(vector)[0], len(self._scales))
        if len(basis) == 0 or not np.isfinite(images).all():
            return None
        curvatures, directions = np.linalg.eigh(basis @ images.T)
        if curvatures[0] >= -_FLAT * max(curvatures[-1], abs(reading.goal), *abs(self._slopes)):
            return None
        direction = directions[:, 0] @ basis
        step = _STRIDE * self._scales * direction / direction[abs(direction).argmax()]
        return active.whole(active.moved(active.start, step))


def _krylov_space(
    bent: Callable[[Floats], Floats], projected: Callable[[Floats], Floats], width: int
) -> tuple[Floats, Floats]:
    """An orthonormal basis of tangents, and their images."""
    basis, images, vector = np.zeros((0, width)), [], np.sin(np.arange(width) ** 2 + 1.0)
    for _ in range(min(width, _DIRECTIONS)):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves the rounding errors of what it removes.
            vector = projected(vector - (basis @ vector) @ basis)
        if not np.linalg.norm(vector) > 1e-8 * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := bent(basis[-1]))
    return basis, np.array(images)
