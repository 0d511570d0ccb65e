"""Cautions in the user's own components."""

import logging
from collections.abc import Callable, Sequence
from typing import Literal, cast
from weakref import WeakKeyDictionary

from pyomo.core import Model as WholeModel

from ipresolve.api.keywords import checked_limit
from ipresolve.api.solution import Solution
from ipresolve.formats.pyomo.kernel import Part
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.unit_check import unit_clashes
from ipresolve.problem.graph import Floats
from ipresolve.runtime.budget import within
from ipresolve.solving.cautions import Concern, messages
from ipresolve.solving.initialization import find_start
from ipresolve.solving.job import Job

Kind = Literal["inaccurate", "undetermined", "redundant", "collapsed", "units"]

_logger = logging.getLogger("ipresolve")
_told: "WeakKeyDictionary[object, set[object]]" = WeakKeyDictionary()


class Caution:
    """A reason to doubt an answer. `str()` gives it in a sentence or two, with what to do."""

    def __init__(self, concern: Concern, source: Source, job: Callable[[], Job]) -> None:
        self._concern, self._source, self._job = concern, source, job
        self.kind: Kind = cast(Kind, concern.kind)
        """`"inaccurate"`, `"undetermined"`, `"redundant"`, `"collapsed"` or `"units"`."""
        self.components: list[Part] = [
            *map(source.variables.__getitem__, concern.variables),
            *map(source.components.constraints.__getitem__, concern.rows),
        ]
        """Your variables and then your constraints that it is about, each the likeliest first."""

    def other(self, timelimit: float | None = 60) -> Solution | None:
        """Search for the state that has not collapsed. The model is left alone.

        Raises:
            ValueError: The caution is of another kind.
        """
        if self.kind != "collapsed":
            raise ValueError(f"only a collapsed caution has another state, and this is {self.kind}")
        with within(checked_limit(timelimit)):
            values = _other_state(self._job(), self._concern)
        return None if values is None else Solution(self._source, values, verified=False)

    def __str__(self) -> str:
        return self._concern.text

    def __repr__(self) -> str:
        return f"<Caution, {self.kind}: {self}>"


def cautions_of(concerns: Sequence[Concern], source: Source, job: Job) -> list[Caution]:
    return [Caution(concern, source, lambda: job) for concern in concerns]


def warn_once(source: Source, concerns: Sequence[Concern]) -> None:
    """Only of a whole model. An initialisation routine solves its blocks in many odd states."""
    is_whole = isinstance(source.model, WholeModel) and source.model.parent_block() is None
    for concern in concerns if is_whole else ():
        told, key = _told.setdefault(source.model, set()), (concern.kind, *concern.variables[:1])
        if key not in told:
            told.add(key)
            _logger.warning("Caution for %s: %s", source.subject, concern.text)


def of_units(source: Source) -> list[Concern]:
    rows, reason = unit_clashes(source)
    return [messages.units(source, rows, reason)] if rows else []


def _other_state(job: Job, concern: Concern) -> Floats | None:
    """Return a solution without this collapse. An initialisation goes on to one if it can."""
    if concern.other is not None:
        return concern.other
    start, variables = find_start(job.cold_start()), set(concern.variables)
    collapses = (other for other in start.concerns if other.kind == "collapsed")
    is_same = any(variables & set(other.variables) for other in collapses)
    return start.values if start.converged and start.violation is None and not is_same else None
