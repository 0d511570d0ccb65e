"""What a flowsheet tells beyond its equations."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ipresolve.formats.pyomo.flowsheet import Streams
from ipresolve.problem.graph import Floats, Indices, Mask


class Hints(NamedTuple):
    """Most of it is found only on demand."""

    find_carried: Callable[[], Indices]  # by row: the variable that it feeds back, or NONE
    find_kinds: Callable[[], Indices]  # by variable; like ones share a number
    find_streams: Callable[[], Streams | None]
    # Of these variables: whether nobody chose the value, and how many of them share its name.
    declarations: Callable[[Indices], tuple[Mask, Indices]]
    reluctance: Callable[[Indices], Floats]  # of the user, to fix or free these variables

    def detached(self) -> "Hints":
        """It can be sent to another machine."""
        kinds, streams = self.find_kinds(), partial(copy, self.find_streams())
        declared = _Declared(*self.declarations(everyone := np.arange(len(kinds))))
        reluctance = self.reluctance(everyone).take
        return Hints(self.find_carried().copy, kinds.copy, streams, declared.of, reluctance)


class _Declared(NamedTuple):
    is_default: Mask
    namesakes: Indices

    def of(self, chosen: Indices) -> tuple[Mask, Indices]:
        return self.is_default[chosen], self.namesakes[chosen]
