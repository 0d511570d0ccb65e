"""Finding a better point along a step, by an exact penalty with second-order correction."""

import math
from collections.abc import Iterator

import numpy as np

from ipresolve.interval.rounding import EPSILON
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import closing_changes
from ipresolve.numerics.kkt import OUTWARD, KktSystem
from ipresolve.problem.graph import Floats, Indices

_MAX_BACKTRACKS, _MAX_SECOND_ORDER_CORRECTIONS = 8, 8
_UNBOUNDED_STEP = 1e6  # a step that only the damping has ended, in the sizes of the variables
_TANGENT_STEPS = 0.3, 0.03, 0.003  # along a tangent, in those sizes
_NOISE_MARGIN = 10.0  # on an estimate of rounding errors


def is_defined(evaluation: Evaluation, system: KktSystem) -> bool:
    """Return whether all values are finite, and so are the derivatives that were at the start."""
    if not (math.isfinite(evaluation.objective) and np.isfinite(evaluation.bodies).all()):
        return False
    was_finite = np.isfinite(system.evaluation.raw_jacobian)
    return bool(np.isfinite(evaluation.raw_jacobian[was_finite]).all())


class LineSearch:
    """A line search corrects with the system's latest factors, which must be for these sides."""

    def __init__(self, system: KktSystem, multipliers: Floats, sides: Indices) -> None:
        self._system, self._sides = system, sides
        start, problem = system.evaluation, system.evaluation.problem
        noise = _NOISE_MARGIN * start.rounding.noise
        noise = np.append(noise[system.layout.free], noise[problem.rows["node"]]) / system.sizes
        self._noise = np.fmax(noise, _NOISE_MARGIN * EPSILON)
        # The penalty is exact if it exceeds the multipliers, which may all be zero.
        self._penalty = 2 * abs(multipliers[system.is_row]).max(initial=0) + 1
        objective_noise = _NOISE_MARGIN * start.rounding.noise[problem.objectives[0]]
        self._merit_noise = objective_noise / system.objective_size + abs(multipliers) @ self._noise

    def along(self, step: Floats) -> Evaluation | None:
        """Backtrack to the first point that is clearly better than the start."""
        if not (length := abs(step).max()) > 0:
            return None
        shares = min(0.5, 1 / length) / 4.0 ** np.arange(_MAX_BACKTRACKS)
        for share in [1.0, *shares] if length < _UNBOUNDED_STEP else shares:
            if (end := self._better_after(share * step, share)) is not None:
                return end
        return None

    def along_both_signs(self, tangent: Floats) -> Evaluation | None:
        """Return the lower point on either side, if one is clearly better than the start."""
        for stride in _TANGENT_STEPS if tangent.any() else ():
            step = stride * tangent / abs(tangent).max()
            if ends := list(filter(None, [self._better_after(step), self._better_after(-step)])):
                return min(ends, key=self._merit_change)
        return None

    def has_lower_beyond(self, step: Floats) -> bool:
        """Look for a lower point at multiples of this step, up to the first side in its way."""
        system = self._system
        rates = OUTWARD * system.changes(step) * (self._sides == 0)
        room = np.where(rates > 0, system.gaps / rates, np.inf).min()
        multiples = np.unique(np.minimum(2.0 ** np.arange(np.log2(_UNBOUNDED_STEP)), room))
        for multiple in multiples[multiples >= 1]:
            ends = list(self._corrected(multiple * step))
            if any(self._merit_change(end) < -self._merit_noise for end in ends):
                return True
            if not ends or self._violation(system.gaps_at(ends[-1])) > 1:  # There is no way on.
                break
        return False

    def stays_level(self, step: Floats) -> bool:
        """Return whether the objective stays the same, to rounding, over most of this step."""
        for end in self._corrected(step):
            moves = (end.point - self._system.evaluation.point)[self._system.layout.free]
            length = abs(moves / self._system.sizes[: len(moves)]).max()
            level = self._merit_noise + Tolerances.singularity * length
            if length > abs(step).max() / 2 and abs(self._merit_change(end)) <= level:
                return True
        return False

    def is_no_worse(self, end: Evaluation) -> bool:
        return bool(self._merit_change(end) <= self._merit_noise)

    def is_lost_in_rounding(self, step: Floats) -> bool:
        """Return whether the active sides hold, and the step's gain is within rounding errors."""
        system = self._system
        if (abs(closing_changes(system.gaps, self._sides)) > self._noise).any():
            return False
        return bool(abs(system.gradient @ step) <= self._merit_noise)

    def _better_after(self, step: Floats, share: float = 1.0) -> Evaluation | None:
        allowed = max(self._violation(self._system.gaps), Tolerances.feasibility)
        for end in self._corrected(step, share):
            # Far from the rows no penalty is exact, and a lower point there would show nothing.
            is_feasible = self._violation(self._system.gaps_at(end)) <= allowed
            if is_feasible and self._merit_change(end) < -self._merit_noise:
                return end if is_defined(end, self._system) else None
        return None

    def _corrected(self, step: Floats, share: float = 1.0) -> Iterator[Evaluation]:
        """Yield the step's end, and corrections that close this share of each active gap."""
        system, last = self._system, np.inf
        wanted = (1 - share) * system.gaps.clip(0)
        for _ in range(_MAX_SECOND_ORDER_CORRECTIONS):
            end = system.evaluation.at(system.point_after(step, self._sides * (share == 1)))
            if not (math.isfinite(end.objective) and np.isfinite(end.bodies).all()):
                return
            yield end
            targets = closing_changes(system.gaps_at(end) - wanted, self._sides)
            if not (abs(targets) > self._noise).any() or not abs(targets).max() < last:
                return
            step, last = step + system.solve(0 * step, targets)[0], abs(targets).max()

    def _merit_change(self, end: Evaluation) -> float:
        system = self._system
        rise = system.sign * (end.objective - system.evaluation.objective) / system.objective_size
        before, after = self._violation(system.gaps), self._violation(system.gaps_at(end))
        return float(rise + self._penalty * (after - before))

    def _violation(self, gaps: Floats) -> float:
        return float((-gaps.min(axis=0) - self._noise).clip(0).sum())
