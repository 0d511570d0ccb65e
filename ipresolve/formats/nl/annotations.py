"""The names and suffixes of a reduced problem, in the order of its .nl file."""

from collections.abc import Iterator

import numpy as np

from ipresolve.formats.nl.layout import Layout
from ipresolve.formats.origin import (
    SCALING,
    Kind,
    Origin,
    Suffix,
    distinct,
    inherited_scales,
    with_ending,
)
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN, FROM_ROW
from ipresolve.problem.graph import NONE, indices
from ipresolve.problem.reduced import Reduced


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


def carried_suffixes(reduced: Reduced, layout: Layout, origin: Origin) -> Iterator[Suffix]:
    problem, table = reduced.problem, reduced.conditions[layout.rows]
    row_places, own = indices(len(problem.rows)), np.flatnonzero(table["kind"] == FROM_ROW)
    row_places[table["row"][own]] = own
    places = {Kind.VARIABLE: layout.column_places(), Kind.ROW: row_places}
    sizes = {Kind.VARIABLE: len(problem.variables), Kind.ROW: len(problem.rows)}
    scales = {kind: np.full(size, np.nan) for kind, size in sizes.items()}
    for suffix in origin.exported_suffixes():
        if suffix.kind not in places:
            yield suffix
        elif suffix.name == SCALING:
            scales[suffix.kind][suffix.indices] = suffix.values
        else:
            new = places[suffix.kind][suffix.indices]
            yield suffix._replace(indices=new[new != NONE], values=suffix.values[new != NONE])

    # The row that holds a variable's bounds takes that variable's scale.
    of_rows = np.where(
        table["kind"] == FROM_ROW, np.append(scales[Kind.ROW], 0)[table["row"]], np.nan
    )
    is_bounds = table["kind"] == FROM_BOUNDS
    of_rows[is_bounds] = scales[Kind.VARIABLE][table["variable"][is_bounds]]
    of_columns = inherited_scales(problem, scales[Kind.VARIABLE])[layout.columns]
    for kind, values in ((Kind.VARIABLE, of_columns), (Kind.ROW, of_rows)):
        given = np.flatnonzero(~np.isnan(values))
        yield Suffix(SCALING, kind, given, values[given])
