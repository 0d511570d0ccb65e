"""The presolve loop."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ipresolve.options import Options
from ipresolve.problem.graph import held_by
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.reduce.aggregate import aggregate
from ipresolve.reduce.constant_calls import fold_constant_calls
from ipresolve.reduce.cutoff import withdraw_assumptions
from ipresolve.reduce.duplicates import merge_duplicates
from ipresolve.reduce.fixed import check_declared, fix_exact, fix_pinned
from ipresolve.reduce.ordered import eliminate_in_order
from ipresolve.reduce.settle import settle
from ipresolve.reduce.starts import sparing_the_start
from ipresolve.stats import Stats, timed
from ipresolve.strong.rounds import tighten_strongly
from ipresolve.tighten.bounds import tighten_bounds

_MAX_ROUNDS = 25
_MAX_RETRIES = 3
_TEARING_PASSES = 3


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


def _attempt(original: Problem, options: Options, stats: Stats, recorded: bool = False) -> Reduced:
    problem = _reduce(original, options, stats, recorded)
    problem.history = None
    withdraw_assumptions(problem)
    return settle(problem, options, stats)


def _reduce(original: Problem, options: Options, stats: Stats, recorded: bool) -> Problem:
    problem = original.copy()
    problem.history = [] if recorded else None
    try:
        _loop(problem, options, stats)
    except Contradiction as contradiction:
        contradiction.original, contradiction.problem = original, problem
        raise
    return problem


def _loop(problem: Problem, options: Options, stats: Stats) -> None:
    for step in stats.steps.values():
        step.count = 0
    stats.matching = None

    def run(name: str, reduction: Callable[[Problem, Options], int]) -> int:
        with timed(stats, name) as step:
            count = reduction(problem, options)
            step.count += count
        return count

    check_declared(problem, options)
    # Bounds from the rows as written are the sharpest, and tell the guards each variable's size.
    run("tightened bounds", tighten_bounds)
    run("fixed variables", fix_exact)
    is_strong_due = options.tighten == "strong"
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        run("aggregated variables", partial(_eliminate, stats=stats))
        equalities = _equalities(problem)
        run("duplicate rows", merge_duplicates)
        run("tightened bounds", tighten_bounds)
        if rounds_left == 0:
            break
        has_changed = (
            run("fixed variables", fix_pinned) or (_equalities(problem) > equalities).any()
        )
        if has_changed and not (is_strong_due and rounds_left <= _MAX_ROUNDS // 2):
            continue
        if not is_strong_due:
            break
        is_strong_due = False
        run("strong bounds", partial(tighten_strongly, stats=stats))
        run("fixed variables", fix_pinned)


def _eliminate(problem: Problem, options: Options, stats: Stats) -> int:
    eliminate = partial(_eliminate_all, problem, options, stats)
    return sparing_the_start(problem, eliminate) if options.safeguards else eliminate()


def _eliminate_all(problem: Problem, options: Options, stats: Stats) -> int:
    """The eliminations that add no fill go first."""
    count = _aggregate_fully(problem, options)
    for _ in range(_TEARING_PASSES if options.method == "tear" and not options.safeguards else 1):
        if not (in_order := eliminate_in_order(problem, options, stats)):
            break
        count += in_order + _aggregate_fully(problem, options)
    return count


def _aggregate_fully(problem: Problem, options: Options) -> int:
    count = aggregate(problem, options)
    while fold_constant_calls(problem) or not problem.is_simplified:
        count += aggregate(problem, options)
    return count


def _equalities(problem: Problem) -> np.ndarray:
    return problem.rows["lower"] == problem.rows["upper"]
