"""The names and suffixes of a reduced problem, in the order of its .nl file."""

from collections.abc import Iterator

import numpy as np

from ipresolve.formats.nl.layout import FileLayout
from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.origin import SCALING, Kind, Origin, Suffix, distinct, with_ending
from ipresolve.formats.warm_start import STARTS, is_multiplier
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_DOMAIN, FROM_ROW
from ipresolve.problem.graph import NONE, Floats, indices
from ipresolve.problem.reduced import Reduced


def row_names(reduced: Reduced, layout: FileLayout, origin: Origin) -> list[str]:
    """With the objectives' after them."""
    table = reduced.conditions.take(layout.rows)
    names, is_bounds = np.empty(len(table), object), table["kind"] == FROM_BOUNDS
    names[~is_bounds] = origin.names(Kind.ROW, table["row"][~is_bounds])
    names[is_bounds] = origin.names(Kind.VARIABLE, table["variable"][is_bounds])
    for kind, ending in ((FROM_BOUNDS, "_bounds"), (FROM_DOMAIN, "_domain")):
        added = table["kind"] == kind
        names[added] = [with_ending(name, ending) for name in names[added]]
    objectives = origin.names(Kind.OBJECTIVE, np.arange(len(reduced.problem.objectives)))
    return distinct(names.tolist() + objectives)


def carried_suffixes(
    reduced: Reduced, layout: FileLayout, suffixes: list[Suffix]
) -> Iterator[Suffix]:
    """All but the scaling factors and the starting multipliers."""
    table = reduced.conditions.take(layout.rows)
    row_places, own = indices(len(reduced.problem.rows)), np.flatnonzero(table["kind"] == FROM_ROW)
    row_places[table["row"][own]] = own
    places = {Kind.VARIABLE: layout.column_places(), Kind.ROW: row_places}
    for suffix in suffixes:
        if suffix.name == SCALING or is_multiplier(suffix):
            continue
        if suffix.kind in places:
            new = places[suffix.kind][suffix.indices]
            suffix = suffix._replace(indices=new[new != NONE], values=suffix.values[new != NONE])
        yield suffix


def multiplier_suffixes(
    starts: dict[str, Floats], layout: FileLayout, applied: Scales
) -> Iterator[Suffix]:
    """In the scales that were applied."""
    for name, values in starts.items():
        kind = STARTS[name]
        order = layout.rows if kind == Kind.ROW else layout.columns
        yield _given(name, kind, (values * applied.objective / applied[kind])[order])


def scaling_suffixes(scales: Scales, layout: FileLayout) -> Iterator[Suffix]:
    yield _given(SCALING, Kind.VARIABLE, scales.variables[layout.columns])
    yield _given(SCALING, Kind.ROW, scales.conditions[layout.rows])
    yield _given(SCALING, Kind.OBJECTIVE, scales.objectives)


def _given(name: str, kind: Kind, values: Floats) -> Suffix:
    given = np.flatnonzero(~np.isnan(values))
    return Suffix(name, kind, given, values[given])
