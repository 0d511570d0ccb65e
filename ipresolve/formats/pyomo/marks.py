"""What restricts a Pyomo model beside its rows and bounds: sets, marks on rows, and suffixes."""

import numpy as np
from pyomo.core import Constraint, Var, value
from pyomo.core.base import ConstraintData, VarData

from ipresolve.formats.origin import SET_NUMBER, SET_WEIGHT, must_survive
from ipresolve.formats.pyomo.components import Components, named_components
from ipresolve.formats.pyomo.kernel import (
    Model,
    Part,
    kind_of,
    members_of,
    model_of,
    weighted_members,
)
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.suffixes import entries_for
from ipresolve.problem.either_or import OrderedSet, pair_up, sets_by_number
from ipresolve.problem.graph import as_indices, postorder
from ipresolve.problem.problem import Problem
from ipresolve.runtime.errors import ModelError

Pairs = dict[int, VarData]  # from the position of a constraint to its partner

_KINDS = (Var, Constraint)


def marked_pairs(model: Model, constraints: list[ConstraintData]) -> Pairs:
    """The transformation `mpec.nl` marks a constraint with the `id` of its partner."""
    # The members of an indexed constraint have no room for a mark.
    has_room = {kind for kind in set(map(type, constraints)) if kind.__dictoffset__}
    pairs, by_id = {}, None
    for position, row in enumerate(constraints if has_room else ()):
        if type(row) not in has_room:
            continue
        if hasattr(row, "_complementarity_type"):
            raise ModelError(
                f"{row.name} is half of a complementarity in standard form, which no solver "
                "takes; apply 'mpec.simple_nonlinear' or 'mpec.nl' instead"
            )
        if hasattr(row, "_complementarity"):
            by_id = by_id or {id(found): found for found in members_of(model_of(model), Var)}
            if row._vid not in by_id:
                raise ModelError(
                    f"{row.name} is complementary to a variable of another model; "
                    "apply 'mpec.nl' after cloning a model, not before"
                )
            pairs[position] = by_id[row._vid]
    return pairs


def marked_components(components: Components) -> list[Part]:
    """The members of sets, and whatever a suffix gives a meaning that we can't translate."""
    marked = [variable for sos in components.sos for variable, _ in weighted_members(sos)]
    for suffix in components.suffixes:
        is_sent = suffix.export_enabled() or suffix.local_name == SET_NUMBER
        if is_sent and must_survive(suffix.local_name):
            keys = [key for key, entry in suffix.items() if key is not None and entry]
            marked += named_components([key for key in keys if kind_of(key) in _KINDS], "", _KINDS)
    return marked


def apply_marks(problem: Problem, source: Source, pairs: Pairs) -> None:
    problem.sets = _sets(source)
    if not pairs:
        return
    rows, variables, chosen = problem.rows, problem.variables, as_indices(list(pairs))
    partners = as_indices([source.variable_index[id(partner)] for partner in pairs.values()])
    flags = as_indices([source.components.constraints[row]._complementarity for row in pairs])
    pair_up(rows, variables, chosen, partners, flags)
    # Pyomo's writer loses the constant of such a row, so substitution mustn't give it one.
    held = postorder(problem.graph, rows["node"][chosen], 0)
    held = held[held < len(variables)]
    variables["kept"][held] |= ~variables["fixed"][held]


def _sets(source: Source) -> list[OrderedSet]:
    sets, suffixes = [], source.components.suffixes
    for sos in source.components.sos:
        ordered = sorted(weighted_members(sos), key=lambda pair: value(pair[1]))
        members = as_indices([source.variable_index[id(variable)] for variable, _ in ordered])
        sets.append(OrderedSet(sos.level, members, sos))
    if any(suffix.local_name == SET_NUMBER and suffix.export_enabled() for suffix in suffixes):
        numbers, weights = (
            np.nan_to_num(entries_for(name, suffixes, source.variables))
            for name in (SET_NUMBER, SET_WEIGHT)
        )
        sets += sets_by_number(np.arange(len(numbers)), numbers, weights)
    return sets
