"""Eliminating all the variables that the method can."""

from ipresolve.presolve.options import Options
from ipresolve.presolve.reduce.aggregate import aggregate
from ipresolve.presolve.reduce.constant_calls import fold_constant_calls
from ipresolve.presolve.reduce.ordered import eliminate_in_order
from ipresolve.presolve.reduce.starts import sparing_the_start
from ipresolve.presolve.stats import Stats
from ipresolve.problem.problem import Problem

_TEARING_PASSES = 3


def eliminate(problem: Problem, options: Options, stats: Stats) -> int:
    if not options.safeguards:
        return _eliminate_all(problem, options, stats)
    return sparing_the_start(problem, lambda: _eliminate_all(problem, options, stats))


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
