"""What `ipresolve.run` returns."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.var import VarData

from ipresolve.eliminated import Eliminated
from ipresolve.explain.diagnosis import Diagnosis
from ipresolve.explain.explanation import Explanation
from ipresolve.formats.pyomo_source import Source
from ipresolve.formats.pyomo_writer import write_model
from ipresolve.outcome import Outcome
from ipresolve.postsolve.values import complete, largest_violation, seen_by_solver
from ipresolve.problem.graph import NONE, Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.structure.picture import draw, staircase


class Violation(NamedTuple):
    """By how much, in its own units, the worst constraint or variable of the original is broken."""

    amount: float
    component: Any
    """A constraint, a variable (for its bounds or integrality), or None if nothing is violated."""

    def __str__(self) -> str:
        return "0" if self.component is None else f"{self.amount:.3g} in {self.component.name}"


class Result:
    """The outcome of presolve. Only `ipresolve.run` makes one."""

    def __init__(self, source: Source, outcome: Outcome) -> None:
        self._source, self._outcome = source, outcome
        self.stats = outcome.stats

    @property
    def status(self) -> str:
        """One of "reduced", "solved" (no variable is left) and "infeasible"."""
        return self._outcome.status

    @property
    def explanation(self) -> Explanation | None:
        """Why the model is infeasible, or None."""
        return self._outcome.explanation

    @property
    def model(self) -> Any:
        """The reduced ConcreteModel, built on first use. If there is none, InfeasibleError."""
        return self._written[0]

    @cached_property
    def eliminated(self) -> Mapping[Any, Any]:
        """From each eliminated variable to its value, or its formula in the user's survivors."""
        if self.status == "infeasible":
            return ComponentMap()
        return Eliminated(self._reduced.problem, self._source)

    def bounds(self, variable: Any) -> tuple[float, float]:
        """The proven (lower, upper) of an original variable. Infinite sides are `inf`."""
        index, records = self._index(variable), self._reduced.problem.variables
        if index is None:
            lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
            return -math.inf if lower is None else lower, math.inf if upper is None else upper
        record = records[index]
        proven = float(record["proven_lower"]) + 0.0, float(record["proven_upper"]) + 0.0
        if record["fixed"]:
            return proven
        # Proofs that allow for the tolerance start from bounds a little wider than the user's.
        lower, upper = sorted((float(record["lower"]), float(record["upper"])))
        return min(max(proven[0], lower), upper), max(min(proven[1], upper), lower)

    def reduced_var(self, variable: Any) -> Any:
        """Its counterpart in `model`. None if it was eliminated, or if nothing active uses it."""
        index, counterparts = self._index(variable), self._written[1]
        return None if index is None else counterparts[index]

    def postsolve(self) -> Violation:
        """Give the original variables their values, from those of the reduced model."""
        reduced, originals = self._reduced, self._source.variables
        seen = seen_by_solver(reduced)
        values = complete(reduced, self._reduced_point(seen), seen)
        self._check_fixed(values)
        for variable, value in zip(originals, values.tolist(), strict=True):
            if not (variable.fixed and variable.value is not None):
                variable.set_value(None if math.isnan(value) else value, skip_validation=True)
        amount, row, index = largest_violation(self._outcome.original, values)
        if row != NONE:
            return Violation(amount, self._source.components.constraints[row])
        return Violation(amount, None if index == NONE else originals[index])

    def diagnose(self) -> Diagnosis:
        """A report on what presolve learned. If the model is infeasible, InfeasibleError."""
        return self._outcome.diagnose()

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the incidence matrix before and after. Return the figure, and save it if asked."""
        sizes = {"before": self.stats.before, "after": self.stats.after}
        panels = {
            f"{when}: {size.rows:,} rows, {size.variables:,} variables": staircase(
                size._sparsity.jacobian
            )
            for when, size in sizes.items()
            if size is not None
        }
        return draw(panels, ("linear", "nonlinear"), path)

    def __str__(self) -> str:
        return str(self._outcome)

    def __repr__(self) -> str:
        return f"<ipresolve.Result: {self.status}>"

    @property
    def _reduced(self) -> Reduced:
        return self._outcome.reduced

    @cached_property
    def _written(self) -> tuple[Any, list[Any]]:
        with PauseGC():
            return write_model(self._reduced, self._source)

    def _index(self, variable: Any) -> int | None:
        index = self._source.variable_index.get(id(variable))
        if index is None:
            if not isinstance(variable, VarData):
                name = getattr(variable, "name", variable)
                raise TypeError(
                    f"expected a single variable, not {name} ({type(variable).__name__})"
                )
            if variable.model() is not self._source.model.model():
                raise ValueError(f"{variable.name} is not a variable of the original model")
        return index

    def _reduced_point(self, seen: np.ndarray) -> Floats:
        if self.status == "solved" or "_written" not in vars(self):
            point = self._reduced.problem.variables["start"].copy()
        else:
            point = np.array([None if v is None else v.value for v in self._written[1]], float)
        for index in np.flatnonzero(seen & np.isnan(point))[:1]:
            name = self._source.variables[index].name
            raise ValueError(f"{name} has no value in the reduced model; solve result.model first")
        return point

    def _check_fixed(self, values: Floats) -> None:
        """A value that the user has fixed since the run must not be overwritten, nor ignored."""
        for variable, value in zip(self._source.variables, values.tolist(), strict=True):
            if variable.fixed and variable.value is not None and variable.value != value:
                raise ValueError(
                    f"{variable.name} is now fixed at {variable.value}, but the reduced model "
                    f"gives {value}; run presolve again"
                )
