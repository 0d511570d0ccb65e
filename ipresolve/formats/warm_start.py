"""Starting multipliers, moved to the row or the bound that has taken over their side."""

import numpy as np

from ipresolve.formats.origin import DUAL, LOWER_START, UPPER_START, Kind, Suffix
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import NONE, Floats, Records, as_lines
from ipresolve.problem.reduced import Reduced

STARTS = {DUAL: Kind.ROW, LOWER_START: Kind.VARIABLE, UPPER_START: Kind.VARIABLE}


def is_multiplier(suffix: Suffix) -> bool:
    return STARTS.get(suffix.name) == suffix.kind


def as_start_suffixes(*multipliers: Floats) -> list[Suffix]:
    """Return suffixes for the multipliers of the rows, the lower bounds and the upper ones."""
    pairs = zip(STARTS.items(), multipliers, strict=True)
    return [Suffix(name, kind, np.arange(len(part)), part) for (name, kind), part in pairs]


def starting_multipliers(
    reduced: Reduced, suffixes: list[Suffix], maximises: bool
) -> dict[str, Floats]:
    """Return by suffix name a value for each condition or variable, NaN if none is given."""
    problem, sign = reduced.problem, -1.0 if maximises else 1.0
    if not (suffixes := [s for s in suffixes if is_multiplier(s) and len(s.indices)]):
        return {}
    sizes = {Kind.ROW: len(problem.rows), Kind.VARIABLE: len(problem.variables)}
    given = {name: np.full(sizes[kind], np.nan) for name, kind in STARTS.items()}
    for suffix in suffixes:
        given[suffix.name][suffix.indices] = sign * suffix.values
    duals, bounds = given[DUAL], np.array([given[LOWER_START], given[UPPER_START]])
    members, leaders, ratios = problem.duplicates()
    _accumulate(duals, leaders, duals[members] / ratios)

    def by_side(table: Records) -> Floats:
        """Split multipliers into the lower side's, positive as in a minimisation, and the rest."""
        parts = np.full((2, len(table)), np.nan)
        is_row, is_bounds = table["kind"] == FROM_ROW, table["kind"] == FROM_BOUNDS
        row_duals = duals[table["row"][is_row]]
        parts[:, is_row] = np.maximum(row_duals, 0), np.minimum(row_duals, 0)
        parts[:, is_bounds] = bounds[:, table["variable"][is_bounds]]
        return parts

    of_conditions = np.full(len(reduced.conditions), np.nan)
    for part in by_side(reduced.conditions):
        _accumulate(of_conditions, np.arange(len(part)), part)
    variable, slope, _ = as_lines(problem.graph, reduced.moved["node"])
    moved = by_side(reduced.moved) * slope
    for side, part in enumerate(np.where(slope > 0, moved, moved[::-1])):
        _accumulate(bounds[side], variable[variable != NONE], part[variable != NONE])
    bounds[~np.isfinite([reduced.lower, reduced.upper])] = np.nan
    return dict(zip(STARTS, (sign * of_conditions, *(sign * bounds)), strict=True))


def _accumulate(totals: Floats, places: np.ndarray, amounts: Floats) -> None:
    places, amounts = places[~np.isnan(amounts)], amounts[~np.isnan(amounts)]
    totals[places] = np.nan_to_num(totals[places])
    np.add.at(totals, places, amounts)
