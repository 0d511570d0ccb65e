"""Newton's method on the optimality conditions, with a few changes of the active set.

Each step solves a quadratic model by the primal-dual active-set method, so it stays within bounds.
"""

from functools import partial

import numpy as np

from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import Solver, Structure, erratic
from ipresolve.numerics.newton import Ending, newton
from ipresolve.numerics.stationary import Stationarity
from ipresolve.problem.graph import Floats, Mask

_MOST_REVISIONS = 12  # in all
_CONTRACTION = 0.5  # of the next step, or else the start is too far off to say where it leads
_MOST_CORRECTIONS, _BRISK = 4, 0.2  # with the same factors, and how fast they must shrink
# All that follow are scaled.
_CLOSE = 1e-4  # a step, which with its correction leaves an error of about its cube
_ROUNDING, _ABSENT = 1e-8, 1e-14  # what noise leaves of a step, and of a zero
_BLURRED = 1e-3  # of the rows' sizes: the move that this causes is a variable's least size
_BEYOND, _PULLED, _PRESSED = 1e-11, 1e-11, 1e-10  # an overstep and forces that aren't rounding
_GIVE = 1e-9  # of an active side, so that it may say the same as others
_BARRIER = 1e-12  # weaker than any that a solver leaves


def to_the_minimum(conditions: Stationarity, most_steps: int, has_multipliers: bool) -> Ending:
    """A root is a strict local minimum, by the inertia before its last step. Raises OutOfTime."""
    steps = _Steps(conditions)
    start = steps.predicted() if has_multipliers else steps.fitted()
    point, _, count = newton(
        conditions, start, most_steps, control=steps, factorise=steps.factorise
    )
    return (
        Ending(point, False, count) if steps.last is None else Ending(steps.last, True, count + 1)
    )


class _Steps:
    """The driver's linear solver, and its control. Both may change what is active."""

    def __init__(self, conditions: Stationarity) -> None:
        self._own, self._revisions, limits = conditions, 0, conditions.limits
        self._is_inequality = limits[0] < limits[1]
        # What rests at zero has no size of its own, nor may the terms around it.
        self._spans = np.maximum(conditions.spans, (limits == 0).any(axis=0))
        self._sizes, self._has_blur = conditions.scales[: conditions.width], False
        self.last: Floats | None = None

    def fitted(self) -> Floats:
        """The start, with the multipliers that leave the least forces."""
        own = self._own
        slopes = np.where(own.is_row[own.rows], own.linearised().entries, 0)
        solve = self._solver(slopes, own.is_pinned, (~own.is_row).astype(float))
        return own.unknowns - (
            solve(own.images * ~own.is_pinned * ~own.is_row) * own.is_row if solve else 0
        )

    def predicted(self) -> Floats:
        """The start, or where the factors of the last problem lead from it."""
        own, old = self._own, self._own.saddle.latest
        if old is None or not np.array_equal(old.is_pinned, own.is_pinned):
            return own.unknowns
        solve, start = (
            partial(self._with_pinned, old.entries, old.is_pinned),
            own.unknowns,
        )
        return self._onwards(start, solve(-own.misses()), solve)[0]

    def factorise(self, _: Structure, entries: Floats) -> Solver | None:
        while (solve := self._solver(entries, self._own.is_pinned)) is None:
            if not self._activate_blockers(entries):
                break
        return solve

    def __call__(self, _: Equations, point: Floats, linear: Linear, first: Solver) -> Floats | None:
        own, entries, revisions = self._own, linear.entries, self._revisions
        solve: Solver | None = first
        while solve and self._revise(entries, step := solve(-own.misses())):
            solve = self.factorise(own, entries) if self._revisions <= _MOST_REVISIONS else None
        if solve is None:
            return None
        after, lengths = self._onwards(point, step, solve)
        if after is point:
            return None
        own.residuals(after)
        if lengths[0] > _CLOSE or lengths[-1] > _CLOSE**2:
            return after
        # The inertia counts only if the multipliers in its Hessian were right too.
        forces, multipliers = abs(linear.residuals / linear.norms), abs(point / own.scales)
        most = _CLOSE * multipliers[own.width :].max(initial=1)
        if self._revisions > revisions or not forces[: own.width].max() <= most:
            return after
        # A side that is touched but not pressed stops no descent.
        is_idle = self._pressures(own.unknowns, own.images) < _PRESSED
        self.last = after if self._solver(entries, own.is_pinned ^ is_idle) else None
        return None

    def _onwards(self, point: Floats, step: Floats, solve: Solver) -> tuple[Floats, list[float]]:
        """By the step and further ones with the same factors, while they shrink. And their lengths.

        The point stays where it is unless the second step bears out the first.
        """
        own = self._own
        if not self._has_blur:
            # A difference that happens to vanish has no size, and is only as sharp as its terms.
            blur = abs(solve(own.is_row * ~own.is_pinned * own.spans * erratic(len(point))))
            self._sizes, self._has_blur = np.maximum(own.scales, _BLURRED * blur)[: own.width], True
        after, lengths = self._moved(point, step), [self._length(step)]
        for _ in range(_MOST_CORRECTIONS):
            length = self._length(step := solve(-own.residuals(after)))
            if not length <= _CONTRACTION * lengths[-1] + _ROUNDING:
                return (after if len(lengths) > 1 else point), lengths
            after = self._moved(after, step)
            lengths.append(length)
            if length < _CLOSE / 3 or length > _BRISK * lengths[-2]:
                break
        return after, lengths

    def _moved(self, point: Floats, step: Floats) -> Floats:
        own, after = self._own, point + step
        after[: own.width] *= abs(after[: own.width]) > _ABSENT * self._sizes
        return np.clip(after, own.lower, own.upper)

    def _length(self, step: Floats) -> float:
        return float(abs(step[: self._own.width] / self._sizes).max())

    def _revise(self, entries: Floats, step: Floats) -> bool:
        """Activate what the step would overstep, release what would pull, and tell if any did."""
        own = self._own
        reached = own.predicted(entries, step)
        gaps = own.gaps(*reached)
        is_beyond = (own.sides == 0) & (gaps.min(axis=0) < -_BEYOND * self._spans)
        is_pulled = self._pressures(*reached) < -_PULLED
        own.sides = np.where(is_beyond, 2 * gaps.argmin(axis=0) - 1, own.sides * ~is_pulled)
        self._revisions += (is_revised := bool(is_beyond.any() or is_pulled.any()))
        return is_revised

    def _activate_blockers(self, entries: Floats) -> bool:
        """Without curvature, a descent ends only at a side. A slight barrier shows at which."""
        own, count = self._own, max(1, self._own.saddle.flat)
        before, is_loose = own.gaps(own.unknowns, own.images), own.sides == 0
        barrier = _BARRIER * (own.spans / before.min(axis=0)).clip(1, 1 / _BARRIER) ** 2
        diagonal = is_loose * np.where(own.is_row, -1 / barrier, barrier)
        solve = self._solver(entries, own.is_pinned & ~own.is_row, diagonal)
        if solve is None or self._revisions >= _MOST_REVISIONS:
            return False
        step = solve(-own.misses() * ~(is_loose & own.is_row))
        after = own.gaps(*own.predicted(entries, step))
        shares = np.where(is_loose & (after < 0), before / (before - after), np.inf)
        nearest = np.argsort(least := shares.min(axis=0), kind="stable")[:count]
        if len(nearest := nearest[least[nearest] < np.inf]) == 0:
            return False
        own.sides[nearest] = 2 * shares[:, nearest].argmin(axis=0) - 1
        self._revisions += 1
        return True

    def _pressures(self, unknowns: Floats, images: Floats) -> Floats:
        """On the active inequalities and bounds. It is infinite for the rest."""
        own = self._own
        pressures = -own.sides * own.forces(unknowns, images) * self._spans / own.magnitude
        return np.where((own.sides != 0) & self._is_inequality, pressures, np.inf)

    def _solver(
        self, entries: Floats, is_pinned: Mask, diagonal: Floats | float = 0
    ) -> Solver | None:
        """Active rows often say the same as others. So may bounds, and now and then equations."""
        own, is_row = self._own, self._own.is_row
        units, is_bound = own.scales / np.sqrt(own.magnitude), is_pinned & ~is_row
        of_rows = diagonal - _GIVE * (is_row & self._is_inequality)
        springs = of_rows + is_bound * (own.spans / self._spans) ** 2 / _GIVE
        ways = [(is_pinned, of_rows), *[(is_pinned & is_row, springs)] * bool(is_bound.any())]
        for pinned, added in (*ways, (is_pinned, diagonal - _GIVE * is_row)):
            if own.saddle.factorise(entries, pinned, added, units):
                return partial(self._with_pinned, entries, is_pinned)
            if own.saddle.flat:  # Giving way would only add to those.
                break
        return None

    def _with_pinned(self, entries: Floats, is_pinned: Mask, target: Floats) -> Floats:
        known, saddle = np.where(is_pinned, target, 0), self._own.saddle
        pushes = saddle.times(entries, known) if known.any() else 0
        return known + saddle.solve(target - known - pushes)
