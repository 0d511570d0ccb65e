"""A .nl file that is written once, and solved again and again with other values and bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.nl.words import as_text
from ipresolve.formats.nl.writer import NlWriter, range_words, suffix_segment, value_segment
from ipresolve.formats.origin import LOWER_DUAL, LOWER_START, UPPER_DUAL, UPPER_START, Suffix
from ipresolve.problem.graph import NONE, Floats, Indices

_INPUT_NAMES = {LOWER_DUAL: LOWER_START, UPPER_DUAL: UPPER_START}


class NlStart(NamedTuple):
    """A starting point, in the file's order and scales."""

    values: Floats
    duals: Floats | None = None
    suffixes: Sequence[Suffix] = ()  # the multipliers of the bounds


class Template:
    """A .nl file as text and arrays only, so that it can be sent to another machine."""

    def __init__(self, writer: NlWriter, inputs: Indices) -> None:
        """Keep the writer's text. `inputs` are the variables whose bounds each solve sets."""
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
        """Return the file's text. `limits` has the inputs' lower bounds, then their upper ones."""
        values, bounds = start.values.copy(), self._bounds.copy()
        is_used = self._inputs != NONE
        places = self._inputs[is_used]
        limits = limits[:, is_used] * self._scales[places]
        values[places] = np.clip(values[places], *limits)
        lines = as_text(range_words(*limits)).splitlines(keepends=True)
        for place, line in zip(places.tolist(), lines, strict=True):
            bounds[place + 1] = line
        suffixes = (suffix_segment(s._replace(name=_INPUT_NAMES[s.name])) for s in start.suffixes)
        duals = np.zeros(0) if start.duals is None else start.duals
        changed = self._segments._replace(
            suffixes="".join([self._segments.suffixes, *suffixes]),
            duals=value_segment("d", np.arange(len(duals)), duals) if len(duals) else "",
            starts=value_segment("x", np.arange(len(values)), values),
            bounds="".join(bounds),
        )
        return "".join(changed)

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        """Return the values by variable (NaN if not in the file) and the rows' multipliers."""
        if len(solution.values) == 0:
            return None, None
        suffixes = [s for s in solution.suffixes if s.name in _INPUT_NAMES and len(s.indices)]
        duals = solution.duals if len(solution.duals) == self.row_count else None
        self.reached = NlStart(solution.values, duals, suffixes)
        point = np.full(self._variable_count, np.nan)
        point[self._columns] = solution.values[: len(self._columns)] / self._scales
        if duals is None:
            return point, None
        return point, (duals * self._row_scales)[np.argsort(self._rows)]
