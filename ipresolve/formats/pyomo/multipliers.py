"""Multipliers in the suffixes that Pyomo's users declare for them."""

from collections.abc import Iterable

from pyomo.core.base import Suffix
from pyomo.core.base.component import ComponentData

from ipresolve.formats.origin import DUAL, LOWER_DUAL, UPPER_DUAL
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.runtime.garbage import collector_paused

REDUCED_COST = "rc"


def importing(source: Source) -> dict[str, Suffix]:
    """The outermost suffix of each name that wants multipliers."""
    return {
        suffix.local_name: suffix
        for suffix in reversed(source.components.suffixes)
        if suffix.import_enabled()
        and suffix.local_name in (DUAL, LOWER_DUAL, UPPER_DUAL, REDUCED_COST)
    }


def by_suffix(
    source: Source, found: Multipliers
) -> dict[str, Iterable[tuple[ComponentData, float]]]:
    """Fixed variables have none."""
    bounds = {
        LOWER_DUAL: found.lower,
        UPPER_DUAL: found.upper,
        REDUCED_COST: found.lower + found.upper,
    }
    return {DUAL: zip(source.components.constraints, found.rows.tolist(), strict=True)} | {
        name: (
            pair
            for pair in zip(source.variables, values.tolist(), strict=True)
            if not pair[0].fixed
        )
        for name, values in bounds.items()
    }


def load_multipliers(source: Source, found: Multipliers | None) -> None:
    """Those of an earlier solve go in any case."""
    pairs = {} if found is None else by_suffix(source, found)
    with collector_paused():
        for name, suffix in importing(source).items():
            suffix.clear()
            for component, value in pairs.get(name, ()):
                suffix[component] = value
