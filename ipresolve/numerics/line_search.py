"""Finding a better point along a step, by an exact penalty with second-order correction."""

import math
from collections.abc import Iterator

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import targets_of
from ipresolve.numerics.kkt import OUTWARD, KktSystem
from ipresolve.problem.graph import Floats, Indices

_MOST_BACKTRACKS, _MOST_CORRECTIONS = 8, 8
_ENDLESS = 1e6  # a step that only the damping has ended, in the sizes of the variables
_STRIDES = 0.3, 0.03, 0.003  # along a tangent, in those sizes
_SAFETY = 10.0  # on an estimate of rounding errors
_EPSILON = 2.0**-52


def is_defined(evaluation: Evaluation, system: KktSystem) -> bool:
    """Whether it has its values, and no more infinite slopes than the system's own point."""
    if not (math.isfinite(evaluation.objective) and np.isfinite(evaluation.bodies).all()):
        return False
    was_finite = np.isfinite(system.evaluation.raw_jacobian)
    return bool(np.isfinite(evaluation.raw_jacobian[was_finite]).all())


class LineSearch:
    """It corrects with the system's latest factors, which must hold these sides."""

    def __init__(self, system: KktSystem, forces: Floats, sides: Indices) -> None:
        self._system, self._forces, self._sides = system, forces, sides
        start, problem = system.evaluation, system.evaluation.problem
        noise = _SAFETY * start.rounding.noise
        noise = np.append(noise[system.layout.free], noise[problem.rows["node"]]) / system.sizes
        self._noise = np.fmax(noise, _SAFETY * _EPSILON)
        # The penalty is exact if it exceeds the forces, which may be none.
        self._penalty = 2 * abs(forces[system.is_row]).max(initial=0) + 1
        of_objective = _SAFETY * start.rounding.noise[problem.objectives[0]] / system.objective_size
        self._merit_noise = of_objective + abs(forces) @ self._noise

    def along(self, step: Floats) -> Evaluation | None:
        """Backtracking, to the first point that is clearly better than the start."""
        if not (length := abs(step).max()) > 0:
            return None
        shares = min(0.5, 1 / length) / 4.0 ** np.arange(_MOST_BACKTRACKS)
        for share in [1.0, *shares] if length < _ENDLESS else shares:
            if (end := self._better_after(share * step, share)) is not None:
                return end
        return None

    def either_way(self, tangent: Floats) -> Evaluation | None:
        """The lower of the points on its two sides, if one is clearly better than the start."""
        for stride in _STRIDES if tangent.any() else ():
            step = stride * tangent / abs(tangent).max()
            if ends := list(filter(None, [self._better_after(step), self._better_after(-step)])):
                return min(ends, key=self._rise)
        return None

    def has_lower_beyond(self, step: Floats) -> bool:
        """At multiples of this step, up to the first side that stands in its way."""
        system = self._system
        rates = OUTWARD * system.changes(step) * (self._sides == 0)
        room = np.where(rates > 0, system.gaps / rates, np.inf).min()
        multiples = np.unique(np.minimum(2.0 ** np.arange(np.log2(_ENDLESS)), room))
        for multiple in multiples[multiples >= 1]:
            ends = list(self._corrected(multiple * step))
            if any(self._rise(end) < -self._merit_noise for end in ends):
                return True
            if not ends or self._violation(system.gaps_at(ends[-1])) > 1:  # There is no way on.
                break
        return False

    def stays_level(self, step: Floats) -> bool:
        """Whether the objective can't tell the end of most of this step from its start."""
        for end in self._corrected(step):
            moves = (end.point - self._system.evaluation.point)[self._system.layout.free]
            length = abs(moves / self._system.sizes[: len(moves)]).max()
            level = self._merit_noise + Tolerances.singularity * length
            if length > abs(step).max() / 2 and abs(self._rise(end)) <= level:
                return True
        return False

    def is_no_worse(self, end: Evaluation) -> bool:
        return bool(self._rise(end) <= self._merit_noise)

    def is_lost_in_rounding(self, step: Floats) -> bool:
        """Whether the active sides hold, and the objective can't tell the step from none."""
        system = self._system
        if (abs(targets_of(system.gaps, self._sides)) > self._noise).any():
            return False
        return bool(abs(system.gradient @ step) <= self._merit_noise)

    def _better_after(self, step: Floats, share: float = 1.0) -> Evaluation | None:
        allowed = max(self._violation(self._system.gaps), Tolerances.feasibility)
        for end in self._corrected(step, share):
            # Far from the rows no penalty is exact, and a lower point there would show nothing.
            is_feasible = self._violation(self._system.gaps_at(end)) <= allowed
            if is_feasible and self._rise(end) < -self._merit_noise:
                return end if is_defined(end, self._system) else None
        return None

    def _corrected(self, step: Floats, share: float = 1.0) -> Iterator[Evaluation]:
        """The end of the step, and points ever closer to closing this share of each active gap."""
        system, last = self._system, np.inf
        wanted = (1 - share) * system.gaps.clip(0)
        for _ in range(_MOST_CORRECTIONS):
            end = system.evaluation.at(system.point_after(step, self._sides * (share == 1)))
            if not (math.isfinite(end.objective) and np.isfinite(end.bodies).all()):
                return
            yield end
            targets = targets_of(system.gaps_at(end) - wanted, self._sides)
            if not (abs(targets) > self._noise).any() or not abs(targets).max() < last:
                return
            step, last = step + system.solve(0 * step, targets)[0], abs(targets).max()

    def _rise(self, end: Evaluation) -> float:
        """Of the merit function."""
        system = self._system
        rise = system.sign * (end.objective - system.evaluation.objective) / system.objective_size
        before, after = self._violation(system.gaps), self._violation(system.gaps_at(end))
        return float(rise + self._penalty * (after - before))

    def _violation(self, gaps: Floats) -> float:
        return float((-gaps.min(axis=0) - self._noise).clip(0).sum())
