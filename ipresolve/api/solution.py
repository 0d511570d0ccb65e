"""One solution of a model, which can be loaded, and whether it still is one after changes."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.base import VarData

from ipresolve.formats.pyomo.kernel import model_of
from ipresolve.formats.pyomo.settings import component_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.symbols import is_adjustable, read_symbolic
from ipresolve.nlp.symbolic import SIDES, VALUE, levers_of, with_levers
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats
from ipresolve.problem.prepare import prepare
from ipresolve.solving.judge.verdict import Judge

_logger = logging.getLogger("ipresolve")


class Solution:
    """One solution. `solution[var]` is a variable's value in it."""

    def __init__(self, source: Source, values: Floats, verified: bool) -> None:
        self._source, self._values = source, values
        self.verified: bool = verified
        """Whether it is proven that a tiny box around these values holds exactly one root."""

    def __getitem__(self, variable: VarData) -> float:
        """Return a variable's value. One in no constraint keeps its own, NaN if it has none."""
        if (index := self._source.variable_index.get(id(variable))) is not None:
            return float(self._values[index])
        if not getattr(variable, "is_variable_type", bool)():
            name = getattr(variable, "name", variable)
            raise TypeError(f"a solution is indexed by one variable, such as x[1], not by {name!r}")
        if model_of(variable) is not model_of(self._source.model):
            raise KeyError(f"{variable.name} belongs to another model")
        return np.nan if variable.value is None else float(variable.value)

    __iter__ = None  # Python would otherwise try 0, 1, 2, ...

    def load(self) -> None:
        """Give the model's variables these values. It warns if they no longer solve the model."""
        self._source.load(self._values)
        if broken := violated_now(self._source, self._values, Options.feasibility_tolerance):
            _logger.warning("The model has changed, and the loaded values violate %s.", broken)

    def __repr__(self) -> str:
        return f"<Solution of {self._source.subject}: verified={self.verified}>"


def violated_now(
    source: Source, point: Floats, tolerance: float, changes: Iterable[Any] = ()
) -> str | None:
    """Name what the point violates in the model as it is now, after these changes of a repair."""
    symbolic, now = read_symbolic(source.model, is_adjustable)
    variables = symbolic.raw.variables
    places = np.array([source.variable_index.get(id(one), -1) for one in now.variables], int)
    is_as_read = variables["fixed"] | (places < 0)
    values = np.where(is_as_read, variables["start"], np.append(point, 0)[places])
    sides = {kind: side for side, kind in enumerate(SIDES)}
    wanted = {(id(one.component), sides.get(one.kind, VALUE)): one.new for one in changes}
    levers = levers_of(symbolic)
    keys = ((id(component_of(lever, now)), lever["side"]) for lever in levers)
    numbers = np.array([wanted.get(key, np.nan) for key in keys])
    is_moved = ~np.isnan(numbers)
    raw = with_levers(symbolic, levers[is_moved], numbers[is_moved], values).raw
    for change in changes:
        if change.kind == "deactivate":
            is_dropped = [row is change.component for row in now.components.constraints]
            raw.rows["lower"][is_dropped], raw.rows["upper"][is_dropped] = -np.inf, np.inf
    violation = Judge(prepare(raw)).violation(raw.variables["start"])
    return None if violation.amount <= tolerance else violation.in_words(raw, now)
