"""The table of attempts. An entry point chooses rows, and a new method is a file and a row."""

from typing import Any, NamedTuple

from ipresolve.solving.job import Job, Method
from ipresolve.solving.methods.initialised import as_last_resort, initialised
from ipresolve.solving.methods.kept import as_it_came
from ipresolve.solving.methods.neighbour import by_newton, by_warm_solver, from_neighbour, in_steps
from ipresolve.solving.methods.reduced import aggregated_by, on_original, on_reduced


class Attempt(NamedTuple):
    name: str
    method: Method
    share: float = 1.0  # of the time that is left
    spare: float = 0.0  # of the whole time, which it leaves to the safety net
    iterations: int | None = None  # of the solver, at most
    is_ours: bool = True  # The user has no use for its failure, and its optimum is doubted.


_WARM: dict[str, Any] = {"share": 1 / 3, "iterations": 60}
_BRIEF: dict[str, Any] = {"share": 1 / 3, "iterations": 100}

NEWTON = Attempt("Newton's method", by_newton)
WARM = Attempt("a warm start", by_warm_solver, **_WARM)
NEAR = Attempt("a near start", from_neighbour(on_reduced), **_BRIEF)
IN_STEPS = Attempt("small steps", in_steps, **_WARM)
NEAR_AFRESH = Attempt("a mended start", from_neighbour(initialised(on_reduced)), **_BRIEF)
BRIEF = Attempt("a brief run", on_reduced, **_BRIEF)
BRIEF_AFRESH = Attempt("a brief new start", initialised(on_reduced), **_BRIEF)
REDUCED = Attempt("method={method}", on_reduced, spare=1 / 2, is_ours=False)
BY_LM = Attempt("method=lm", aggregated_by("lm"), spare=1 / 2, is_ours=False)
BY_GR = Attempt("method=gr", aggregated_by("gr"), spare=1 / 2, is_ours=False)
BY_D2 = Attempt("method=d2", aggregated_by("d2"), spare=1 / 2, is_ours=False)
ORIGINAL = Attempt("the original model", on_original, is_ours=False)
KEPT = Attempt("the start", as_it_came)
INITIALISED = Attempt("an initialised start", as_last_resort(on_reduced))


def for_a_solve(job: Job) -> list[Attempt]:
    fallback, initialize = job.strategy.fallback, job.strategy.initialize
    if fallback is not None and not fallback:
        return [REDUCED._replace(spare=0), KEPT]
    others = [BY_LM, BY_GR, BY_D2] if fallback else []
    return [REDUCED, *others, ORIGINAL, KEPT, *[INITIALISED] * (initialize is None)]


def from_a_neighbour(is_first: bool) -> list[Attempt]:
    """The quick ones, after which a sweep may try another neighbour."""
    return [NEWTON, WARM, *[NEAR] * is_first]


def for_a_hard_point(job: Job) -> list[Attempt]:
    """So, given the time, a warm sweep solves whatever a cold one does."""
    own = [IN_STEPS, NEAR_AFRESH, BRIEF, BRIEF_AFRESH] * (job.neighbour is not None)
    return [*own, *for_a_solve(job)]
