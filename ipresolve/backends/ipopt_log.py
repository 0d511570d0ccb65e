"""Telling from the log of Ipopt or pounce that a run has stopped making progress."""

import math
import re

_NUMBER = r"\s*(-?\d\.\d+e[-+]\d+)"
# The iteration, an r in the restoration phase, the objective, and the two infeasibilities.
_LINE = re.compile(rf"\s*(\d+)(r?){_NUMBER * 3}\s+(-?\d+\.\d)")
_GAIN, _OF_THE_GOAL = 0.9, 1e-6
_NEARLY = 1e-2  # an infeasibility at which the objective means something


class Watch:
    def __init__(self, patience: int | None) -> None:
        self._patience, self._last_gain, self.has_stalled = patience, 0, False
        self._primal = self._dual = self._barrier = self._goal = math.inf

    def reads(self, line: str) -> bool:
        """Whether the run has stalled."""
        if self._patience is None or (found := _LINE.match(line)) is None:
            return False
        iteration, (goal, primal, dual, barrier) = int(found[1]), map(float, found.groups()[2:])
        if primal < _GAIN * self._primal:
            self._primal, self._last_gain = primal, iteration
        if not found[2]:  # The restoration phase has its own problem.
            if dual < _GAIN * self._dual or barrier < self._barrier:
                self._dual, self._barrier = min(dual, self._dual), min(barrier, self._barrier)
                self._last_gain = iteration
            if primal < _NEARLY and goal + _OF_THE_GOAL * abs(goal) < self._goal:
                self._goal, self._last_gain = goal, iteration
        self.has_stalled = iteration - self._last_gain >= self._patience
        return self.has_stalled
