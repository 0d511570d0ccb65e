"""Anderson's acceleration: the next inputs are the blend of the last answers that changes least."""

from collections import deque

import numpy as np

from ipresolve.problem.graph import Floats

_DEPTH, _NOISE = 8, 1e-7
_SETBACK = 10.0  # an error so many times the least shows that the history misleads


class AndersonMixer:
    """Each vector comes in pieces of different units, which count the same."""

    def __init__(self) -> None:
        self._history: deque[tuple[list[Floats], list[Floats]]] = deque(maxlen=_DEPTH + 1)
        self._least = np.inf

    def forget(self) -> None:
        self._history.clear()
        self._least = np.inf

    def blend(self, given: list[Floats], found: list[Floats], error: float) -> list[Floats]:
        if error > _SETBACK * self._least:
            self.forget()
        self._least = min(self._least, error)
        self._history.append((given, found))
        if len(self._history) < 2:
            return found
        inputs, answers = (
            [np.array(piece) for piece in zip(*side, strict=True)]
            for side in zip(*self._history, strict=True)
        )
        steps = [answer - own for own, answer in zip(inputs, answers, strict=True)]
        scaled = np.hstack([step / (np.linalg.norm(step) or 1.0) for step in steps])
        weights = np.linalg.lstsq(np.diff(scaled, axis=0).T, scaled[-1], rcond=_NOISE)[0]
        return [answer[-1] - weights @ np.diff(answer, axis=0) for answer in answers]
