"""The table of attempts. An entry point chooses rows, and a new method is a file and a row."""

from typing import Any, NamedTuple

from ipresolve.solving.job import Job, Method
from ipresolve.solving.methods.again import by_newton_again, by_warm_solver_again
from ipresolve.solving.methods.initialised import as_last_resort, initialised
from ipresolve.solving.methods.kept import as_it_came
from ipresolve.solving.methods.neighbour import by_newton, by_warm_solver, from_neighbour, in_steps
from ipresolve.solving.methods.newton import has_choice
from ipresolve.solving.methods.reduced import (
    aggregated_by,
    as_written,
    by_newton_alone,
    gains_nothing,
    keeps_to_ipopt,
    on_original,
    on_reduced,
    original_again,
)
from ipresolve.solving.methods.scaled import feasible_first, leads, with_our_factors


class Attempt(NamedTuple):
    name: str
    method: Method
    share: float = 1.0  # of the time that is left
    spare: float = 0.0  # of the whole time, which it leaves to those after it
    iterations: int | None = None  # of the solver, at most
    patience: int | None = None  # those that it may take without progress
    is_ours: bool = True  # The user has no use for its failure.


_WARM: dict[str, Any] = {"share": 2 / 3, "iterations": 60}
_BRIEF: dict[str, Any] = {"share": 1 / 3, "iterations": 100}
_PATIENCE = 100
_EARLY: dict[str, Any] = {"share": 1 / 2, "spare": 0.3, "patience": _PATIENCE}
_THEIRS: dict[str, Any] = {"spare": 0.6, "patience": 2 * _PATIENCE, "is_ours": False}

AGAIN = Attempt("Newton's method", by_newton_again, share=1 / 3)
FROM_THE_VALUES = Attempt("Newton's method", by_newton_alone, share=1 / 3)
WARM_AGAIN = Attempt("a warm start", by_warm_solver_again, **_BRIEF)
NEWTON = Attempt("Newton's method", by_newton)
WARM = Attempt("a warm start", by_warm_solver, **_WARM)
NEAR = Attempt("a near start", from_neighbour(on_reduced), **_BRIEF)
IN_STEPS = Attempt("small steps", in_steps, share=1 / 5, iterations=60)
NEAR_AFRESH = Attempt("a mended start", from_neighbour(initialised(on_reduced)), **_BRIEF)
BRIEF = Attempt("a brief run", on_reduced, share=1 / 5, iterations=100)
BRIEF_AFRESH = Attempt("a brief new start", initialised(on_reduced), iterations=100)
SCALED = Attempt("our scaling factors", with_our_factors, **_EARLY)
FEASIBLE = Attempt("a feasible start", feasible_first, **_EARLY)
REDUCED = Attempt("method={method}", on_reduced, **_THEIRS)
BY_LM = Attempt("method=lm", aggregated_by("lm"), **_THEIRS)
BY_GR = Attempt("method=gr", aggregated_by("gr"), **_THEIRS)
BY_D2 = Attempt("method=d2", aggregated_by("d2"), **_THEIRS)
AS_WRITTEN = Attempt("the original model", as_written, is_ours=False)
ORIGINAL = Attempt("the original model", on_original, is_ours=False)
IMPATIENT = ORIGINAL._replace(spare=0.1, patience=3 * _PATIENCE)
TO_THE_END = ORIGINAL._replace(method=original_again)
KEPT = Attempt("the start", as_it_came)
INITIALISED = Attempt(
    "an initialised start",
    as_last_resort(with_our_factors, on_reduced),
    patience=_PATIENCE,
)

FOR_A_HARD_POINT = [IN_STEPS, NEAR_AFRESH, BRIEF, BRIEF_AFRESH]
"""A whole solve follows, so that a warm sweep solves whatever a cold one does, given the time."""


def for_a_solve(job: Job) -> list[Attempt]:
    fallback, initialize = job.strategy.fallback, job.strategy.initialize
    is_first = leads(job)
    if fallback is not None and not fallback:
        alone = REDUCED._replace(spare=0, patience=None)
        return [*[SCALED._replace(spare=0)] * is_first, alone, KEPT]
    others = [BY_LM, BY_GR, BY_D2] if fallback else []
    if gains_nothing(job) or keeps_to_ipopt(job):
        last = [KEPT, *[INITIALISED] * (initialize is None)]
        ours = [own._replace(spare=0) for own in (REDUCED, SCALED, *others)]
        return [*[FROM_THE_VALUES] * job.stands_in, AS_WRITTEN, *ours, *last]
    first = [SCALED, REDUCED] if is_first else [REDUCED, SCALED]
    if job.start is not None:
        return [*first, FEASIBLE, *others, ORIGINAL, KEPT]
    if initialize is not None:
        return [*first, *others, ORIGINAL, KEPT]
    if is_first:
        return [*first, *others, IMPATIENT, KEPT, INITIALISED, TO_THE_END]
    # Our factors may lead to another optimum than the user's own would.
    return [
        REDUCED,
        *others,
        IMPATIENT._replace(spare=0.3),
        SCALED._replace(spare=0.1),
        KEPT,
        INITIALISED,
        TO_THE_END,
    ]


def for_a_warm_solver(job: Job) -> list[Attempt]:
    """Without a choice, the usual attempts keep to the start anyway."""
    outcome = job.presolved
    return [WARM_AGAIN] * (outcome.status == "reduced" and has_choice(outcome.reduced))


def from_a_neighbour(is_first: bool) -> list[Attempt]:
    """The quick ones, after which a sweep may try another neighbour."""
    return [NEWTON, WARM, *[NEAR] * is_first]
