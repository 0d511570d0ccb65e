"""Multipliers in the suffixes that Pyomo's users declare for them."""

from collections.abc import Iterable

from pyomo.core.base import Suffix
from pyomo.core.base.component import ComponentData

from ipresolve.formats.origin import DUAL, LOWER_DUAL, UPPER_DUAL
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats
from ipresolve.runtime.garbage import collector_paused

REDUCED_COST = "rc"
_Entries = Iterable[tuple[ComponentData, float]]


def import_suffixes(source: Source) -> dict[str, Suffix]:
    """Return the outermost import suffix of each name that stands for multipliers."""
    return {
        suffix.local_name: suffix
        for suffix in reversed(source.components.suffixes)
        if suffix.import_enabled()
        and suffix.local_name in (DUAL, LOWER_DUAL, UPPER_DUAL, REDUCED_COST)
    }


def multipliers_by_suffix(source: Source, found: Multipliers) -> dict[str, _Entries]:
    """Return (component, multiplier) pairs by suffix name, omitting fixed variables."""

    def of_variables(values: Floats) -> _Entries:
        pairs = zip(source.variables, values.tolist(), strict=True)
        return (pair for pair in pairs if not pair[0].fixed)

    return {
        DUAL: zip(source.components.constraints, found.rows.tolist(), strict=True),
        LOWER_DUAL: of_variables(found.lower),
        UPPER_DUAL: of_variables(found.upper),
        REDUCED_COST: of_variables(found.lower + found.upper),
    }


def load_multipliers(source: Source, found: Multipliers | None) -> None:
    """Clear the import suffixes, and fill them with the multipliers if there are any."""
    pairs = {} if found is None else multipliers_by_suffix(source, found)
    with collector_paused():
        for name, suffix in import_suffixes(source).items():
            suffix.clear()
            for component, value in pairs.get(name, ()):
                suffix[component] = value
