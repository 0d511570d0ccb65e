"""The order of a sweep: next comes the point that lies nearest to a solved one."""

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Mask
from ipresolve.solving.parametric.warm import State
from ipresolve.studies.sweeps.study import SEEMS_INFEASIBLE, PointTask, Row, Stage

_MOST_NUMBERS = 20_000_000  # in the solutions that are kept as starts
_MOST_NEIGHBOURS = 4  # from which a point is tried quickly
_REACH = 1.5**2  # of further neighbours, beside the first. On a grid it takes in the diagonals.


class Frontier:
    """Chooses the next point and its neighbour. Distances are squared, in each input's range."""

    def __init__(self, points: Floats, home: Floats, is_due: Mask) -> None:
        """`home` holds the inputs that the model has, to which its values belong."""
        spans = np.ptp(points, axis=0)
        spans = np.where(spans, spans, 1)
        self._points, self._places, self._is_due = points, points / spans, is_due
        self._from_home = ((self._places - home / spans) ** 2).sum(axis=1)
        # To the nearest solved point from which each has not been tried.
        self._distances, self._nearest = np.full(len(points), np.inf), np.full(len(points), NONE)
        self._tried: dict[int, list[int]] = {}
        self._so_far: dict[int, Row] = {}
        self._limits: list[int] = []  # the points that have seemed infeasible
        self.states: dict[int, State] = {}

    def take(self) -> tuple[int, PointTask] | None:
        if not (due := np.flatnonzero(self._is_due)).size:
            return None
        point = int(due[(self._distances if self.states else self._from_home)[due].argmin()])
        self._is_due[point] = False
        nearest, tried = int(self._nearest[point]), self._tried.setdefault(point, [])
        if nearest != NONE and not tried and self._is_beyond_a_limit(point, nearest):
            stage = Stage.BEYOND_A_LIMIT
        elif nearest != NONE and len(tried) < _MOST_NEIGHBOURS:
            stage = Stage.QUICK
            tried.append(nearest)
        else:
            stage = Stage.AT_A_LIMIT if point in self._limits else Stage.WHOLE
            nearest = self._nearest_among(list(self.states), point)[0]
        so_far = self._so_far.pop(point, None)
        return point, PointTask(self._points[point], self.states.get(nearest), stage, so_far)

    def add(self, point: int, state: State) -> None:
        self.states[point], added = state, [point]
        if point in self._limits:
            self._limits.remove(point)
        if len(self.states) > max(4, _MOST_NUMBERS // (6 * len(state.values))):
            added = list(self.states)[len(self.states) // 2 :]
            self.states = {solved: self.states[solved] for solved in added}
            self._distances[:] = np.inf
        for solved in added:
            distances = ((self._places - self._places[solved]) ** 2).sum(axis=1)
            is_nearer = distances <= self._distances
            self._distances[is_nearer], self._nearest[is_nearer] = distances[is_nearer], solved

    def put_off(self, point: int, so_far: Row) -> None:
        """Keep a point until another neighbour is solved, or all else as near has been tried."""
        if so_far.reason == SEEMS_INFEASIBLE and point not in self._limits:
            self._limits.append(point)
        self._is_due[point], self._so_far[point], tried = True, so_far, self._tried[point]
        reach = _REACH * self._nearest_among(tried, point)[1]
        other, distance = self._nearest_among([s for s in self.states if s not in tried], point)
        self._nearest[point] = other if distance <= reach else NONE
        self._distances[point] = min(distance, reach)

    def _is_beyond_a_limit(self, point: int, neighbour: int) -> bool:
        ends, limits = self._places[[point, neighbour]], self._places[self._limits]
        return bool(((ends.min(axis=0) <= limits) & (limits <= ends.max(axis=0))).all(axis=1).any())

    def _nearest_among(self, others: list[int], point: int) -> tuple[int, float]:
        if not others:
            return NONE, np.inf
        distances = ((self._places[others] - self._places[point]) ** 2).sum(axis=1)
        return others[distances.argmin()], distances.min()
