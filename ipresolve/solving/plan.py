"""What a solve tries, and in which order. Plans are data, and these functions are pure."""

import math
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
    """All that a plan knows of a problem. A model and many copies of it have the same."""

    is_square: bool = False  # the equations determine the unknowns, which are all continuous
    has_choice: bool = False  # there is an objective, and freedom to improve it
    is_cold: bool = False  # the values are far from the equations, which leave little freedom
    may_initialise: bool = True  # without being asked
    is_best_as_written: bool = False  # presolve has gained nothing for Ipopt
    takes_our_scaling: bool = True  # the solver can be given our factors
    needs_our_scaling: bool = False  # the values show sizes that the solver would misjudge
    has_users_scaling: bool = False  # the solver gets the user's factors
    wants_the_solver: bool = False  # for its log, its files or what only it computes
    has_unusual_options: bool = False  # which the solver must see, since it may refuse them
    has_warm_start: bool = False  # the solver object has had this model before


class Method(Enum):
    """How an attempt goes from its start to a solution."""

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
    """Where an attempt begins. It doesn't apply if there is no such point."""

    GIVEN = auto()  # the user's values
    CLEAR_OF_POLES = auto()  # those, moved if a step from them would cross a pole
    INITIALISED = auto()  # where the latest initialisation from them has led
    REINITIALISED = auto()  # where a new one leads, with other variables held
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
    is_second_opinion: bool = False  # it is still made after a sound solution that may not be meant

    def work(self, usual: Aggregation | None) -> tuple[object, ...]:
        """Return what it does from its start, given the user's method of aggregation."""
        return self.method, self.formulation, self.aggregation or usual, self.uses_our_scaling

    def has_more_budget_than(self, other: "Attempt") -> bool:
        pairs = (self.iterations, other.iterations), (self.stall_iterations, other.stall_iterations)
        return any((ours or math.inf) > (theirs or math.inf) for ours, theirs in pairs)


Plan = tuple[Attempt, ...]

PRESOLVE = Attempt("presolve", Method.PRESOLVE, time_share=1, is_reported=True)
RESOLVE = Attempt("Newton's method, from the last solution", Method.RESOLVE)
WARM = Attempt("a warm start", Method.WARM_SOLVER, iterations=100)
NEWTON = Attempt("Newton's method", Method.NEWTON)
FROM_ROOT = Attempt("the solver, from that root", start=Start.PREVIOUS, stall_iterations=100)
BRIEF = Attempt("a brief run", stall_iterations=10, time_share=0.4)
REDUCED = Attempt("the reduced model", stall_iterations=200, time_share=0.4, is_reported=True)
SCALED = Attempt("our scaling factors", uses_our_scaling=True, stall_iterations=100)
ORIGINAL = Attempt("the original model", formulation=Formulation.ORIGINAL, time_share=1)
ORIGINAL = replace(ORIGINAL, is_reported=True, is_second_opinion=True)
ORIGINAL_UNTIL_STALLED = replace(ORIGINAL, stall_iterations=300, time_share=0.8)
AS_IT_IS = Attempt("the start as it is", Method.JUDGE, Start.LATEST_ROOT, time_share=1)

INITIALISED = Attempt("an initialised start", start=Start.INITIALISED, stall_iterations=100)
FEASIBILITY = replace(INITIALISED, name="the constraints alone", is_preparation=True)
FEASIBILITY = replace(FEASIBILITY, formulation=Formulation.WITHOUT_OBJECTIVE)
FEASIBLE = replace(INITIALISED, name="a feasible start", start=Start.PREVIOUS)
_OTHER_HOLDINGS = 5

PREDICTED = Attempt("Newton's method, from a neighbour", Method.PREDICTOR_CORRECTOR, time_share=1)
WARM_NEIGHBOUR = Attempt("a neighbour's multipliers", Method.NEIGHBOURS_SOLVER, iterations=40)
NEAR = Attempt("a neighbour's values", start=Start.NEIGHBOUR, iterations=100, time_share=1 / 2)
IN_STEPS = Attempt("small steps", Method.CONTINUATION, iterations=40, time_share=1 / 5)
MENDED = Attempt("an initialised neighbour", start=Start.INITIALISED_NEIGHBOUR, iterations=100)


def plan_for_a_solve(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts that follow presolve."""
    if strategy.initialize:
        first = _from_an_initialised_start(features, strategy)
    elif features.is_best_as_written and strategy.fallback is not False:
        return plan_in_place_of_ipopt(features, strategy)
    else:
        first = _by_newton(features, strategy) + _warm(features)
        if features.is_cold and _may_initialise(features, strategy):
            if not features.is_square:
                first += (replace(BRIEF, start=_users_start(strategy)),)
            initialised = _from_an_initialised_start(features, strategy)
            first += tuple(replace(attempt, is_second_opinion=True) for attempt in initialised)
    reduced, scaled = _reduced(strategy), _scaled(features, strategy)
    if features.needs_our_scaling:
        first, scaled = first + scaled, ()
    if strategy.fallback is False:
        return *first, replace(reduced[0], stall_iterations=None, time_share=1), AS_IT_IS
    # Our factors may lead to another optimum than plain Ipopt's, so the original comes before them.
    rest = *reduced, ORIGINAL_UNTIL_STALLED, *scaled, AS_IT_IS
    return *first, *rest, *_last_resort(features, strategy), ORIGINAL


def plan_in_place_of_ipopt(features: Features, strategy: Strategy) -> Plan:
    """Return attempts that give plain Ipopt's answer, to which a script has been tuned."""
    if strategy.initialize or strategy.fallback is False:
        return plan_for_a_solve(features, strategy)
    is_skipped = features.is_square and strategy.newton and not features.wants_the_solver
    first = (NEWTON,) if is_skipped else _warm(features)
    rest = *_by_newton(features, strategy), *_reduced(strategy), *_scaled(features, strategy)
    return *first, ORIGINAL, *rest, AS_IT_IS, *_last_resort(features, strategy)


def plan_for_a_repair(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts with which troubleshooting seeks a solution before it seeks a cause."""
    reduced = replace(_reduced(strategy)[0], iterations=500, time_share=1)
    return *_by_newton(features, strategy), reduced


def plan_from_a_neighbour(is_first: bool, is_at_a_limit: bool) -> Plan:
    """Return the quick attempts at a sweep's point, after which another neighbour may be tried."""
    if is_at_a_limit:
        return (PREDICTED,)
    return (PREDICTED, WARM_NEIGHBOUR, NEAR) if is_first else (PREDICTED, WARM_NEIGHBOUR)


def plan_for_a_hard_point(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts at a sweep's point that no neighbour has reached at once."""
    return IN_STEPS, MENDED, *plan_for_a_solve(features, strategy)


def plan_at_a_limit(features: Features, strategy: Strategy) -> Plan:
    """Return the attempts at a sweep's point that a bound or an inequality seems to rule out."""
    return replace(MENDED, evaluations=300), *plan_beyond_a_limit(features, strategy)


def plan_beyond_a_limit(features: Features, strategy: Strategy) -> Plan:
    """Return the one run that a plain loop would make at a point behind such a one."""
    run = REDUCED if strategy.fallback is False else ORIGINAL
    return (replace(run, start=Start.NEIGHBOUR, time_share=1),)


def _by_newton(features: Features, strategy: Strategy) -> Plan:
    if not (features.is_square and strategy.newton):
        return ()
    newton = replace(NEWTON, is_preparation=not _may_skip_the_solver(features))
    return newton, replace(FROM_ROOT, uses_our_scaling=features.needs_our_scaling)


def _warm(features: Features) -> Plan:
    warm = replace(WARM, uses_our_scaling=features.needs_our_scaling)
    return (warm,) if features.has_warm_start else ()


def _reduced(strategy: Strategy) -> Plan:
    reduced = replace(REDUCED, start=_users_start(strategy))
    others: tuple[Aggregation, ...] = ("lm", "gr", "d2") if strategy.fallback else ()
    return reduced, *(replace(reduced, name=f"method={m}", aggregation=m) for m in others)


def _scaled(features: Features, strategy: Strategy) -> Plan:
    return (replace(SCALED, start=_users_start(strategy)),) if features.takes_our_scaling else ()


def _from_an_initialised_start(features: Features, strategy: Strategy) -> Plan:
    first, *second = _in_both_scalings(INITIALISED, features)
    if features.is_square and strategy.newton and _may_skip_the_solver(features):
        return replace(INITIALISED, method=Method.NEWTON), first, *second
    if not features.has_choice:
        return first, *second
    # The objective may pull away from inequalities that the start misses.
    ours = features.takes_our_scaling
    return first, *(replace(a, uses_our_scaling=ours) for a in (FEASIBILITY, FEASIBLE)), *second


def _in_both_scalings(attempt: Attempt, features: Features) -> Plan:
    """Return runs from an initialised start with our factors and without. The user's go first."""
    if not features.takes_our_scaling:
        return (attempt,)
    ours_first = not features.has_users_scaling
    name = "that start, unscaled" if ours_first else SCALED.name
    second = replace(INITIALISED, name=name, uses_our_scaling=not ours_first)
    return replace(attempt, uses_our_scaling=ours_first), second


def _last_resort(features: Features, strategy: Strategy) -> Plan:
    if not _may_initialise(features, strategy):
        return ()
    other = replace(INITIALISED, name="other variables held", start=Start.REINITIALISED)
    others = _in_both_scalings(other, features) * _OTHER_HOLDINGS
    return _from_an_initialised_start(features, strategy) + others


def _may_skip_the_solver(features: Features) -> bool:
    return not (features.wants_the_solver or features.has_unusual_options)


def _may_initialise(features: Features, strategy: Strategy) -> bool:
    return features.may_initialise and strategy.initialize is None


def _users_start(strategy: Strategy) -> Start:
    return Start.CLEAR_OF_POLES if strategy.avoid_poles else Start.GIVEN
