"""The user's model as Pyomo itself writes it, so that a solver takes the very same steps."""

from pathlib import Path

import numpy as np
from pyomo.core import value
from pyomo.core.base import ConstraintData, VarData
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn.plugins.nl_writer import NLWriter

from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.pyomo.kernel import Model
from ipresolve.problem.graph import Floats

# What `SolverFactory("ipopt")` writes with.
_WRITER_DEFAULTS = {"linear_presolve": False, "skip_trivial_constraints": False}
WRITER_KEYWORDS = tuple(NLWriter.CONFIG)


class PlainFile:
    """The user's model as Pyomo itself writes it, so that a solver takes the very same steps."""

    def __init__(
        self,
        model: Model,
        variables: list[VarData],
        rows: list[ConstraintData],
        path: Path,
        settings: dict[str, object],
    ) -> None:
        """`variables` and `rows` are the model's, in our order."""
        given = {name: settings[name] for name in WRITER_KEYWORDS if name in settings}
        keywords = _WRITER_DEFAULTS | given
        with (
            path.open("w", newline="\n", encoding="utf-8") as file,
            path.with_suffix(".row").open("w", newline="\n", encoding="utf-8") as row_names,
            path.with_suffix(".col").open("w", newline="\n", encoding="utf-8") as column_names,
        ):
            self._info = NLWriter().write(model, file, row_names, column_names, **keywords)
        self._variables, self._rows = variables, rows
        self.row_count, self.width = len(self._info.constraints), len(self._info.variables)
        self.libraries = list(self._info.external_function_libraries)

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        """Return values and duals in our order, NaN where the solver didn't determine one."""
        info, values, duals = self._info, solution.values, solution.duals
        if len(values) == 0:
            return None, None
        has_duals = len(duals) == self.row_count
        if info.scaling is not None:
            values = values / info.scaling.variables
            if has_duals:
                duals = duals * info.scaling.constraints / [*info.scaling.objectives, 1.0][0]
        found = dict(zip(map(id, info.variables), values.tolist(), strict=True))
        for variable, definition in info.eliminated_vars:
            found[id(variable)] = value(replace_expressions(definition, found))
        point = np.array([found.get(id(variable), np.nan) for variable in self._variables])
        if not has_duals:
            return point, None
        default = np.nan if info.eliminated_vars else 0.0
        by_row = dict(zip(map(id, info.constraints), duals.tolist(), strict=True))
        return point, np.array([by_row.get(id(row), default) for row in self._rows])
