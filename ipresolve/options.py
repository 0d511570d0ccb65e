"""The options of `ipresolve.run`."""

import difflib
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

ORDERED_METHODS = ("gr", "lm")
METHODS = ("ld1", "ecd2", "ld2", "d2", *ORDERED_METHODS)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every keyword of `run` but `keep`. docs/interface.md says more about each."""

    tighten: bool = True
    """Prove bounds, turn one-variable rows into bounds, and drop redundant rows."""

    method: str | None = "d2"
    """Which equalities eliminate a variable: None, "ld1", "ecd2", "ld2", "d2", "gr" or "lm"."""

    safeguards: bool = True
    """Refuse eliminations that would amplify errors or add much fill."""

    max_fill: int | None = 20
    """How many nonzeros one elimination may add to the rows and the Hessian. None for any."""

    doubletons: str = "all"
    """Which two-variable equalities are used: "all", "none", or those whose starts "agree"."""

    linear_only: bool = False
    """Tighten with the linear rows alone."""

    derived_bounds: str = "needed"
    """Which proven bounds the reduced model gets: the "needed" ones, all "loose", all "exact"."""

    max_visits: int = 50
    """The limit on work: how often one round of tightening may revisit each operator."""

    feasibility_tolerance: float = 1e-6
    """A model is called infeasible only if it stays so when relaxed by this much."""

    max_conflicts: int = 1
    """How many independent conflicts to look for in an infeasible model."""

    max_shrink_trials: int = 500
    """The limit on the work of shrinking a conflict. A trial on a large one counts as several."""

    def __post_init__(self) -> None:
        for name in ("tighten", "safeguards", "linear_only"):
            self._choose(name, (False, True))
        self._choose("method", (None, *METHODS))
        self._choose("doubletons", ("all", "agree", "none"))
        self._choose("derived_bounds", ("needed", "loose", "exact"))
        self._count("max_visits", 1)
        self._count("max_conflicts", 1)
        self._count("max_shrink_trials", 0)
        if self.max_fill is not None:
            self._count("max_fill", 0)
        tolerance = self.feasibility_tolerance
        if not isinstance(tolerance, Real) or not 0 <= tolerance < 0.5:
            raise ValueError(f"feasibility_tolerance must lie in [0, 0.5), not {tolerance!r}")
        object.__setattr__(self, "feasibility_tolerance", float(tolerance))

    def _count(self, name: str, least: int) -> None:
        given = getattr(self, name)
        if (
            isinstance(given, bool)
            or not isinstance(given, Integral)
            or not least <= int(given) <= 10**9
        ):
            raise ValueError(f"{name} must be a whole number from {least} to 10**9, not {given!r}")
        object.__setattr__(self, name, int(given))

    def _choose(self, name: str, choices: tuple[object, ...]) -> None:
        given = getattr(self, name)
        value = given.lower() if isinstance(given, str) else given
        if value not in choices:
            listed = ", ".join(map(repr, choices[:-1]))
            raise ValueError(f"{name} must be {listed} or {choices[-1]!r}, not {given!r}")
        object.__setattr__(self, name, choices[choices.index(value)])


def options_from(keywords: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in keywords:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), [*known, "keep"], n=1, cutoff=0)[0]
            raise TypeError(f"unknown option {name!r}; did you mean {nearest!r}?")
    return Options(**keywords)
