"""Reading a model with its mutable parameters kept as symbols."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.base import NumericValue, ParamData, VarData
from pyomo.core.expr import EqualityExpression
from pyomo.core.kernel.parameter import parameter as KernelParameter

from ipresolve.formats.pyomo.components import Components, active_components
from ipresolve.formats.pyomo.expressions import is_variable
from ipresolve.formats.pyomo.numbers import value_of
from ipresolve.formats.pyomo.objects import Model, Selection, is_kernel, members_of, model_of
from ipresolve.formats.pyomo.reader import Extras, marked_components, marked_pairs, read_with
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.walk import list_objects
from ipresolve.nlp.symbolic import SIDE, Symbolic
from ipresolve.problem.graph import Indices, as_indices, nodes_under
from ipresolve.runtime.garbage import collector_paused


def is_mutable(item: object) -> bool:
    if isinstance(item, ParamData):
        return bool(getattr(item.parent_component(), "mutable", False))
    return isinstance(item, KernelParameter)


def is_adjustable(item: object) -> bool:
    """Return whether it is a mutable, finite parameter. An infinite one is an absent bound."""
    return is_mutable(item) and math.isfinite(value_of(item))


def read_symbolic(
    model: Model,
    is_symbol: Callable[[ParamData], bool],
    outputs: Sequence[NumericValue] = (),
    keep: Selection = None,
    is_for_a_solve: bool = True,
) -> tuple[Symbolic, Source]:
    """Read the model with the chosen parameters as symbols, listed among its variables."""
    with collector_paused():
        components = active_components(model)
        found = list(_bound_formulas(model, components))
        # The reader numbers variables as it meets them, and their order steers a solve.
        first = _variables_in(components) if outputs and is_for_a_solve else []
        extras = Extras([*first, *outputs, *(formula for *_, formula in found)], is_symbol)
        raw, source, nodes = read_with(model, components, keep, extras)
    nodes = nodes[len(first) :]
    sides = []
    for (is_row, holder, side, _), node in zip(found, nodes[len(outputs) :].tolist(), strict=True):
        index = holder if is_row else source.variable_index.get(id(holder))
        if index is not None:
            sides.append((is_row, index, side, node))
    return Symbolic.of(raw, np.array(sides, SIDE), nodes[: len(outputs)]), source


def without_unused_bounds(symbolic: Symbolic, source: Source, inputs: Indices) -> Symbolic:
    """Drop bounds and domains of variables that only outputs use, as no solve sees them."""
    raw, sides, components = symbolic.raw.copy(), symbolic.sides, source.components
    roots = as_indices(raw.rows["node"], raw.objectives, sides["node"][sides["is_row"]], inputs)
    is_unused = ~nodes_under(raw.graph, roots)[: len(raw.variables)]
    pairs = marked_pairs(source.model, components.constraints)
    marked = set(map(id, [*marked_components(components), *pairs.values()]))
    is_unused &= np.array([id(v) not in marked for v in source.variables], bool)
    raw.variables["lower"][is_unused], raw.variables["upper"][is_unused] = -math.inf, math.inf
    for flag in ("integer", "irregular", "kept"):
        raw.variables[flag][is_unused] = False
    is_dropped = ~sides["is_row"] & np.isin(sides["index"], np.flatnonzero(is_unused))
    return replace(symbolic, raw=raw, sides=sides[~is_dropped])


def _variables_in(components: Components) -> list[VarData]:
    roots = [row.body if is_kernel(row) else row.expr for row in components.constraints]
    items = list_objects(roots + [objective.expr for objective in components.objectives]).items
    return list(filter(is_variable, {id(item): item for item in items}.values()))


def _bound_formulas(model: Model, components: Components) -> Iterator[tuple[bool, Any, int, Any]]:
    """Yield (is_row, row's place or variable, side, formula) for each non-constant bound."""
    for place, row in enumerate(components.constraints):
        if is_kernel(row) or type(row.expr) is not EqualityExpression:
            for side, formula in enumerate(row.to_bounded_expression()[::2]):
                if hasattr(formula, "is_constant") and not formula.is_constant():
                    yield True, place, side, formula
    for variable in members_of(model_of(model), Var):
        for side, bound in enumerate((variable._lb, variable._ub)):
            if hasattr(bound, "is_constant") and not bound.is_constant() and not is_variable(bound):
                yield False, variable, side, variable.upper if side else variable.lower
