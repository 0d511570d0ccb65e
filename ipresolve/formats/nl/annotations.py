"""The names and suffixes of a reduced problem, in the order of its .nl file."""

from collections.abc import Iterator

import numpy as np

from ipresolve.formats.nl.layout import Layout
from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.origin import (
    DUAL,
    SCALING,
    Kind,
    Origin,
    Suffix,
    distinct,
    with_ending,
)
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN, FROM_ROW
from ipresolve.problem.graph import NONE, indices
from ipresolve.problem.reduced import Reduced

_MULTIPLIERS = (DUAL, "ipopt_zL_in", "ipopt_zU_in")


def row_names(reduced: Reduced, layout: Layout, origin: Origin) -> list[str]:
    """With the objectives' after them."""
    table = reduced.conditions[layout.rows]
    names, is_bounds = np.empty(len(table), object), table["kind"] == FROM_BOUNDS
    names[~is_bounds] = origin.names(Kind.ROW, table["row"][~is_bounds])
    names[is_bounds] = origin.names(Kind.VARIABLE, table["variable"][is_bounds])
    for kind, ending in ((FROM_BOUNDS, "_bounds"), (FROM_DOMAIN, "_domain")):
        added = table["kind"] == kind
        names[added] = [with_ending(name, ending) for name in names[added]]
    objectives = origin.names(Kind.OBJECTIVE, np.arange(len(reduced.problem.objectives)))
    return distinct(names.tolist() + objectives)


def carried_suffixes(
    reduced: Reduced, layout: Layout, suffixes: list[Suffix], applied: Scales
) -> Iterator[Suffix]:
    """All but the scaling factors. Starting multipliers are in the scales that were applied."""
    table = reduced.conditions[layout.rows]
    row_places, own = indices(len(reduced.problem.rows)), np.flatnonzero(table["kind"] == FROM_ROW)
    row_places[table["row"][own]] = own
    places = {Kind.VARIABLE: layout.column_places(), Kind.ROW: row_places}
    factors = _in_order(applied, layout)
    for suffix in suffixes:
        if suffix.name != SCALING and suffix.kind in places:
            new = places[suffix.kind][suffix.indices]
            new, values = new[new != NONE], suffix.values[new != NONE]
            if suffix.name in _MULTIPLIERS:
                values = values * applied.objective / factors[suffix.kind][new]
            yield suffix._replace(indices=new, values=values)
        elif suffix.name != SCALING:
            yield suffix


def scaling_suffixes(scales: Scales, layout: Layout) -> Iterator[Suffix]:
    for kind, values in enumerate(_in_order(scales, layout)):
        given = np.flatnonzero(~np.isnan(values))
        yield Suffix(SCALING, Kind(kind), given, values[given])


def _in_order(scales: Scales, layout: Layout) -> Scales:
    return Scales(
        scales.variables[layout.columns], scales.conditions[layout.rows], scales.objectives
    )
