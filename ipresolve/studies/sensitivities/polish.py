"""From a solver's point to the exact solution beside it, and to the inequalities that hold it.

An interior-point solver leaves every gap open and gives us no multipliers, so we guess which are
active, and correct the guess as an active-set method would.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import SingularSaddle, Solver, Structure, splitter, structure_of
from ipresolve.numerics.newton import newton
from ipresolve.problem.graph import Floats, Mask
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.stationarity import Stationarity, sizes_at

_NEAR, _AT, _CLOSED, _PRESSED = 1e-4, 1e-6, 1e-8, 1e-6  # three gaps and a multiplier, all relative
_TRACE, _VANISHED = 1e-7, 1e-4  # what a solver leaves of a zero, and the share that we leave of it
_ZERO, _NOISE = 1e-11, 1e-14  # a gap or a multiplier, beside its size
_EXACT, _LAST, _SETTLED, _SHORT = 1e-13, 3e-8, 1e-6, 1e-2  # steps, beside the sizes
_MOST_STEPS, _MOST_ROUNDS, _BOLD_ROUNDS = 50, 100, 8
# What a solver's tolerance may leave: a move of any variable, or else a gain in the objective.
_MOVE, _GAIN = 1e-3, 1e-5


class Polished(NamedTuple):
    point: Floats
    multipliers: Floats  # by condition
    is_held: Mask
    least: Floats  # by variable, as for `sizes_at`


class Unsettled(Exception):
    """No solution lies beside the point."""

    def __init__(self, variable: int, towards: float) -> None:
        super().__init__(variable)
        self.variable, self.towards = variable, towards  # the one that moves most, and where


def polished(conditions: Conditions, given: Floats, least: Floats) -> Polished:
    """Raises Unsettled."""
    point = np.where(conditions.is_unknown, np.clip(given, *conditions.bounds), given)
    plain = Polished(point, np.zeros(len(conditions.gaps)), conditions.is_equation, least)
    if conditions.has_goal:
        with suppress(Unsettled):  # A wrong guess may lead astray.
            return corrected(conditions, _guessed(conditions, plain))
    return corrected(conditions, plain)


def _guessed(conditions: Conditions, plain: Polished) -> Polished:
    """Multipliers fitted at a price that grows with the gap, so that equations are used first."""
    sizes = sizes_at(conditions, plain.point, plain.least)
    own = Stationarity(conditions, np.ones_like(plain.is_held), *plain[:2], sizes)
    own.at(own.start)
    reaches = np.where(own.reaches > 0, own.reaches, np.nan)
    gaps = own.gaps / reaches[:-1]
    near = np.flatnonzero(np.isfinite(gaps) & (plain.is_held | (gaps < _NEAR)))
    if len(near) == 0 or np.isnan(reaches[-1]):
        return plain
    slopes = (own.slopes[:, own.unknowns] * sizes[own.unknowns] / reaches[:, None]).tocsr()
    prices = scipy.sparse.diags(np.sqrt(np.maximum(gaps[near], _CLOSED)) * ~plain.is_held[near])
    matrix = scipy.sparse.csr_array(scipy.sparse.hstack([slopes[near], prices]))
    matrix.eliminate_zeros()
    if (split := splitter(*structure_of(matrix))) is None:
        return plain._replace(is_held=plain.is_held | (gaps < _AT))
    weights = np.zeros(len(gaps))
    weights[near] = split(np.append(slopes[[-1]].toarray(), np.zeros(len(near))))[1]
    weights[near] /= np.sqrt((matrix**2).sum(axis=1))
    is_held = plain.is_held | (weights > np.maximum(gaps, _PRESSED))
    multipliers = np.nan_to_num(-weights * reaches[-1] / reaches[:-1])
    return plain._replace(multipliers=multipliers, is_held=is_held)


def corrected(conditions: Conditions, state: Polished) -> Polished:
    """From a guess at the active set. Raises Unsettled."""
    start, was_let_go = state.point, np.zeros_like(state.is_held)
    sizes = sizes_at(conditions, start, state.least)
    for turn in range(_MOST_ROUNDS):
        present = sizes_at(conditions, state.point, state.least) if turn else sizes
        own = Stationarity(conditions, state.is_held, *state[:2], present)
        steps = _Steps(own, turn < _BOLD_ROUNDS)
        if own.width == 0:
            return state
        newton(own, own.start, _MOST_STEPS, control=steps, factorise=steps.factorise)
        has_vanished = abs(own.point) < np.minimum(_VANISHED * abs(start), _TRACE)
        least = np.maximum(state.least, _TRACE * has_vanished * conditions.has_goal)
        state = Polished(own.point, own.multipliers, state.is_held | steps.is_met, least)
        if turn == 0:
            goal, reach = steps.first_goal, own.reaches[-1]
        if not _is_beside(start, own.point, sizes, abs(own.goal - goal), reach):
            break
        if steps.is_met.any():
            continue
        if not steps.length <= _SETTLED:
            break
        if not conditions.has_goal:
            return state
        own = Stationarity(
            conditions, state.is_held, *state[:2], sizes_at(conditions, own.point, least)
        )
        own.at(own.start)
        pressures = -own.multipliers * own.reaches[:-1] / own.magnitude
        # One that only touches is let go once. If it comes back, it presses after all.
        is_idle = (pressures < np.where(was_let_go, 0, _ZERO)) | (
            own.gaps > _ZERO * own.reaches[:-1]
        )
        if not (is_idle := is_idle & state.is_held & ~conditions.is_equation).any():
            return state._replace(is_held=conditions.is_equation | (pressures > _NOISE))
        was_let_go |= is_idle
        state = state._replace(is_held=state.is_held & ~is_idle)
    target = own.point + steps.wanted * (_SETTLED < steps.length and not steps.is_met.any())
    worst = int(np.nan_to_num(abs(target - start) / sizes).argmax())
    raise Unsettled(worst, target[worst])


def _is_beside(start: Floats, end: Floats, sizes: Floats, gain: float, reach: float) -> bool:
    """Solvers' tolerances are absolute, so an objective or a value below 1 may be less exact."""
    moves = np.nan_to_num(abs(end - start))
    if (moves <= _MOVE * sizes).all() or gain <= _GAIN * reach:
        return True
    return gain <= _GAIN and bool((moves <= _SHORT * np.maximum(sizes, 1)).all())


class _Steps:
    """Whole steps, until they stop shrinking or meet an inequality that isn't held."""

    def __init__(self, own: Stationarity, is_bold: bool) -> None:
        """If it is bold, a step may meet many near inequalities at once."""
        self._own, self._is_bold, self._count = own, is_bold, 0
        self.is_met, self.wanted = np.zeros_like(own.is_held), np.zeros(len(own.point))
        self.length, self.first_goal = np.inf, np.nan

    def factorise(self, structure: Structure, entries: Floats) -> Solver:
        self._saddle = SingularSaddle(structure, entries, self._own.width)
        return lambda vector: self._saddle.solve(vector[:, None])[:, 0]

    def __call__(self, _: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
        own, last, self._count = self._own, self.length, self._count + 1
        self.first_goal = own.goal if self._count == 1 else self.first_goal
        step = self._noted(solve(-linear.residuals) * linear.scales)
        is_done = self.length <= _EXACT or 0.9 * last <= self.length <= _SETTLED
        # The first step has only old multipliers for the curvature.
        if is_done and self._count > own.conditions.has_goal:
            if (slide := self._slide(linear)) is None:
                return None
            step = self._noted(slide)
        if own.conditions.has_goal:
            step *= self._share()
        # A root may lie a tolerance beyond a bound, which only matters where nothing is defined.
        for after in (point + step, np.clip(point + step, own.lower, own.upper)):
            if np.isfinite(own.residuals(after)).all() and np.isfinite(own.goal):
                # Convergence is quadratic, and only multipliers would need a further step.
                is_last = self.length <= _LAST and not own.conditions.has_goal
                return None if is_last or self.is_met.any() else after
        step[: own.width], self.is_met[:] = 0, False  # At the edge of a domain the variables stay.
        own.residuals(after := point + step)
        return after if self.length <= _SETTLED else None

    def _noted(self, step: Floats) -> Floats:
        own = self._own
        self.wanted[own.unknowns] = step[: own.width]
        self.length = float(abs(self.wanted / own.sizes).max())
        return step

    def _slide(self, linear: Linear) -> Floats | None:
        """Down a direction that has a slope but no curvature, as far as the variables are large."""
        own = self._own
        is_variable = np.append(~np.isin(own.unknowns, own.wild), np.zeros(len(own.held), bool))
        slope = self._saddle.null_part((linear.residuals * is_variable)[:, None])[:, 0]
        step = -slope * is_variable * linear.scales
        length = abs(step[: own.width] / own.sizes[own.unknowns]).max()
        if length == 0 or slope @ slope <= _ZERO * own.magnitude * length:
            return None
        return step / length

    def _share(self) -> float:
        """Of the step, up to the first inequality in its way."""
        own = self._own
        rates = (own.slopes @ self.wanted)[:-1]
        gaps = np.maximum(own.gaps, 0)
        is_crossed = (
            ~own.is_held & (own.reaches[:-1] > 0) & (own.gaps + rates < -_ZERO * own.reaches[:-1])
        )
        if not is_crossed.any():
            return 1.0
        shares = np.where(is_crossed, gaps / np.maximum(-rates, 1e-300), np.inf)
        is_near = is_crossed & ((self.length < _SHORT) | (gaps < _TRACE))
        self.is_met = (shares == shares.min()) | (is_near & self._is_bold)
        return min(1.0, shares.min())
