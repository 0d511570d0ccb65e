"""The entry point."""

from typing import Any

from pyomo.common.gc_manager import PauseGC

from ipresolve.explain.explanation import Explanation
from ipresolve.formats.pyomo_reader import read_model
from ipresolve.options import options_from
from ipresolve.presolve import presolve
from ipresolve.problem.problem import Contradiction
from ipresolve.result import Result
from ipresolve.stats import Size, Stats, timed


def run(
    model: Any, tighten: bool = True, method: str | None = "d2", *, keep: Any = None, **options: Any
) -> Result:
    """Presolve a Pyomo model or block, which is left as it is.

    `keep` lists variables, constraints and blocks that must survive. The other keywords are the
    fields of `Options`. An infeasible model is a result, not an exception.
    """
    settings = options_from({"tighten": tighten, "method": method, **options})
    stats = Stats()
    with timed(stats, "reading"), PauseGC():
        original, source = read_model(model, keep)
    free = ~original.variables["fixed"]
    stats.before = Size(int(free.sum()), len(original.rows))
    try:
        reduced = presolve(original, settings, stats)
    except Contradiction as contradiction:
        return Result(source, original, Explanation(contradiction, source), stats)
    stats.after = Size(int((reduced.problem.survives & free).sum()), len(reduced.conditions))
    return Result(source, original, reduced, stats)
