"""A problem that was read from a .nl file, as a Pyomo model."""

import math

import numpy as np
import pyomo.core as pyo
from pyomo.core.base import Component, ExpressionData, NumericValue, VarData

from ipresolve.formats.nl.operators import Imported
from ipresolve.formats.nl.source import NlSource
from ipresolve.formats.origin import DUAL, Kind
from ipresolve.formats.pyomo.expressions import ExpressionWriter, as_bounds, mark_pair, relation
from ipresolve.problem.disjunctions import complementary_rows, pair_flags
from ipresolve.problem.graph import NONE, as_indices
from ipresolve.problem.problem import Problem


def build_model(raw: Problem, source: NlSource) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=source.title)
    tables = {Kind.VARIABLE: raw.variables, Kind.ROW: raw.rows, Kind.OBJECTIVE: raw.objectives}
    keys = {kind: source.labels.get(kind) or range(len(table)) for kind, table in tables.items()}
    model.x, model.defined = pyo.Var(keys[Kind.VARIABLE]), pyo.Expression(pyo.Any)
    model.c = pyo.Constraint(keys[Kind.ROW])
    model.objective = pyo.Objective(keys[Kind.OBJECTIVE])
    for opaque in raw.opaques:
        if isinstance(opaque, Imported):
            _add_with_free_name(model, opaque.name, opaque.function)
    _set_bounds_and_values(raw, list(model.x.values()))

    def name(node: int, expression: NumericValue) -> ExpressionData:
        model.defined[label := int(raw.graph.nodes["label"][node])] = expression
        return model.defined[label]

    expressions = ExpressionWriter(raw, list(model.x.values()))
    roots = as_indices(raw.rows["node"], raw.objectives)
    expressions.build(roots, raw.graph.nodes["label"] != NONE, name)
    ends = (as_bounds(raw.rows[side]) for side in ("lower", "upper"))
    nodes = raw.rows["node"].tolist()
    for key, node, lower, upper in zip(keys[Kind.ROW], nodes, *ends, strict=True):
        model.c[key] = relation(lower, expressions.built[node], upper)
    _add_pairs(model, raw)
    for place, key in enumerate(keys[Kind.OBJECTIVE]):
        model.objective[key] = expressions.built[raw.objectives[place]]
        model.objective[key].sense = pyo.maximize if source.maximises[place] else pyo.minimize
        if place > 0:  # Solvers take the first, and Pyomo wants only one.
            model.objective[key].deactivate()
    _add_suffixes(model, source)
    return model


def _add_with_free_name(model: pyo.ConcreteModel, name: str, component: Component) -> None:
    while hasattr(model, name):
        name += "_"
    model.add_component(name, component)


def _set_bounds_and_values(raw: Problem, variables: list[VarData]) -> None:
    records = raw.variables
    fields = as_bounds(records["lower"]), as_bounds(records["upper"]), records["start"].tolist()
    for variable, lower, upper, start in zip(variables, *fields, strict=True):
        variable.bounds = lower, upper
        variable.set_value(None if math.isnan(start) else start, skip_validation=True)
    for index in np.flatnonzero(records["integer"]).tolist():
        variables[index].domain = pyo.Binary if variables[index].bounds == (0, 1) else pyo.Integers


def _add_pairs(model: pyo.ConcreteModel, raw: Problem) -> None:
    """Add complementarities. Only scalar constraints take the mark, so each gets a block."""
    if len(chosen := complementary_rows(raw.rows).tolist()) == 0:
        return
    rows, variables, flags = list(model.c.values()), list(model.x.values()), pair_flags(raw.rows)
    model.complementarity = pyo.Block([rows[place].index() for place in chosen])
    for place, block in zip(chosen, model.complementarity.values(), strict=True):
        block.body = pyo.Var()
        block.c = pyo.Constraint(expr=block.body >= 0)
        rows[place].set_value(relation(0, rows[place].body - block.body, 0))
        mark_pair(block.c, variables[raw.rows["partner"][place]], int(flags[place]))


def _add_suffixes(model: pyo.ConcreteModel, source: NlSource) -> None:
    members = [list(holder.values()) for holder in (model.x, model.c, model.objective)] + [[model]]
    made: dict[str, pyo.Suffix] = {}
    for name, kind, places, values, is_whole in source.suffixes:
        if name not in made:
            direction = pyo.Suffix.IMPORT_EXPORT if name == DUAL else pyo.Suffix.EXPORT
            made[name] = pyo.Suffix(direction=direction, datatype=pyo.Suffix.INT)
            _add_with_free_name(model, name, made[name])
        if not is_whole:
            made[name].datatype = pyo.Suffix.FLOAT
        for place, value in zip(places.tolist(), values.tolist(), strict=True):
            entry = int(value) if is_whole and value.is_integer() else value
            made[name][members[kind][place]] = entry
