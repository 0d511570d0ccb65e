"""What a solve tries, and in which order. Plans are data, and these functions are pure."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from ipresolve.presolve.options import Method as Aggregation


class Strategy(NamedTuple):
    """The keywords of `solve` that change its plan."""

    fallback: bool | None = None  # None for the original model alone, True for other methods too
    newton: bool = True
    avoid_poles: bool = True
    initialize: bool | None = None  # None for a cold start, and as the last resort


class Features(NamedTuple):
    """All that a plan knows of a problem. Copying a model's parts changes none of them."""

    is_square: bool = False  # the equations determine the unknowns, which are all continuous
    has_choice: bool = False  # there is an objective, and freedom to improve it
    is_cold: bool = False  # the values are far from the equations, which leave little freedom
    may_initialise: bool = True  # unasked
    is_best_as_written: bool = False  # presolve has gained nothing for Ipopt
    takes_our_scaling: bool = True  # the solver does
    needs_our_scaling: bool = False  # the values are near a solution, and decades apart
    has_users_scaling: bool = False  # the solver gets the user's own factors
    wants_the_solver: bool = False  # for its log, its files or an unusual option
    has_warm_start: bool = False  # the solver object has had this model before


class Method(Enum):
    PRESOLVE = auto()
    NEWTON = auto()  # whole steps on the original equations
    SOLVER = auto()
    JUDGE = auto()  # the start is taken as it is
    RESOLVE = auto()  # Newton's method on the optimality conditions, without presolve
    WARM_SOLVER = auto()  # from the multipliers of the last solve
    PREDICTOR_CORRECTOR = auto()  # these three go from a sweep's neighbouring point
    NEIGHBOURS_SOLVER = auto()
    CONTINUATION = auto()


class Formulation(Enum):
    REDUCED = auto()
    ORIGINAL = auto()
    WITHOUT_OBJECTIVE = auto()


class Start(Enum):
    """An attempt doesn't apply if its start is not to be had."""

    GIVEN = auto()  # the user's values
    CLEAR_OF_POLES = auto()  # those, moved if a step from them would cross a pole
    INITIALISED = auto()  # where an initialisation leads from them
    REINITIALISED = auto()  # where it leads with other variables held than the last time
    PREVIOUS = auto()  # where the attempt just before has ended
    LATEST_ROOT = auto()  # the last point that met the equations, or else the user's values
    NEIGHBOUR = auto()  # the solution at a sweep's neighbouring point
    INITIALISED_NEIGHBOUR = auto()


@dataclass(frozen=True)
class Attempt:
    """One way to solve a problem, with its budget."""

    name: str
    method: Method = Method.SOLVER
    start: Start = Start.GIVEN
    formulation: Formulation = Formulation.REDUCED
    aggregation: Aggregation | None = None  # in place of the user's
    uses_our_scaling: bool = False
    iterations: int | None = None  # of the solver, if fewer than the user allows
    stall_iterations: int | None = None  # without progress, after which the solver is stopped
    evaluations: int = 5000  # of each equation, for all unasked initialisations up to this one
    time_share: float = 1 / 3  # of what is left of the user's time limit
    is_preparation: bool = False  # its point is only a start for the next attempt
    is_reported: bool = False  # its failure may be the outcome of the solve
    is_second_opinion: bool = False  # it is still made after a doubtful solution


Plan = tuple[Attempt, ...]

_OTHER_HOLDINGS = 5

PRESOLVE = Attempt("presolve", Method.PRESOLVE, time_share=1, is_reported=True)
RESOLVE = Attempt("Newton's method, from the last solution", Method.RESOLVE)
WARM = Attempt("a warm start", Method.WARM_SOLVER, iterations=100)
NEWTON = Attempt("Newton's method", Method.NEWTON)
FROM_ROOT = Attempt("the solver, from that root", start=Start.PREVIOUS, stall_iterations=100)
REDUCED = Attempt("the reduced model", stall_iterations=200, time_share=0.4, is_reported=True)
SCALED = Attempt("our scaling factors", uses_our_scaling=True, stall_iterations=100)
RESCALED = replace(SCALED, name="new scaling factors", start=Start.PREVIOUS)
ORIGINAL = Attempt(
    "the original model",
    formulation=Formulation.ORIGINAL,
    time_share=1,
    is_reported=True,
    is_second_opinion=True,
)
ORIGINAL_UNTIL_STALLED = replace(ORIGINAL, stall_iterations=300, time_share=0.8)
AS_IT_IS = Attempt("the start as it is", Method.JUDGE, Start.LATEST_ROOT, time_share=1)

INITIALISED = Attempt(
    "an initialised start", start=Start.INITIALISED, stall_iterations=100, time_share=1 / 2
)
FEASIBILITY = replace(
    INITIALISED,
    name="the constraints alone",
    formulation=Formulation.WITHOUT_OBJECTIVE,
    is_preparation=True,
)
FEASIBLE = replace(INITIALISED, name="a feasible start", start=Start.PREVIOUS)
REINITIALISED = replace(INITIALISED, name="other variables held", start=Start.REINITIALISED)


def plan_for_a_solve(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts that follow presolve."""
    if strategy.initialize:
        first = _from_an_initialised_start(features, strategy)
    elif features.is_best_as_written and strategy.fallback is not False:
        return plan_in_place_of_ipopt(features, strategy)
    else:
        first = _by_newton(features, strategy)
        if features.has_warm_start:
            first += (replace(WARM, uses_our_scaling=features.needs_our_scaling),)
        if features.is_cold and _may_initialise(features, strategy):
            initialised = _from_an_initialised_start(features, strategy)
            first += tuple(replace(attempt, is_second_opinion=True) for attempt in initialised)
    reduced, scaled = _on_the_reduced_model(strategy), _scaled(features, strategy)
    if features.needs_our_scaling:
        first, scaled = first + scaled, ()
    if strategy.fallback is False:
        return (*first, replace(reduced[0], stall_iterations=None, time_share=1), AS_IT_IS)
    # Our factors may lead to another optimum than plain Ipopt's, so the original comes before them.
    rest = (*reduced, ORIGINAL_UNTIL_STALLED, *scaled, AS_IT_IS)
    return (*first, *rest, *_last_resort(features, strategy), ORIGINAL)


def plan_in_place_of_ipopt(features: Features, strategy: Strategy) -> Plan:
    """Return a plan that gives plain Ipopt's answer, to which a script has been tuned."""
    if strategy.initialize or strategy.fallback is False:
        return plan_for_a_solve(features, strategy)
    first = () if features.wants_the_solver else _by_newton(features, strategy)[:1]
    if features.has_warm_start:
        first += (replace(WARM, uses_our_scaling=features.needs_our_scaling),)
    rest = (*_by_newton(features, strategy), *_on_the_reduced_model(strategy))
    rest += (*_scaled(features, strategy), AS_IT_IS, *_last_resort(features, strategy))
    return (*first, ORIGINAL, *rest)


def plan_for_a_repair(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts with which troubleshooting seeks a solution before it seeks a cause."""
    reduced = replace(_on_the_reduced_model(strategy)[0], iterations=500, time_share=1)
    return *_by_newton(features, strategy), reduced


PREDICTED = Attempt("Newton's method, from a neighbour", Method.PREDICTOR_CORRECTOR, time_share=1)
_WARM_NEIGHBOUR = Attempt(
    "a neighbour's multipliers",
    Method.NEIGHBOURS_SOLVER,
    iterations=40,
    time_share=2 / 3,
)
_NEAR = Attempt("a neighbour's values", start=Start.NEIGHBOUR, iterations=100)
_IN_STEPS = replace(_WARM_NEIGHBOUR, name="small steps", method=Method.CONTINUATION, time_share=0.2)
_MENDED = Attempt("an initialised neighbour", start=Start.INITIALISED_NEIGHBOUR, iterations=100)


def plan_from_a_neighbour(is_first: bool, seems_infeasible: bool) -> Plan:
    """Return the quick attempts at a sweep's point, after which another neighbour may be tried."""
    if seems_infeasible:
        return (PREDICTED,)
    return (PREDICTED, _WARM_NEIGHBOUR, _NEAR) if is_first else (PREDICTED, _WARM_NEIGHBOUR)


def plan_for_a_hard_point(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts at a sweep's point that no neighbour has reached at once."""
    return _IN_STEPS, _MENDED, *plan_for_a_solve(features, strategy)


def plan_at_a_limit(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts at a sweep's point that is locally infeasible near its neighbour."""
    other_branch = replace(_MENDED, evaluations=300)
    return other_branch, *plan_beyond_a_limit(features, strategy)


def plan_beyond_a_limit(features: Features, strategy: Strategy) -> Plan:
    """Return the one run that a plain loop would make at a point behind such a one."""
    run = REDUCED if strategy.fallback is False else ORIGINAL
    return (replace(run, start=Start.NEIGHBOUR, time_share=1),)


def _by_newton(features: Features, strategy: Strategy) -> Plan:
    if not (features.is_square and strategy.newton):
        return ()
    newton = replace(NEWTON, is_preparation=features.wants_the_solver)
    return newton, replace(FROM_ROOT, uses_our_scaling=features.needs_our_scaling)


def _on_the_reduced_model(strategy: Strategy) -> Plan:
    reduced = replace(REDUCED, start=_users_start(strategy))
    others: tuple[Aggregation, ...] = ("lm", "gr", "d2") if strategy.fallback else ()
    return reduced, *(replace(reduced, name=f"method={m}", aggregation=m) for m in others)


def _scaled(features: Features, strategy: Strategy) -> Plan:
    if not features.takes_our_scaling:
        return ()
    return replace(SCALED, start=_users_start(strategy)), RESCALED


def _from_an_initialised_start(features: Features, strategy: Strategy) -> Plan:
    ours, theirs = features.takes_our_scaling, features.has_users_scaling
    plan: Plan = (replace(INITIALISED, uses_our_scaling=ours and not theirs),)
    if features.is_square and strategy.newton and not features.wants_the_solver:
        plan = (replace(INITIALISED, method=Method.NEWTON), *plan)
    if ours and theirs:
        plan += (replace(SCALED, start=Start.INITIALISED), RESCALED)
    elif ours:
        plan += (RESCALED, replace(INITIALISED, name="an initialised start, unscaled"))
    if features.has_choice:
        plan += tuple(replace(a, uses_our_scaling=ours) for a in (FEASIBILITY, FEASIBLE))
    return plan


def _last_resort(features: Features, strategy: Strategy) -> Plan:
    if not _may_initialise(features, strategy):
        return ()
    again = replace(REINITIALISED, uses_our_scaling=features.takes_our_scaling)
    return *_from_an_initialised_start(features, strategy), *[again] * _OTHER_HOLDINGS


def _may_initialise(features: Features, strategy: Strategy) -> bool:
    return features.may_initialise and strategy.initialize is None


def _users_start(strategy: Strategy) -> Start:
    return Start.CLEAR_OF_POLES if strategy.avoid_poles else Start.GIVEN
