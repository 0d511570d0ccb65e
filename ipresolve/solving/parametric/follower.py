"""Following an optimum from a near start, as a problem's numbers change."""

import math
import threading
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.active_set import to_the_minimum
from ipresolve.numerics.stationary import Places, Stationarity
from ipresolve.numerics.symmetric import HAS_INERTIA
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import NONE, Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.runtime.budget import OutOfTime, time_left
from ipresolve.solving.judge.optimum import checked_multipliers
from ipresolve.solving.judge.reading import Reading
from ipresolve.solving.judge.verdict import Judge, Tolerance, Verdict
from ipresolve.solving.scaling import sizes_at

MOST_STEPS = 10  # More would no longer be near the start, and might reach any solution.


class Optimum(NamedTuple):
    """A strict local one."""

    verdict: Verdict
    multipliers: Multipliers
    steps: int


class Follower(threading.local):
    """It keeps an ordering and factors for the next call, in each thread its own."""

    _places: Places | None = None

    def optimum(
        self,
        judge: Judge,
        start: Floats,
        multipliers: Floats | None,
        sign: float,
        tolerance: Tolerance,
        most_steps: int = MOST_STEPS,
    ) -> Optimum | None:
        """Of the judge's problem. `sign` is -1 if its objective is maximised."""
        variables = judge.original.variables
        inside = np.clip(start, variables["lower"], variables["upper"])
        with suppress(OutOfTime, TooDense), np.errstate(all="ignore"):
            reading = judge.reading(np.where(variables["fixed"], start, inside))
            if (places := self._places_for(reading)) is None:
                return None
            known = np.zeros(len(reading.bodies)) if multipliers is None else multipliers
            conditions = Stationarity(
                reading.derivatives, places, reading.point, known, sizes_at(reading, None), sign
            )
            if not (
                ending := to_the_minimum(conditions, most_steps, multipliers is not None)
            ).is_root:
                return None
            verdict = judge.verdict(conditions.whole(ending.point), tolerance)
            if verdict.holds and verdict.errors is None:
                found = checked_multipliers(verdict.reading, conditions.all_forces(), sign)
                return found and Optimum(verdict, found, ending.steps)
        return None

    @property
    def weight(self) -> int:
        """About the bytes that it keeps for this thread."""
        return self._places.saddle.weight if self._places else 0

    def _places_for(self, reading: Reading) -> Places | None:
        if not (HAS_INERTIA and _is_smooth(reading) and reading.is_free.any()):
            return None
        derivatives, is_free = reading.derivatives, reading.is_free
        if self._places is None or not self._places.suit(derivatives, is_free):
            self._places = Places(derivatives, is_free)
        return self._places if self._places.saddle.fits_in(time_left().seconds) else None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Follower, ()


def _is_smooth(reading: Reading) -> bool:
    """It has one objective, no either-or of any kind, and a value everywhere."""
    problem, variables = reading.problem, reading.problem.variables
    is_open = ~variables["fixed"] & (variables["lower"] != variables["upper"])
    if ((variables["integer"] | variables["irregular"]) & is_open).any():
        return False
    if len(problem.objectives) != 1 or problem.sets or (problem.rows["partner"] != NONE).any():
        return False
    return bool(np.isfinite(reading.bodies).all()) and math.isfinite(reading.goal)
