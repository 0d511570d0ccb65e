"""Reading a Pyomo block, with its sets and complementarities, into a Problem. It is not changed."""

import math
from collections.abc import Sequence
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var, value
from pyomo.core.base import ConstraintData, NumericValue, ParamData, VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression

from ipresolve.formats.origin import SET_NUMBER, SET_WEIGHT, must_survive
from ipresolve.formats.pyomo import objects
from ipresolve.formats.pyomo.components import Components, active_components, named_components
from ipresolve.formats.pyomo.expressions import is_variable
from ipresolve.formats.pyomo.graph import IsSymbol, read_expressions
from ipresolve.formats.pyomo.numbers import addresses, real, reals, value_of
from ipresolve.formats.pyomo.objects import Model, Part, Selection, is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.suffixes import entries_for
from ipresolve.problem.disjunctions import OrderedSet, set_complementarity, sets_by_number
from ipresolve.problem.graph import Floats, Indices, Records, as_indices, postorder
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.problem import DOMAIN, Problem
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.garbage import collector_paused

_PLAIN_TYPES = {float, int}


class Extras(NamedTuple):
    """What to read besides the rows and the objectives."""

    expressions: Sequence[NumericValue] = ()
    is_symbol: IsSymbol = None  # which parameters become fixed variables


def read_model(model: Model, keep: Selection) -> tuple[Problem, Source]:
    """Return the problem as the user wrote it, not yet prepared, and its source."""
    with collector_paused():
        return read_with(model, active_components(model), keep, Extras())[:2]


def read_with(
    model: Model, components: Components, keep: Selection, extras: Extras
) -> tuple[Problem, Source, Indices]:
    """Like `read_model`, but also return the nodes of the extra expressions."""
    constraints, objectives = components.constraints, components.objectives
    kept = [] if keep is None else list(named_components(keep, "keep", (Var, Constraint)))
    for item in kept:
        objects.require_same_model(model, item, "keep")
    pairs = marked_pairs(model, constraints)
    kept += marked_components(components)
    kept_rows = [item for item in kept if objects.kind_of(item) is Constraint]
    kept_variables = [item for item in kept if objects.kind_of(item) is not Constraint]

    rows, bodies = read_rows(constraints, is_kernel(model))
    rows["kept"][_positions(kept_rows, constraints)] = True
    listed = [*kept_variables, *pairs.values()]
    holders = constraints + objectives + listed
    roots = bodies + [objective.expr for objective in objectives] + listed
    holders, roots = [*holders, *extras.expressions], [*roots, *extras.expressions]
    found = read_expressions(roots, lambda place: _describe(holders[place]), extras.is_symbol)
    ends = np.cumsum([len(rows), len(objectives), len(kept_variables), len(pairs)])
    rows["node"], objective_nodes, kept_nodes, _, extra_nodes = np.split(found.roots, ends)
    variables = (_read_symbols if extras.is_symbol else read_variables)(found.variables)
    variables["kept"][kept_nodes[kept_nodes < len(variables)]] = True

    domains = np.zeros(0, DOMAIN)
    problem = Problem(found.graph, variables, rows, domains, objective_nodes, found.opaques)
    source = Source(model, components, found.variables, found.named)
    apply_marks(problem, source, pairs)
    return problem, source, extra_nodes


def _describe(component: Part) -> str:
    if not hasattr(component, "ctype"):
        return f"the expression {component}"
    return f"{objects.kind_of(component).__name__.lower()} {component.name}"


def _positions(kept: list[ConstraintData], constraints: list[ConstraintData]) -> list[int]:
    if not kept:
        return []
    index = {id(constraint): position for position, constraint in enumerate(constraints)}
    return [index[id(constraint)] for constraint in kept if id(constraint) in index]


def read_rows(constraints: list[ConstraintData], has_sides: bool) -> tuple[Records, list[Any]]:
    """Return the rows and their bodies. `has_sides` is for the kernel's, which come split."""
    lowers, bodies, uppers = [], [], []
    lower: float | None
    upper: float | None
    for constraint in constraints:
        relation: Any = None if has_sides else constraint.expr
        is_inequality = type(relation) is InequalityExpression and not relation.strict
        if type(relation) is EqualityExpression:  # By far the most common, so spared Pyomo's work.
            body = left, right = relation.args
            lower = upper = 0.0
            if type(right) in _PLAIN_TYPES:
                body, lower, upper = left, right, right
            elif not is_variable(left) and is_variable(right):
                body = right, left  # The sign of a multiplier depends on which side is the body.
        elif is_inequality and all(map(is_variable, relation.args)):
            lower, body, upper = None, relation.args, 0.0
        else:
            lower, body, upper = _sides_and_body(constraint)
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


def _sides_and_body(constraint: ConstraintData) -> tuple[float | None, NumericValue, float | None]:
    try:
        lower, body, upper = constraint.to_bounded_expression()
        return _side_value(lower), 0 if body is None else body, _side_value(upper)
    except (ValueError, TypeError, ArithmeticError, OSError) as error:
        raise ModelError(f"constraint {constraint.name} has no usable sides: {error}") from None


def _side_value(side: NumericValue) -> float | None:
    if side is None or type(side) in _PLAIN_TYPES:
        return side
    number = value(side, exception=False)
    if number is None:
        raise ValueError(f"{side} has no value; give its parameters one")
    return real(number)


def _read_symbols(listed: list[VarData | ParamData]) -> Records:
    """Read variables and symbolic parameters, which are fixed and bounded by their domains."""
    variables, is_var = new_variables(len(listed)), np.array(list(map(is_variable, listed)), bool)
    variables[is_var] = read_variables(list(compress(listed, is_var)))
    for record, parameter in ((variables[i], listed[i]) for i in np.flatnonzero(~is_var)):
        domain = getattr(objects.holder_of(parameter), "domain", None)
        interval = domain.get_interval() if domain is not None and domain.dimen == 1 else None
        lower, upper, step = interval or (None, None, 0)
        record["lower"], record["upper"] = reals([lower], -math.inf)[0], reals([upper], math.inf)[0]
        record["start"], record["fixed"], record["integer"] = value_of(parameter), True, step == 1
    variables["node"] = np.arange(len(listed))
    return variables


def read_variables(listed: list[VarData]) -> Records:
    variables, is_plain = new_variables(len(listed)), not (listed and is_kernel(listed[0]))
    variables["start"] = reals(list(map(attrgetter("value"), listed)), math.nan)
    variables["fixed"] = list(map(attrgetter("fixed"), listed))
    domains = list(map(attrgetter("domain" if is_plain else "domain_type"), listed))
    keys = addresses(np.fromiter(domains, object, len(domains)))
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    examples = [listed[first] for first in firsts.tolist()]
    is_integer = np.array([example.is_integer() for example in examples], bool)
    is_continuous = np.array([example.is_continuous() for example in examples], bool)
    variables["integer"] = is_integer[places]
    variables["kept"] = variables["irregular"] = ~(is_integer | is_continuous)[places]

    # Pyomo's own way is slow, and only needed for formulas and for bounds that are wrong.
    lower, upper = _plain_numbers(listed, "_lb", -math.inf), _plain_numbers(listed, "_ub", math.inf)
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
    """Return an attribute of each variable, with NaN where it isn't a plain number or None."""
    given = map(attrgetter(name), listed)
    numbers = [missing if x is None else x if type(x) in _PLAIN_TYPES else math.nan for x in given]
    return np.array(numbers, float)


def _bounds(variable: VarData) -> tuple[float | None, float | None]:
    try:
        return variable.bounds
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"variable {variable.name} has no usable bounds: {error}") from None


Partners = dict[int, VarData]  # from the position of a constraint to its partner

_MARKED_KINDS = (Var, Constraint)


def marked_pairs(model: Model, constraints: list[ConstraintData]) -> Partners:
    """Return the complementarities, which `mpec.nl` marks with the `id` of the partner."""
    # The members of an indexed constraint have no __dict__, so no mark.
    markable = {kind for kind in set(map(type, constraints)) if kind.__dictoffset__}
    pairs, by_id = {}, None
    for position, row in enumerate(constraints if markable else ()):
        if type(row) not in markable:
            continue
        if hasattr(row, "_complementarity_type"):
            raise ModelError(
                f"{row.name} is half of a complementarity in standard form, which no solver "
                "takes; apply 'mpec.simple_nonlinear' or 'mpec.nl' instead"
            )
        if hasattr(row, "_complementarity"):
            by_id = by_id or {id(v): v for v in objects.members_of(objects.model_of(model), Var)}
            if row._vid not in by_id:
                raise ModelError(
                    f"{row.name} is complementary to a variable of another model; "
                    "apply 'mpec.nl' after cloning a model, not before"
                )
            pairs[position] = by_id[row._vid]
    return pairs


def marked_components(components: Components) -> list[Part]:
    """Return the members of SOS, and all that a suffix of unknown meaning marks."""
    marked = [variable for sos in components.sos for variable, _ in objects.weighted_members(sos)]
    for suffix in components.suffixes:
        is_sent = suffix.export_enabled() or suffix.local_name == SET_NUMBER
        if is_sent and must_survive(suffix.local_name):
            keys = [key for key, entry in suffix.items() if key is not None and entry]
            keys = [key for key in keys if objects.kind_of(key) in _MARKED_KINDS]
            marked += named_components(keys, "", _MARKED_KINDS)
    return marked


def apply_marks(problem: Problem, source: Source, pairs: Partners) -> None:
    problem.sets = _ordered_sets(source)
    if not pairs:
        return
    rows, variables, chosen = problem.rows, problem.variables, as_indices(list(pairs))
    partners = as_indices([source.variable_index[id(partner)] for partner in pairs.values()])
    flags = as_indices([source.components.constraints[row]._complementarity for row in pairs])
    set_complementarity(rows, variables, chosen, partners, flags)
    # Pyomo's writer loses the constant of such a row, so substitution mustn't give it one.
    held = postorder(problem.graph, rows["node"][chosen], 0)
    held = held[held < len(variables)]
    variables["kept"][held] |= ~variables["fixed"][held]


def _ordered_sets(source: Source) -> list[OrderedSet]:
    sets, suffixes = [], source.components.suffixes
    for sos in source.components.sos:
        ordered = sorted(objects.weighted_members(sos), key=lambda pair: value(pair[1]))
        members = as_indices([source.variable_index[id(variable)] for variable, _ in ordered])
        sets.append(OrderedSet(sos.level, members, sos))
    if any(suffix.local_name == SET_NUMBER and suffix.export_enabled() for suffix in suffixes):
        numbers = np.nan_to_num(entries_for(SET_NUMBER, suffixes, source.variables))
        weights = np.nan_to_num(entries_for(SET_WEIGHT, suffixes, source.variables))
        sets += sets_by_number(np.arange(len(numbers)), numbers, weights)
    return sets
