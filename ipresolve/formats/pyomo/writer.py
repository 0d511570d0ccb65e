"""A reduced problem as a new Pyomo model, in the user's names."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import ConstraintData, ExpressionData, NumericValue, SOSConstraintData, VarData

from ipresolve.formats.origin import DUAL
from ipresolve.formats.pyomo.components import Components
from ipresolve.formats.pyomo.expressions import ExpressionWriter, as_bounds, mark_pair, relation
from ipresolve.formats.pyomo.names import Mirror, index_of
from ipresolve.formats.pyomo.objects import Model, Part, holder_of, is_kernel, weighted_members
from ipresolve.formats.pyomo.source import Source, import_suffixes
from ipresolve.formats.pyomo.suffixes import copy_suffixes, suffixes_to_export
from ipresolve.formats.warm_start import STARTS, starting_multipliers
from ipresolve.interval.operators import Op
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN, shifted
from ipresolve.problem.disjunctions import pair_flags
from ipresolve.problem.graph import NONE, Floats, as_indices, edges_of
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sharing import defined_variables, worth_naming
from ipresolve.runtime.garbage import collector_paused


@dataclass
class WrittenModel:
    model: pyo.ConcreteModel
    variables: list[VarData]  # by original variable: its counterpart, or None
    rows: list[ConstraintData]  # by condition
    dual: pyo.Suffix  # the suffix that imports their multipliers, or None

    def point(self) -> Floats:
        return np.array([None if v is None else v.value for v in self.variables], float)

    def duals(self) -> Floats | None:
        """Return the rows' multipliers, or None if no solver has given any."""
        if self.rows and not self.dual:
            return None
        return np.array([self.dual.get(row) or 0 for row in self.rows], float)


def write_model(reduced: Reduced, source: Source) -> WrittenModel:
    with collector_paused():
        writer = _ModelWriter(reduced, source)
        writer.write()
    return WrittenModel(writer.mirror.model, writer.variables, writer.rows, writer.importing_dual())


class _ModelWriter:
    def __init__(self, reduced: Reduced, source: Source) -> None:
        self.reduced, self.problem, self.source = reduced, reduced.problem, source
        self.mirror = Mirror(source.title)
        self.variables: list[VarData] = [None] * len(source.variables)
        # Pairs of an original and what takes over its suffix values.
        self.heirs: list[tuple[Part, Part]] = []
        self.definers = defined_variables(self.problem)
        self.shared: Any = None
        self.rows: list[ConstraintData] = []
        self.domain_rows: Counter[int] = Counter()

    def write(self) -> None:
        self._write_variables()
        expressions = ExpressionWriter(self.problem, self.variables)
        nodes, table = self.problem.graph.nodes, self.reduced.conditions
        named = worth_naming(self.problem, as_indices(table["node"], self.problem.objectives))
        # A row's own sum is built apart, with its offset moved to the sides.
        roots = nodes.take(table["node"])
        opened = (roots["op"] == Op.SUM) & ~roots["literal"] & ~named[table["node"]]
        needed = as_indices(table["node"][~opened], self.problem.objectives)
        graph = self.problem.graph
        terms = graph.edges["child"][edges_of(graph, table["node"][opened])[1]]
        expressions.build(as_indices(needed, terms), named, self._named_expression)

        offset = np.where(opened, roots["value"], 0.0)
        lower, upper = (as_bounds(shifted(table[side], offset)) for side in ("lower", "upper"))
        rows = table[["node", "kind", "row", "variable"]].tolist()
        for (node, *origin), is_opened, low, high in zip(rows, opened, lower, upper, strict=True):
            body = expressions.sum(node, 0) if is_opened else expressions.built[node]
            self.rows.append(self._write_row(relation(low, body, high), *origin))

        objectives = self.source.components.objectives
        for original, node in zip(objectives, self.problem.objectives, strict=True):
            objective = self.mirror.assign(original, pyo.Objective, expressions.built[node])
            objective.sense = original.sense
            self.heirs.append((original, objective))
        self._write_sets()
        self._write_pairs()
        pairs = list(zip(self.source.variables, self.variables, strict=True))
        copy_suffixes(self.mirror, self.source.components.suffixes, self.problem, pairs, self.heirs)
        self._write_starting_multipliers()

    def importing_dual(self) -> pyo.Suffix | None:
        """Return a suffix that imports the rows' duals, from which all multipliers follow."""
        model = self.mirror.model
        if not import_suffixes(self.source):
            return None
        if not isinstance(suffix := model.component(DUAL), pyo.Suffix):
            self.mirror.add(model, DUAL, suffix := pyo.Suffix(), None)
        suffix.direction |= pyo.Suffix.IMPORT
        return suffix

    def _write_variables(self) -> None:
        records, originals = self.problem.variables, self.source.variables
        lower, upper = (as_bounds(side) for side in (self.reduced.lower, self.reduced.upper))
        starts, fixed = records["start"].tolist(), records["fixed"].tolist()
        unusual = (records["integer"] | records["kept"]).tolist()
        for index in _in_declared_order(originals, np.flatnonzero(self.problem.survives).tolist()):
            original = originals[index]
            variable = self.variables[index] = self.mirror.variable(original)
            if unusual[index] and not original.is_continuous():
                whole = pyo.Binary if original.is_binary() else pyo.Integers
                variable.domain = whole if original.is_integer() else original.domain
            variable.bounds = lower[index], upper[index]
            if not math.isnan(starts[index]):
                variable.set_value(starts[index], skip_validation=True)
            if fixed[index]:
                variable.fix()

    def _named_expression(self, node: int, expression: NumericValue) -> ExpressionData:
        if self.definers[node] != NONE:
            variable = self.source.variables[self.definers[node]]
            return self.mirror.assign(variable, pyo.Expression, expression, "_definition")
        label = self.problem.graph.nodes["label"][node]
        if label != NONE and getattr(self.source.named[label], "ctype", None) is pyo.Expression:
            return self.mirror.assign(self.source.named[label], pyo.Expression, expression)
        if self.shared is None:
            self.shared = pyo.Expression(pyo.Any)
            self.mirror.add(self.mirror.model, "shared", self.shared, self._original())
        index = len(self.shared)
        self.shared[index] = expression
        return self.shared[index]

    def _write_row(
        self, content: NumericValue, kind: int, row: int, variable: int
    ) -> ConstraintData:
        if kind == FROM_BOUNDS:
            original, ending = self.source.variables[variable], "_bounds"
        else:
            original, ending = self.source.components.constraints[row], ""
        if kind != FROM_DOMAIN:
            written = self.mirror.assign(original, pyo.Constraint, content, ending)
            self.heirs.append((original, written))
            return written
        component = self.mirror.component(original, pyo.Constraint, "_domain", indexed=True)
        index, count = index_of(original), self.domain_rows[row]
        self.domain_rows[row] += 1
        return component.add(count if index is None else (index, count), content)

    def _original(self) -> Model | None:
        """Return the model whose names an invented one must avoid."""
        return None if is_kernel(self.source.model) else self.source.model.model()

    def _write_starting_multipliers(self) -> None:
        source, model = self.source, self.mirror.model
        suffixes = [suffix for suffix in source.components.suffixes if suffix.local_name in STARTS]
        given = suffixes_to_export(Components(suffixes=suffixes), source.members)
        found = starting_multipliers(self.reduced, given, any(source.maximises[:1]))
        for name, values in found.items():
            if not isinstance(suffix := model.component(name), pyo.Suffix):
                suffix = pyo.Suffix(direction=pyo.Suffix.EXPORT)
                self.mirror.add(model, name, suffix, None)
            listed = self.rows if name == DUAL else self.variables
            for component, entry in zip(listed, values.tolist(), strict=True):
                if component is not None and not math.isnan(entry):
                    suffix[component] = entry

    def _write_pairs(self) -> None:
        partners, flags = self.reduced.partners, pair_flags(self.reduced.conditions)
        for place in np.flatnonzero(partners != NONE).tolist():
            mark_pair(self.rows[place], self.variables[partners[place]], int(flags[place]))

    def _write_sets(self) -> None:
        groups: dict[int, list[SOSConstraintData]] = {}
        for sos in self.source.components.sos:
            groups.setdefault(id(sos if is_kernel(sos) else holder_of(sos)), []).append(sos)
        for group in groups.values():
            members = {index_of(sos): self._members(sos) for sos in group}
            holder = holder_of(group[0])
            index = [list(members)] if holder is None or holder.is_indexed() else []

            def rule(block: Model, *key: Any, members: dict[Any, Any] = members) -> Any:
                return members[key if len(key) > 1 else key[0] if key else None]

            self.mirror.place(pyo.SOSConstraint(*index, rule=rule, sos=group[0].level), holder)

    def _members(self, sos: SOSConstraintData) -> tuple[list[VarData], list[float]]:
        items = weighted_members(sos)
        variables = [self.variables[self.source.variable_index[id(old)]] for old, _ in items]
        return variables, [pyo.value(weight) for _, weight in items]


def _in_declared_order(originals: list[VarData], chosen: list[int]) -> list[int]:
    """Sort the chosen variables by component, and within each as the user indexed them."""
    waiting = {id(originals[index]): index for index in chosen}
    found = (holder_of(originals[index]) for index in chosen)
    holders = {id(holder): holder for holder in found if holder is not None}
    members = (id(member) for holder in holders.values() for member in holder._data.values())
    return [waiting.pop(key) for key in members if key in waiting] + list(waiting.values())
