"""A .nl file that is written once, and solved again and again with other values and bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.nl.words import as_text
from ipresolve.formats.nl.writer import NlWriter, listed, ranges, suffix_segment
from ipresolve.formats.origin import LOWER_DUAL, LOWER_START, UPPER_DUAL, UPPER_START, Suffix
from ipresolve.problem.graph import NONE, Floats, Indices

_STARTS = {LOWER_DUAL: LOWER_START, UPPER_DUAL: UPPER_START}


class NlStart(NamedTuple):
    """In the file's own order and scales."""

    values: Floats
    duals: Floats | None = None
    suffixes: Sequence[Suffix] = ()  # the multipliers of the bounds


class Template:
    """It holds only text and arrays, so it can be sent to another machine."""

    def __init__(self, writer: NlWriter, inputs: Indices) -> None:
        """The inputs are the variables whose bounds each solve sets."""
        self._segments, self.libraries = writer.segments((0, 0)), writer.libraries
        self.row_count, self.width = writer.row_count, writer.width
        self._columns, self._rows = writer.columns, writer.layout.rows
        self._inputs = writer.layout.column_places()[inputs]
        self._bounds = self._segments.bounds.splitlines(keepends=True)
        self._scales = writer.scales.variables[self._columns]
        self._row_scales = writer.scales.conditions[self._rows] / writer.scales.objective
        self._variable_count = len(writer.reduced.lower)
        self.reached: NlStart | None = None  # by the latest solve

    def start_at(self, point: Floats) -> NlStart:
        return NlStart(point[self._columns] * self._scales)

    def text(self, limits: Floats, start: NlStart) -> str:
        """`limits` are the inputs' lower bounds, and their upper ones."""
        values, bounds, is_used = start.values.copy(), self._bounds.copy(), self._inputs != NONE
        places = self._inputs[is_used]
        limits = limits[:, is_used] * self._scales[places]
        values[places] = np.clip(values[places], *limits)
        lines = as_text(ranges(*limits)).splitlines(keepends=True)
        for place, line in zip(places.tolist(), lines, strict=True):
            bounds[place + 1] = line
        suffixes = (suffix_segment(own._replace(name=_STARTS[own.name])) for own in start.suffixes)
        duals = np.zeros(0) if start.duals is None else start.duals
        changed = self._segments._replace(
            suffixes="".join([self._segments.suffixes, *suffixes]),
            duals=listed("d", np.arange(len(duals)), duals) * (len(duals) > 0),
            starts=listed("x", np.arange(len(values)), values),
            bounds="".join(bounds),
        )
        return "".join(changed)

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        if len(solution.values) == 0:
            return None, None
        suffixes = [own for own in solution.suffixes if own.name in _STARTS and len(own.indices)]
        duals = solution.duals if len(solution.duals) == self.row_count else None
        self.reached = NlStart(solution.values, duals, suffixes)
        return self.unpacked(self.reached)

    def unpacked(self, start: NlStart) -> tuple[Floats, Floats | None]:
        """The values by variable, NaN for one that isn't in the file, and the rows' multipliers."""
        point = np.full(self._variable_count, np.nan)
        point[self._columns] = start.values[: len(self._columns)] / self._scales
        if start.duals is None:
            return point, None
        return point, (start.duals * self._row_scales)[np.argsort(self._rows)]
