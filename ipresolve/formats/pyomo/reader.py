"""A Pyomo block into a Problem. Nothing here changes the block."""

import math
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core.base import ConstraintData, NumericValue, ParamData, SetData, VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression, value

from ipresolve.formats.pyomo.components import Components, active_components, named_components
from ipresolve.formats.pyomo.graph import IsSymbol, read_expressions
from ipresolve.formats.pyomo.kernel import (
    Kept,
    Model,
    Part,
    holder_of,
    is_kernel,
    kind_of,
    require_own,
)
from ipresolve.formats.pyomo.marks import apply_marks, marked_components, marked_pairs
from ipresolve.formats.pyomo.numbers import addresses, real, reals, value_of
from ipresolve.formats.pyomo.operators import is_variable
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import Floats, Indices, Records
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.problem import DOMAIN, Problem
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.garbage import collector_paused

_NUMBERS = {float, int}


class Extras(NamedTuple):
    expressions: Sequence[NumericValue] = ()
    is_symbol: IsSymbol = None  # which parameters become fixed variables


def read_model(model: Model, keep: Kept) -> tuple[Problem, Source]:
    """The problem is as the user wrote it, not yet prepared."""
    with collector_paused():
        return read_with(model, active_components(model), keep, Extras())[:2]


def read_with(
    model: Model, components: Components, keep: Kept, extras: Extras
) -> tuple[Problem, Source, Indices]:
    """And the nodes of the extra expressions."""
    constraints, objectives = components.constraints, components.objectives
    kept = [] if keep is None else list(named_components(keep, "keep", (Var, Constraint)))
    for item in kept:
        require_own(model, item, "keep")
    pairs = marked_pairs(model, constraints)
    kept += marked_components(components)
    kept_rows = [item for item in kept if kind_of(item) is Constraint]
    kept_variables = [item for item in kept if kind_of(item) is not Constraint]

    rows, bodies = read_rows(constraints, is_kernel(model))
    rows["kept"][_positions(kept_rows, constraints)] = True
    listed = [*kept_variables, *pairs.values()]
    holders = constraints + objectives + listed
    roots = bodies + [objective.expr for objective in objectives] + listed
    holders, roots = [*holders, *extras.expressions], [*roots, *extras.expressions]
    found = read_expressions(roots, lambda place: _describe(holders[place]), extras.is_symbol)
    ends = np.cumsum([len(rows), len(objectives), len(kept_variables), len(pairs)])
    rows["node"], goals, kept_nodes, _, extra_nodes = np.split(found.roots, ends)
    variables = (_read_symbols if extras.is_symbol else read_variables)(found.variables)
    variables["kept"][kept_nodes[kept_nodes < len(variables)]] = True

    problem = Problem(found.graph, variables, rows, np.zeros(0, DOMAIN), goals, found.opaques)
    source = Source(model, components, found.variables, found.named)
    apply_marks(problem, source, pairs)
    return problem, source, extra_nodes


def _describe(component: Part) -> str:
    if not hasattr(component, "ctype"):
        return f"the expression {component}"
    return f"{kind_of(component).__name__.lower()} {component.name}"


def _positions(kept: list[ConstraintData], constraints: list[ConstraintData]) -> list[int]:
    if not kept:
        return []
    index = {id(constraint): position for position, constraint in enumerate(constraints)}
    return [index[id(constraint)] for constraint in kept if id(constraint) in index]


def read_rows(constraints: list[ConstraintData], has_sides: bool) -> tuple[Records, list[Any]]:
    """The kernel's constraints have their sides apart already."""
    lowers, bodies, uppers = [], [], []
    lower: float | None
    upper: float | None
    for constraint in constraints:
        relation: Any = None if has_sides else constraint.expr
        if type(relation) is EqualityExpression:  # By far the most common, so spared Pyomo's work.
            body = left, right = relation.args
            lower = upper = 0.0
            if type(right) in _NUMBERS:
                body, lower, upper = left, right, right
            elif not is_variable(left) and is_variable(right):
                body = right, left  # The sign of a multiplier depends on which side is the body.
        elif (
            type(relation) is InequalityExpression
            and not relation.strict
            and all(map(is_variable, relation.args))
        ):
            lower, body, upper = None, relation.args, 0.0
        else:
            lower, body, upper = _bounded(constraint)
        lowers.append(lower)
        bodies.append(body)
        uppers.append(upper)
    rows = new_rows(len(constraints))
    rows["lower"], rows["upper"] = reals(lowers, -math.inf), reals(uppers, math.inf)
    for wrong in np.flatnonzero(~((rows["lower"] < math.inf) & (rows["upper"] > -math.inf)))[:1]:
        raise ModelError(
            f"constraint {constraints[wrong].name} has the sides {lowers[wrong]} and "
            f"{uppers[wrong]}; give each a real value, or None"
        )
    return rows, bodies


def _bounded(constraint: ConstraintData) -> tuple[float | None, NumericValue, float | None]:
    try:
        lower, body, upper = constraint.to_bounded_expression()
        return _number(lower), 0 if body is None else body, _number(upper)
    except (ValueError, TypeError, ArithmeticError, OSError) as error:
        raise ModelError(f"constraint {constraint.name} has no usable sides: {error}") from None


def _number(side: NumericValue) -> float | None:
    if side is None or type(side) in _NUMBERS:
        return side
    number = value(side, exception=False)
    if number is None:
        raise ValueError(f"{side} has no value; give its parameters one")
    return real(number)


def _read_symbols(listed: list[VarData | ParamData]) -> Records:
    """A parameter's domain gives its bounds."""
    variables, is_own = new_variables(len(listed)), np.array(list(map(is_variable, listed)), bool)
    variables[is_own] = read_variables(list(compress(listed, is_own)))
    for record, parameter in ((variables[i], listed[i]) for i in np.flatnonzero(~is_own)):
        domain = getattr(holder_of(parameter), "domain", None)
        lower, upper, step = (domain is not None and _interval_of(domain)) or (None, None, 0)
        record["lower"], record["upper"] = reals([lower], -math.inf)[0], reals([upper], math.inf)[0]
        record["start"], record["fixed"], record["integer"] = value_of(parameter), True, step == 1
    variables["node"] = np.arange(len(listed))
    return variables


def _interval_of(domain: SetData) -> Any:
    return domain.get_interval() if domain.dimen == 1 else None


def read_variables(listed: list[VarData]) -> Records:
    variables, is_plain = new_variables(len(listed)), not (listed and is_kernel(listed[0]))
    variables["start"] = reals(list(map(attrgetter("value"), listed)), math.nan)
    variables["fixed"] = list(map(attrgetter("fixed"), listed))
    domains = list(map(attrgetter("domain" if is_plain else "domain_type"), listed))
    keys = addresses(np.fromiter(domains, object, len(domains)))
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    examples = [listed[first] for first in firsts.tolist()]
    is_integer = np.array([own.is_integer() for own in examples], bool)
    is_continuous = np.array([own.is_continuous() for own in examples], bool)
    variables["integer"] = is_integer[places]
    variables["kept"] = variables["irregular"] = ~(is_integer | is_continuous)[places]

    # Pyomo's own way is slow, and only needed for formulas and for bounds that are wrong.
    lower, upper = (_plain_numbers(listed, *own) for own in (("_lb", -math.inf), ("_ub", math.inf)))
    is_known = (lower < math.inf) & (upper > -math.inf) & is_plain
    if is_plain:
        ends = [domains[first].bounds() for first in firsts.tolist()]
        lower = np.maximum(lower, reals([end[0] for end in ends], -math.inf)[places])
        upper = np.minimum(upper, reals([end[1] for end in ends], math.inf)[places])
    ends = [_bounds(listed[place]) for place in np.flatnonzero(~is_known).tolist()]
    lower[~is_known] = reals([end[0] for end in ends], -math.inf)
    upper[~is_known] = reals([end[1] for end in ends], math.inf)
    variables["lower"], variables["upper"] = lower, upper
    return variables


def _plain_numbers(listed: list[VarData], name: str, missing: float) -> Floats:
    """NaN for anything else."""
    given = map(attrgetter(name), listed)
    return np.array(
        [missing if own is None else own if type(own) in _NUMBERS else math.nan for own in given],
        float,
    )


def _bounds(variable: VarData) -> tuple[float | None, float | None]:
    try:
        return variable.bounds
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"variable {variable.name} has no usable bounds: {error}") from None
