"""Other ways to put a model to a solver that has failed on it."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pyomo.common.errors import ApplicationError

from ipresolve.explain.phrases import listing
from ipresolve.formats.nl.solution import INFEASIBLE, OUT_OF_TIME, PROVEN_INFEASIBLE
from ipresolve.options import Options
from ipresolve.outcome import Outcome
from ipresolve.solving.answer import Answer
from ipresolve.solving.request import Request


class Way(NamedTuple):
    name: str
    options: Options
    keep: Any
    avoids_poles: bool


class Attempt(NamedTuple):
    outcome: Outcome
    answer: Answer

    def noting(self, note: str) -> "Attempt":
        return self._replace(answer=self.answer._replace(message=f"{self.answer.message}\n{note}"))


def ways(
    first: Options, keep: Any, everything: Any, *, fallback: bool, avoid_poles: bool
) -> list[Way]:
    """`everything` is the `keep` that leaves the model as it is."""
    methods = dict.fromkeys([first.method, "lm", "gr", "d2"])
    presolved = [
        Way(f"method={method}", replace(first, method=method), keep, avoid_poles)
        for method in methods
    ]
    original = Way("the original model", Options(tighten=False, method=None), everything, False)
    return [*presolved, original] if fallback else presolved[:1]


def first_success(
    attempt: Callable[[Way, Request], Attempt], tried: list[Way], request: Request
) -> Attempt:
    """If none succeeds, the first is the one that counts. They share the time limit."""
    began, names = time.perf_counter(), [way.name for way in tried]
    first: Attempt | ApplicationError | None = None
    for count, way in enumerate(tried):
        try:
            latest = attempt(way, request.after(began) if count else request)
        except ApplicationError as crash:
            first = first or crash
            continue
        if latest.answer.code < INFEASIBLE or latest.answer.code == PROVEN_INFEASIBLE:
            note = f"The fallback to {way.name} worked, after {listing(names[:count])} failed."
            return latest.noting(note) if count else latest
        first = first or latest
        if latest.answer.code == OUT_OF_TIME:
            break
    if not isinstance(first, Attempt):
        raise first or ValueError("there is no way to try")
    return (
        first.noting(f"The fallbacks failed too: {listing(names[1 : count + 1])}.")
        if count
        else first
    )
