"""The algorithms by name, and the choice between them."""

from ipresolve.runtime.budget import Budget
from ipresolve.structure.tearing.block import Exact, TearingBlock
from ipresolve.structure.tearing.branch_and_bound import MAX_LINES, branch_and_bound
from ipresolve.structure.tearing.integer_program import integer_program

_SMALL_BLOCK_LINES = 70
_DENSE_ENTRIES_PER_LINE = 3
# This is enough for branch and bound to solve a block of few tears.
_TRIAL_WORK_PER_ENTRY, _MAX_TRIAL_WORK = 500, 20_000_000


def automatic(block: TearingBlock, budget: Budget) -> None:
    """Use the integer program on large sparse blocks. On dense ones it meets too many cycles."""
    lines, entries = sum(block.pattern.shape), len(block.pattern.columns)
    dense = entries > _DENSE_ENTRIES_PER_LINE * lines
    if lines <= _SMALL_BLOCK_LINES or (dense and lines <= MAX_LINES):
        branch_and_bound(block, budget)
    else:
        work = min(_TRIAL_WORK_PER_ENTRY * entries, _MAX_TRIAL_WORK)
        branch_and_bound(block, budget.share(0.2, work))
        integer_program(block, budget)


ALGORITHMS: dict[str, Exact | None] = {
    "auto": automatic,
    "heuristic": None,
    "integer_program": integer_program,
    "branch_and_bound": branch_and_bound,
}
