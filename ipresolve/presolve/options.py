"""The options of `ipresolve.run`."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

Tighten = bool | Literal["strong"]
Method = Literal["ld1", "ecd2", "ld2", "d2", "gr", "lm", "tear"] | None
Doubletons = Literal["all", "agree", "none"]
DerivedBounds = Literal["needed", "loose", "exact"]

ORDERED_METHODS: tuple[Method, ...] = ("gr", "lm", "tear")
METHODS: tuple[Method, ...] = ("ld1", "ecd2", "ld2", "d2", *ORDERED_METHODS)
_LITERALS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


class Rule(NamedTuple):
    """An option's meaning and its valid values: the choices, or a number in the range."""

    meaning: str
    choices: tuple[object, ...] = ()
    kind: type | None = None  # int or float
    least: float = 0
    most: float = 10**9

    def checked(self, name: str, given: Any) -> Any:
        value = given.lower() if isinstance(given, str) else given
        if value in self.choices:
            return self.choices[self.choices.index(value)]
        is_number = isinstance(given, Integral if self.kind is int else Real)
        if self.kind and is_number and type(given) is not bool and self.least <= given <= self.most:
            return self.kind(given)
        allowed = list(map(repr, self.choices))
        if self.kind:
            noun = "whole number" if self.kind is int else "number"
            allowed.append(f"a {noun} from {self.least:g} to {self.most:g}")
        listed = " or ".join(filter(None, [", ".join(allowed[:-1]), allowed[-1]]))
        raise ValueError(f"{name} must be {listed}, not {given!r}")

    def parsed(self, text: str) -> Any:
        """Convert a word of the command line to the option's value."""
        if text.lower() in self.choices or text.lower() in _LITERALS:
            return text if text.lower() in self.choices else _LITERALS[text.lower()]
        try:
            return (self.kind or int)(text)
        except ValueError:
            return text


def _option(default: Any, meaning: str, *choices: object, **number: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(meaning, choices, **number)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of presolve. `run` and `solve` take each as a keyword.

    Attributes:
        tighten: Whether to prove bounds, turn one-variable constraints into bounds, and drop
            redundant constraints. `"strong"` proves more.
        method: Which equations may eliminate a variable.
        safeguards: Whether to refuse eliminations that would harm the solver. `False` gives the
            aggregation as it was published.
        max_fill: How many nonzeros one elimination may add, or `None` for any number.
        doubletons: Which equations of two variables are used. `"agree"` takes only those that the
            starting values satisfy, where a missing value agrees.
        linear_only: Whether to tighten with the linear constraints alone.
        derived_bounds: Which proven bounds the solver gets.
        max_visits: How often one round of tightening may revisit each operator.
        feasibility_tolerance: A model is infeasible only if it stays so when relaxed by this.
        time_limit: Seconds for strong tightening, in place of its limit on work.
        objective_cutoff: Points whose objective is worse than this are discarded.
        max_conflicts: How many independent conflicts an explanation looks for.
        max_shrink_trials: The limit on the work of shrinking a conflict.
    """

    tighten: Tighten = _option(True, "prove bounds, and drop redundant rows", False, True, "strong")
    method: Method = _option("d2", "which equalities eliminate a variable", None, *METHODS)
    safeguards: bool = _option(
        True, "refuse eliminations that would amplify errors or add much fill", False, True
    )
    max_fill: int | None = _option(20, "how many nonzeros one elimination may add", None, kind=int)
    doubletons: Doubletons = _option(
        "all", "which two-variable equalities are used", "all", "agree", "none"
    )
    linear_only: bool = _option(False, "tighten with the linear rows alone", False, True)
    derived_bounds: DerivedBounds = _option(
        "needed", "which proven bounds the solver gets", "needed", "loose", "exact"
    )
    max_visits: int = _option(
        50, "how often one round of tightening may revisit each operator", kind=int, least=1
    )
    feasibility_tolerance: float = _option(
        1e-6, "a model is infeasible only if it stays so when relaxed by this", kind=float, most=0.4
    )
    time_limit: float | None = _option(
        None, "seconds for strong tightening, in place of its limit on work", None, kind=float
    )
    objective_cutoff: float | None = _option(
        None,
        "discard points whose objective is worse than this",
        None,
        kind=float,
        least=-1e300,
        most=1e300,
    )
    max_conflicts: int = _option(1, "how many independent conflicts to look for", kind=int, least=1)
    max_shrink_trials: int = _option(500, "the limit on the work of shrinking a conflict", kind=int)

    def __post_init__(self) -> None:
        for name, rule in RULES.items():
            object.__setattr__(self, name, rule.checked(name, getattr(self, name)))


RULES: dict[str, Rule] = {option.name: option.metadata["rule"] for option in fields(Options)}


def options_from(keywords: Mapping[str, Any], others: Iterable[str] = ("keep",)) -> Options:
    """Build the options. `others` are the caller's own keywords, to suggest for a misspelt one."""
    for name in keywords:
        if name not in RULES:
            raise TypeError(f"unknown option {name!r}; did you mean {_nearest(name, others)}?")
    return Options(**keywords)


def _nearest(name: str, others: Iterable[str]) -> str:
    """Return the most similar option, or the option that has `name` as a value."""
    spellings = {option: repr(option) for option in (*RULES, *others)}
    for option, rule in RULES.items():
        if (word := name.lower()) in rule.choices:
            spellings[word] = f'{option}="{word}"'
    return spellings[difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0)[0]]
