"""The order of a sweep: next comes the point that lies nearest to a solved one."""

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Mask
from ipresolve.solving.parametric.warm import State
from ipresolve.studies.sweeps.study import PointTask, Row

_MOST_NUMBERS = 20_000_000  # in the solutions that are kept as starts
_MOST_NEIGHBOURS = 4  # from which a point is tried quickly
_REACH = 1.5**2  # of those, beside the first. On a grid it takes in the diagonals.


class Frontier:
    """Distances are squared, and in units of each input's range."""

    def __init__(self, points: Floats, own: Floats, is_due: Mask) -> None:
        """`own` are the inputs that the model has, to which its values belong."""
        spans = np.ptp(points, axis=0)
        spans = np.where(spans, spans, 1)
        self._points, self._places, self._is_due = points, points / spans, is_due
        self._from_own = ((self._places - own / spans) ** 2).sum(axis=1)
        # To the nearest solved point from which each has not been tried.
        self._distances, self._nearest = np.full(len(points), np.inf), np.full(len(points), NONE)
        self._tried: dict[int, list[int]] = {}
        self._so_far: dict[int, Row] = {}
        self.states: dict[int, State] = {}

    def take(self) -> tuple[int, PointTask] | None:
        if not (due := np.flatnonzero(self._is_due)).size:
            return None
        point = int(due[(self._distances if self.states else self._from_own)[due].argmin()])
        self._is_due[point] = False
        nearest, tried = int(self._nearest[point]), self._tried.setdefault(point, [])
        is_quick = nearest != NONE and len(tried) < _MOST_NEIGHBOURS
        if is_quick:
            tried.append(nearest)
        else:
            nearest = self._nearest_among(list(self.states), point)[0]
        so_far = self._so_far.pop(point, None)
        return point, PointTask(self._points[point], self.states.get(nearest), is_quick, so_far)

    def add(self, point: int, state: State) -> None:
        self.states[point], added = state, [point]
        if len(self.states) > max(4, _MOST_NUMBERS // (6 * len(state.values))):
            added = list(self.states)[len(self.states) // 2 :]
            self.states, self._distances[:] = {own: self.states[own] for own in added}, np.inf
        for own in added:
            distances = ((self._places - self._places[own]) ** 2).sum(axis=1)
            is_nearer = distances <= self._distances
            self._distances[is_nearer], self._nearest[is_nearer] = distances[is_nearer], own

    def put_off(self, point: int, so_far: Row) -> None:
        """Until another neighbour is solved, or until all else that is as near has been tried."""
        self._is_due[point], self._so_far[point], tried = True, so_far, self._tried[point]
        reach = _REACH * self._nearest_among(tried, point)[1]
        other, distance = self._nearest_among([s for s in self.states if s not in tried], point)
        self._nearest[point] = other if distance <= reach else NONE
        self._distances[point] = min(distance, reach)

    def _nearest_among(self, others: list[int], point: int) -> tuple[int, float]:
        if not others:
            return NONE, np.inf
        distances = ((self._places[others] - self._places[point]) ** 2).sum(axis=1)
        return others[distances.argmin()], distances.min()
