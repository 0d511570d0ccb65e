"""Sorting the keywords of `solve` into presolve's, the solver's and Pyomo's."""

from dataclasses import fields
from numbers import Real
from typing import Any

from ipresolve.formats.pyomo_plain import WRITER_KEYWORDS
from ipresolve.options import Options, options_from
from ipresolve.solving.fallback import Strategy
from ipresolve.solving.request import Request

_REQUESTS = [field.name for field in fields(Request) if field.name not in ("for_pyomo", "logs")]
_OWN = ("solver", "keep", "load_solutions", *Strategy._fields)
_FOR_PYOMO = ("suffixes", "report_timing", "warmstart", *WRITER_KEYWORDS)
# Pyomo's Ipopt interfaces take these, and they change nothing in its answer.
_IDLE = {"solnfile", "use_signal_handling", "available", "select", "solver_io", "validate"}
_IDLE |= {"threads", "timer"}


def sorted_keywords(keywords: dict[str, Any]) -> tuple[Options, Request]:
    given = {name: value for name, value in keywords.items() if name not in _IDLE}
    writer = given.pop("writer_config", None) or {}
    writer = dict(writer.value() if hasattr(writer, "value") else writer)
    given = {name: writer[name] for name in WRITER_KEYWORDS if name in writer} | given
    options = {**(given.pop("solver_options", None) or {}), **(given.pop("options", None) or {})}
    if "time_limit" in given and str(given.get("tighten")).lower() != "strong":
        limit = given.pop("time_limit")  # It is the word of Pyomo's new interface.
        given["timelimit"] = given.get("timelimit") or limit
    own = {name: given.pop(name) for name in _REQUESTS if name in given}
    passed_on = {name: given.pop(name) for name in _FOR_PYOMO if name in given}
    own["timelimit"] = checked_limit(own.get("timelimit"))
    request = Request(options=options, for_pyomo=passed_on, **own)
    return options_from(given, [*_REQUESTS, *_OWN]), request


def checked_limit(limit: Any) -> float | None:
    """As in Pyomo, 0 is no limit. Nor is one too long for the system's timers."""
    if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
        raise ValueError(f"timelimit must be a positive number of seconds or None, not {limit!r}")
    return float(limit) if limit and limit < 1e9 else None
