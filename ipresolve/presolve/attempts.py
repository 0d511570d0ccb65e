"""The way into presolve: the loop on the exact problem, and again within the tolerance."""

from dataclasses import replace

from ipresolve.presolve.loop import Loop
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.cutoff import withdraw_assumptions
from ipresolve.presolve.reduce.settle import settle
from ipresolve.presolve.stats import Stats
from ipresolve.problem.graph import held_by
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced

_MAX_RETRIES = 3


def presolve(original: Problem, options: Options, stats: Stats) -> Reduced:
    """Raises Contradiction only if the problem is infeasible beyond the tolerance.

    Each attempt starts afresh, so nothing that a failed one derived survives it.
    """
    reduced = _exactly_or_nearly(original, options, stats)
    if reduced.surplus == 0 or not options.safeguards or not options.tighten:
        return reduced
    # Variables that their bounds fixed have spent no row, so the solver may do better with them.
    unpinned = _exactly_or_nearly(
        replace(original, may_pin=False), options, spare := Stats.of(original)
    )
    if unpinned.surplus >= reduced.surplus:
        return reduced
    stats.adopt(spare)
    return unpinned


def _exactly_or_nearly(original: Problem, options: Options, stats: Stats) -> Reduced:
    try:
        reduced = _attempt(original, options, stats)
        if len(reduced.unmet) == 0:
            return reduced
    except Contradiction:
        pass
    return _within_tolerance(original, options, stats)


def _within_tolerance(original: Problem, options: Options, stats: Stats) -> Reduced:
    stats.relaxed = True
    relaxed = original.relaxed(options.feasibility_tolerance)
    for _ in range(_MAX_RETRIES):
        reduced = _attempt(relaxed, options, stats, recorded=True)
        if len(reduced.unmet) == 0:
            return reduced
        # Substitution has heaped the slack of several rows onto one. Let the solver share it out.
        involved = held_by(original.graph, original.rows["node"][reduced.unmet])
        relaxed.variables["kept"] |= involved[: len(relaxed.variables)]
    relaxed.variables["kept"] = True
    return _attempt(relaxed, options, stats, recorded=True)


def contradiction_in(
    original: Problem, options: Options, stats: Stats | None = None
) -> Contradiction | None:
    """The one that `presolve` raises. Most problems that have none are spared the settling."""
    stats = stats or Stats.of(original)
    if exact_contradiction(original, options, stats=stats) is None:
        return None
    try:
        _within_tolerance(original, options, stats)
    except Contradiction as contradiction:
        return contradiction
    return None


def exact_contradiction(
    original: Problem, options: Options, recorded: bool = False, stats: Stats | None = None
) -> Contradiction | None:
    """One that may lie within the tolerance."""
    try:
        _reduce(original, options, stats or Stats.of(original), recorded)
    except Contradiction as contradiction:
        return contradiction
    return None


def for_proofs(original: Problem, options: Options) -> Problem:
    """Reduced, but not settled: each coefficient keeps its error. Raises Contradiction."""
    return _reduce(original, options, Stats.of(original), recorded=False)


def _attempt(original: Problem, options: Options, stats: Stats, recorded: bool = False) -> Reduced:
    problem = _reduce(original, options, stats, recorded)
    problem.history = None
    withdraw_assumptions(problem)
    return settle(problem, options, stats)


def _reduce(original: Problem, options: Options, stats: Stats, recorded: bool) -> Problem:
    problem = original.copy()
    problem.history = [] if recorded else None
    stats.start_again()
    try:
        Loop(problem, options, stats).run()
    except Contradiction as contradiction:
        contradiction.original, contradiction.problem = original, problem
        raise
    return problem
