"""The entry points of presolve: run the loop on the exact problem, then within the tolerance."""

from dataclasses import replace

from ipresolve.presolve.loop import Loop
from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.cutoff import remove_cutoff
from ipresolve.presolve.reduce.settle import settle
from ipresolve.presolve.stats import Stats
from ipresolve.problem.graph import nodes_under
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced

_MAX_RELAXED_RETRIES = 3


def presolve(original: Problem, options: Options, stats: Stats) -> Reduced:
    """Reduce the problem. Raises Contradiction only if it is infeasible beyond the tolerance.

    Each attempt starts afresh, so nothing that a failed one derived survives it.
    """
    reduced = _exact_or_relaxed(original, options, stats)
    if reduced.surplus == 0 or not options.safeguards or not options.tighten:
        return reduced
    # Fixing a variable by its bounds removes no row, so the solver may do better with it left in.
    retry_stats = Stats.of(original)
    retried = _exact_or_relaxed(replace(original, may_fix_by_bounds=False), options, retry_stats)
    if retried.surplus >= reduced.surplus:
        return reduced
    stats.adopt(retry_stats)
    return retried


def _exact_or_relaxed(original: Problem, options: Options, stats: Stats) -> Reduced:
    try:
        reduced = _attempt(original, options, stats)
        if len(reduced.violated) == 0:
            return reduced
    except Contradiction:
        pass
    return _relaxed_attempts(original, options, stats)


def _relaxed_attempts(original: Problem, options: Options, stats: Stats) -> Reduced:
    stats.relaxed = True
    relaxed = original.relaxed(options.feasibility_tolerance)
    for _ in range(_MAX_RELAXED_RETRIES):
        reduced = _attempt(relaxed, options, stats, recorded=True)
        if len(reduced.violated) == 0:
            return reduced
        # Substitution has put the violations of several rows on one. Let the solver spread them.
        involved = nodes_under(original.graph, original.rows["node"][reduced.violated])
        relaxed.variables["kept"] |= involved[: len(relaxed.variables)]
    relaxed.variables["kept"] = True
    return _attempt(relaxed, options, stats, recorded=True)


def contradiction_in(
    original: Problem, options: Options, stats: Stats | None = None
) -> Contradiction | None:
    """Return what `presolve` would raise, if anything, mostly without a reduced problem."""
    stats = stats or Stats.of(original)
    if exact_contradiction(original, options, stats=stats) is None:
        return None
    try:
        _relaxed_attempts(original, options, stats)
    except Contradiction as contradiction:
        return contradiction
    return None


def exact_contradiction(
    original: Problem, options: Options, recorded: bool = False, stats: Stats | None = None
) -> Contradiction | None:
    """Return a contradiction of the exact problem, which may vanish within the tolerance."""
    try:
        _run_loop(original, options, stats or Stats.of(original), recorded)
    except Contradiction as contradiction:
        return contradiction
    return None


def reduce_for_proofs(original: Problem, options: Options) -> Problem:
    """Run only the loop, so that each coefficient keeps its error. Raises Contradiction."""
    return _run_loop(original, options, Stats.of(original), recorded=False)


def _attempt(original: Problem, options: Options, stats: Stats, recorded: bool = False) -> Reduced:
    problem = _run_loop(original, options, stats, recorded)
    problem.history = None
    remove_cutoff(problem)
    return settle(problem, options, stats)


def _run_loop(original: Problem, options: Options, stats: Stats, recorded: bool) -> Problem:
    problem = original.copy()
    problem.history = [] if recorded else None
    stats.reset_counts()
    try:
        Loop(problem, options, stats).run()
    except Contradiction as contradiction:
        contradiction.original, contradiction.problem = original, problem
        raise
    return problem
