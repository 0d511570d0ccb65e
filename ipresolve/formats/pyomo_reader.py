"""A Pyomo block into a Problem. Nothing here changes the block."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr import EqualityExpression, InequalityExpression, value

from ipresolve.errors import ModelError
from ipresolve.formats.pyomo_components import Components, active_components, kept_components
from ipresolve.formats.pyomo_graph import read_expressions
from ipresolve.formats.pyomo_operators import is_variable
from ipresolve.formats.pyomo_source import Source
from ipresolve.problem.graph import Floats, Records
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.problem import DOMAIN, Problem

_NUMBERS = {float, int}


def read_model(model: Any, keep: Any) -> tuple[Problem, Source]:
    """The problem is as the user wrote it, not yet prepared."""
    components = active_components(model)
    constraints, objectives = components.constraints, components.objectives
    kept = [] if keep is None else list(kept_components(keep))
    for item in kept:
        if item.model() is not model.model():
            raise ValueError(f"keep names {item.name}, which belongs to another model")
    kept_rows = [item for item in kept if item.ctype is Constraint]
    kept_variables = [item for item in kept if item.ctype is not Constraint]
    kept_variables += _set_members(components)

    rows, bodies = _read_rows(constraints)
    rows["kept"][_positions(kept_rows, constraints)] = True
    holders = constraints + objectives + kept_variables
    roots = bodies + [objective.expr for objective in objectives] + kept_variables
    found = read_expressions(roots, lambda position: _describe(holders[position]))
    rows["node"], goals, kept_nodes = np.split(found.roots, np.cumsum([len(rows), len(objectives)]))
    variables = _read_variables(found.variables)
    variables["kept"][kept_nodes] = True

    problem = Problem(found.graph, variables, rows, np.zeros(0, DOMAIN), goals, found.opaques)
    return problem, Source(model, components, found.variables, found.named)


def _describe(component: Any) -> str:
    return f"{component.ctype.__name__.lower()} {component.name}"


def _set_members(components: Components) -> list[Any]:
    """The variables of special ordered sets, which may also be declared by suffix."""
    members = [variable for sos in components.sos for variable in sos.get_variables()]
    for suffix in components.suffixes:
        if suffix.local_name == "sosno":
            members += kept_components(list(suffix))
    return members


def _positions(kept: list[Any], constraints: list[Any]) -> list[int]:
    if not kept:
        return []
    index = {id(constraint): position for position, constraint in enumerate(constraints)}
    return [index[id(constraint)] for constraint in kept if id(constraint) in index]


def _read_rows(constraints: list[Any]) -> tuple[Records, list[Any]]:
    lowers, bodies, uppers = [], [], []
    lower: float | None
    upper: float | None
    for constraint in constraints:
        relation = constraint.expr
        if type(relation) is EqualityExpression:  # By far the most common, so spared Pyomo's work.
            body = left, right = relation.args
            lower = upper = 0.0
            if type(right) in _NUMBERS:
                body, lower, upper = left, right, right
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
    rows["lower"], rows["upper"] = _sides(lowers, -math.inf), _sides(uppers, math.inf)
    for wrong in np.flatnonzero(~((rows["lower"] < math.inf) & (rows["upper"] > -math.inf)))[:1]:
        raise ModelError(
            f"constraint {constraints[wrong].name} has the sides {lowers[wrong]} and "
            f"{uppers[wrong]}; give each a real value, or None"
        )
    return rows, bodies


def _bounded(constraint: Any) -> tuple[float | None, Any, float | None]:
    try:
        lower, body, upper = constraint.to_bounded_expression()
        return _number(lower), 0 if body is None else body, _number(upper)
    except (ValueError, TypeError, ArithmeticError, OSError) as error:
        raise ModelError(f"constraint {constraint.name} has no usable sides: {error}") from None


def _number(side: Any) -> float | None:
    if side is None or type(side) in _NUMBERS:
        return side
    number = value(side, exception=False)
    if number is None:
        raise ValueError(f"{side} has no value; give its parameters one")
    return float(number)


def _sides(sides: list[Any], missing: float) -> Floats:
    return np.array([missing if side is None else side for side in sides], float)


def _read_variables(listed: list[Any]) -> Records:
    lowers, uppers = [], []
    for variable in listed:
        try:
            lower, upper = variable.bounds
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ModelError(f"variable {variable.name} has no usable bounds: {error}") from None
        lowers.append(lower)
        uppers.append(upper)
    variables = new_variables(len(listed))
    variables["lower"], variables["upper"] = _sides(lowers, -math.inf), _sides(uppers, math.inf)
    variables["start"] = _sides(list(map(attrgetter("value"), listed)), math.nan)
    variables["fixed"] = list(map(attrgetter("fixed"), listed))
    for wrong in np.flatnonzero(variables["fixed"] & ~np.isfinite(variables["start"]))[:1]:
        variable = listed[wrong]
        raise ModelError(
            f"variable {variable.name} is fixed at {variable.value}; "
            "give it a finite value, or unfix it"
        )

    domains = list(map(id, map(attrgetter("domain"), listed)))
    examples = dict(zip(domains, listed, strict=True))
    integer = {key for key, example in examples.items() if example.is_integer()}
    irregular = {key for key, example in examples.items() if not example.is_continuous()} - integer
    variables["integer"] = list(map(integer.__contains__, domains))
    variables["kept"] = variables["irregular"] = list(map(irregular.__contains__, domains))
    return variables
