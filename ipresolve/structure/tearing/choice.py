"""The algorithms by name, and the choice between them."""

from ipresolve.runtime.budget import Budget
from ipresolve.structure.tearing.block import Exact, TearingBlock
from ipresolve.structure.tearing.branch_and_bound import MOST_LINES, branch_and_bound
from ipresolve.structure.tearing.integer_program import integer_program

_FEW_LINES = 70
_DENSE_ENTRIES_PER_LINE = 3
# Enough to settle a block of few tears, for each entry and at the most.
_TRIAL_WORK, _MOST_TRIAL_WORK = 500, 20_000_000


def automatic(block: TearingBlock, budget: Budget) -> None:
    """The program wins on large sparse blocks. On dense ones it drowns in cycles."""
    lines, entries = sum(block.pattern.shape), len(block.pattern.columns)
    dense = entries > _DENSE_ENTRIES_PER_LINE * lines
    if lines <= _FEW_LINES or (dense and lines <= MOST_LINES):
        branch_and_bound(block, budget)
    else:
        branch_and_bound(block, budget.share(0.2, min(_TRIAL_WORK * entries, _MOST_TRIAL_WORK)))
        integer_program(block, budget)


ALGORITHMS: dict[str, Exact | None] = {
    "auto": automatic,
    "heuristic": None,
    "integer_program": integer_program,
    "branch_and_bound": branch_and_bound,
}
