"""The user's objects behind a Problem's indices: names, values, multipliers and the .nl file."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, repeat
from pathlib import Path

import numpy as np
from pyomo.core import Suffix as PyomoSuffix
from pyomo.core import maximize, value
from pyomo.core.base import BlockData, ConstraintData, ExpressionData, ParamData, VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.visitor import replace_expressions
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from ipresolve.formats.nl.solution import SolFile
from ipresolve.formats.origin import DUAL, LOWER_DUAL, SCALING, UPPER_DUAL, Kind, Suffix
from ipresolve.formats.pyomo.components import Components
from ipresolve.formats.pyomo.names import full_names, name_in_prose
from ipresolve.formats.pyomo.numbers import real, value_of
from ipresolve.formats.pyomo.objects import Model, Part, is_kernel
from ipresolve.formats.pyomo.suffixes import entries_for, suffixes_to_export
from ipresolve.formats.pyomo.units import units_of
from ipresolve.formats.pyomo.walk import list_objects
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.names import Named, Parameter
from ipresolve.runtime.garbage import collector_paused

# What `SolverFactory("ipopt")` writes with.
_WRITER_DEFAULTS = {"linear_presolve": False, "skip_trivial_constraints": False}
WRITER_KEYWORDS = tuple(NLWriter.CONFIG)


class PyomoNlFile:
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


@dataclass
class Source:
    """The Pyomo model from which a Problem was read, with its components in our order."""

    model: Model
    components: Components
    variables: list[VarData]
    named: list[ExpressionData]

    @cached_property
    def variable_index(self) -> dict[int, int]:
        """Each variable's index by its `id`, as Pyomo's variables overload equality."""
        return {id(variable): index for index, variable in enumerate(self.variables)}

    @cached_property
    def members(self) -> dict[Kind, list[Part]]:
        found = self.variables, self.components.constraints, self.components.objectives
        return dict(zip(Kind, (*found, [self.model]), strict=True))

    @property
    def title(self) -> str:
        return self.model.name or "unknown"

    @property
    def subject(self) -> str:
        return name_in_prose(self.model)

    @property
    def maximises(self) -> list[bool]:
        return [objective.sense == maximize for objective in self.components.objectives]

    def names(self, kind: Kind, indices: Indices) -> list[str]:
        return full_names(map(self.members[kind].__getitem__, indices.tolist()))

    def exported_suffixes(self) -> list[Suffix]:
        return suffixes_to_export(self.components, self.members)

    def scaling_factors(self, kind: Kind) -> Floats:
        around = [getattr(block, SCALING, None) for block in _blocks_around(self.model)]
        suffixes = [suffix for suffix in around if isinstance(suffix, PyomoSuffix)]
        return entries_for(SCALING, suffixes + self.components.suffixes, self.members[kind])

    def write_as_is(self, path: Path, settings: dict[str, object]) -> PyomoNlFile:
        return PyomoNlFile(self.model, self.variables, self.components.constraints, path, settings)

    def load(self, values: Floats) -> None:
        """Set the variables' values. Raises ValueError if one has since been fixed at another."""
        is_var = list(map(hasattr, self.variables, repeat("fixed")))  # The others are symbols.
        variables = list(compress(self.variables, is_var))
        numbers = list(compress(values.tolist(), is_var))
        is_held = [variable.fixed and variable.value is not None for variable in variables]
        for variable, number in compress(zip(variables, numbers, strict=True), is_held):
            if real(variable.value) != number:
                raise ValueError(
                    f"{variable.name} is now fixed at {variable.value}, but the reduced model "
                    f"gives {number}; run presolve again"
                )
        StaleFlagManager.mark_all_as_stale()
        for variable, number, stays in zip(variables, numbers, is_held, strict=True):
            if stays:
                variable.stale = False
            else:
                variable.set_value(None if math.isnan(number) else number, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def row(self, index: int) -> Named:
        constraint = self.components.constraints[index]
        return Named(constraint.name, "", constraint)

    def variable(self, index: int) -> Named:
        variable = self.variables[index]
        return Named(variable.name, units_of(variable), variable)

    def objective(self, index: int) -> Named:
        objective = self.components.objectives[index]
        return Named(objective.name, "", objective)

    def expression(self, label: int) -> str:
        expression = self.named[label]
        return expression.name if hasattr(expression, "parent_block") else ""

    def parameters(self, rows: Indices, variables: Indices) -> list[Parameter]:
        roots = [self.components.constraints[row].expr for row in rows.tolist()]
        for index in variables.tolist():
            roots += [self.variables[index].lower, self.variables[index].upper]
        items = {id(item): item for item in list_objects(roots)[0] if isinstance(item, ParamData)}
        return [
            Parameter(item.name, units_of(item), value_of(item))
            for item in items.values()
            if getattr(item.parent_component(), "mutable", False) and not math.isnan(value_of(item))
        ]


def _blocks_around(model: Model) -> list[BlockData]:
    """Return the blocks that enclose the model, the outermost first."""
    blocks: list[BlockData] = []
    while not is_kernel(model) and (model := model.parent_block()) is not None:
        blocks.insert(0, model)
    return blocks


REDUCED_COST = "rc"
_Entries = Iterable[tuple[ComponentData, float]]


def import_suffixes(source: Source) -> dict[str, PyomoSuffix]:
    """Return the outermost import suffix of each name that stands for multipliers."""
    return {
        suffix.local_name: suffix
        for suffix in reversed(source.components.suffixes)
        if suffix.import_enabled()
        and suffix.local_name in (DUAL, LOWER_DUAL, UPPER_DUAL, REDUCED_COST)
    }


def multipliers_by_suffix(source: Source, found: Multipliers) -> dict[str, _Entries]:
    """Return (component, multiplier) pairs by suffix name, omitting fixed variables."""

    def of_variables(values: Floats) -> _Entries:
        pairs = zip(source.variables, values.tolist(), strict=True)
        return (pair for pair in pairs if not pair[0].fixed)

    return {
        DUAL: zip(source.components.constraints, found.rows.tolist(), strict=True),
        LOWER_DUAL: of_variables(found.lower),
        UPPER_DUAL: of_variables(found.upper),
        REDUCED_COST: of_variables(found.lower + found.upper),
    }


def load_multipliers(source: Source, found: Multipliers | None) -> None:
    """Clear the import suffixes, and fill them with the multipliers if there are any."""
    pairs = {} if found is None else multipliers_by_suffix(source, found)
    with collector_paused():
        for name, suffix in import_suffixes(source).items():
            suffix.clear()
            for component, multiplier in pairs.get(name, ()):
                suffix[component] = multiplier
