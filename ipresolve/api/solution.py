"""One solution of a model, which can be loaded, and whether it still is one after changes."""

import logging

import numpy as np
from pyomo.core.base import VarData

from ipresolve.api.staleness import broken_since
from ipresolve.formats.pyomo.kernel import model_of
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats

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
        if broken := broken_since(self._source, self._values, Options.feasibility_tolerance):
            _logger.warning("The model has changed, and the loaded values violate %s.", broken)

    def __repr__(self) -> str:
        return f"<Solution of {self._source.subject}: verified={self.verified}>"
